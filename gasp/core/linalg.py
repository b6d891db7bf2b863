"""Dense linear algebra on SciPy's BLAS alone: alternating with NumPy's own thread pool stalls both."""

import numpy as np
from scipy.linalg import blas, lapack

from gasp.core.arrays import EPSILON, Array
from gasp.errors import GaspError

_MAX_JITTER = 1e-4


class Singular(Exception):
    """The matrix is not positive definite to working precision."""


def product(a: Array, b: Array) -> Array:
    """a @ b, without copying either C- or Fortran-ordered matrix."""
    if 0 in (*a.shape, *b.shape):
        return np.zeros((a.shape[0], b.shape[1]))
    flip_a, flip_b = not a.flags.c_contiguous, not b.flags.c_contiguous
    return blas.dgemm(1.0, b if flip_b else b.T, a if flip_a else a.T, trans_a=flip_b, trans_b=flip_a).T


def symmetric_product(lower: Array, columns: Array) -> Array:
    """A symmetric matrix, of which only the lower triangle is read, times the columns."""
    return blas.dsymm(1.0, lower.T, columns)


def more_jitter(jitter: float, size: int) -> float:
    """The next diagonal to try after a failed Cholesky, starting at the level of its rounding error."""
    if jitter >= _MAX_JITTER:
        raise GaspError(
            "The correlation matrix cannot be factorised. Check the kernel's settings, or add "
            "`nugget: estimate`."
        )
    return max(10 * jitter, 4 * size * EPSILON)


class Cholesky:
    """R = L·Lᵀ, made in place from the lower triangle of a C-ordered matrix."""

    def __init__(self, matrix: Array) -> None:
        self.upper, failed_at = lapack.dpotrf(matrix.T, lower=0, clean=0, overwrite_a=1)
        self.half_log_determinant = np.nan if failed_at else float(np.log(self.upper.diagonal()).sum())
        if not np.isfinite(self.half_log_determinant):
            raise Singular

    def whiten(self, columns: Array, overwrite: bool = False) -> Array:
        """L⁻¹·columns."""
        return self._solve(columns, 1, overwrite)

    def unwhiten(self, columns: Array) -> Array:
        """L⁻ᵀ·columns, so that `unwhiten(whiten(y))` is R⁻¹·y."""
        return self._solve(columns, 0, False)

    def _solve(self, columns: Array, transposed: int, overwrite: bool) -> Array:
        if columns.shape[1] == 0:
            return columns
        if columns.shape[1] == 1:  # dtrsm repacks the whole factor, which costs more than this solve
            return blas.dtrsv(self.upper, columns[:, 0], trans=transposed)[:, None]
        if not columns.flags.f_contiguous:  # solving the transposed system spares a transposing copy
            return blas.dtrsm(
                1.0, self.upper, columns.T, side=1, trans_a=1 - transposed, overwrite_b=overwrite
            ).T
        return blas.dtrsm(1.0, self.upper, columns, trans_a=transposed, overwrite_b=overwrite)

    def inverse(self, work: Array | None = None) -> Array:
        """The lower triangle of R⁻¹, in `work` or else in place of the factor."""
        if work is not None:
            np.copyto(work, self.upper.T)
        return lapack.dpotri(self.upper if work is None else work.T, lower=0, overwrite_c=1)[0].T

    def inverse_factor(self) -> Array:
        """L⁻¹."""
        return np.tril(lapack.dtrtri(self.upper, lower=0)[0].T)

    def residual_whitener(self, trend: Array) -> Array:
        """W with Q = Wᵀ·W, which takes outputs to whitened residuals. `trend` is whitened and orthonormal."""
        whitener = self.inverse_factor()
        whitener -= product(trend, product(trend.T, whitener))
        return whitener

    def condition_number(self, norm: float) -> float:
        """LAPACK's estimate of the 1-norm condition number, given the matrix's 1-norm."""
        return 1 / max(lapack.dpocon(self.upper, norm)[0], 1e-300)


def thin_qr(columns: Array) -> tuple[Array, Array]:
    count = columns.shape[1]
    if count == 0:
        return columns, np.empty((0, 0))
    if count == 1:
        length = blas.dnrm2(columns[:, 0])
        return columns / length, np.array([[length]])
    packed, reflectors = lapack.dgeqrf(columns)[:2]
    return lapack.dorgqr(packed, reflectors)[0], np.triu(packed[:count])


def square_root(matrix: Array, negligible: float = -1.0) -> Array:
    """A factor F with F·Fᵀ = matrix, from the upper triangle of a semi-definite matrix."""
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=negligible, lower=0)
    root = np.empty((len(matrix), rank))
    root[pivots - 1] = np.triu(factor[:rank]).T
    return root


def lower_norm(matrix: Array) -> float:
    """The 1-norm of a symmetric matrix from its lower triangle; too low if entries are negative."""
    return float(blas.dsymv(1.0, matrix.T, np.ones(len(matrix))).max())
