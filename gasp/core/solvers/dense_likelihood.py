"""The marginal or profile likelihood of outputs that share one kernel, with its derivatives.

For k outputs it is −k/2·log|R| − k/2·log|HᵀR⁻¹H| − (n−q)/2·Σ log S²_j (Gu and Berger 2016); the profile
likelihood drops the H term and has n for n − q. Repeated runs enter exactly, through their site's mean
and scatter.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from gasp.core.arrays import Array, Mask, slices
from gasp.core.linalg import Cholesky, product, square_root, thin_qr
from gasp.core.model import Model, Response, Sites
from gasp.core.optimiser import Evaluation

_CELLS_IN_CACHE = 2**16


class DenseLikelihood:
    """Holds the data and the three n × n buffers that every evaluation reuses."""

    def __init__(self, sites: Sites, response: Response) -> None:
        self.sites, self.y = sites, response.means
        n, self.outputs = self.y.shape
        self.repeats = int(sites.repeats.sum())
        self.scatter = np.zeros(self.outputs) if response.scatter is None else response.scatter.sum(axis=0)
        # An output that the trend fits exactly would otherwise have an infinite likelihood.
        self._least_squares = 1e-28 * np.einsum("ij,ij->j", self.y, self.y) + 1e-300
        self._matrix, self._correlation, self._work = (np.zeros((n, n)) for _ in range(3))
        self._diagonal = self._matrix.reshape(-1)[:: n + 1]

    @cached_property
    def _signs(self) -> Array:
        return np.random.default_rng(0).choice([-1.0, 1.0], (len(self.y), 1))

    def __call__(self, model: Model, free: Mask | None = None, information: bool = True) -> Evaluation:
        """Evaluate at `model`; derivatives are for the `free` entries of its vector. May raise Singular."""
        sites, k = self.sites, self.outputs
        model.kernel.fill_lower(sites.x, self._matrix, self._correlation)
        self._diagonal += model.nugget * sites.noise + model.jitter
        factor = Cholesky(self._matrix)
        trend, triangle = thin_qr(factor.whiten(sites.basis))
        dof = len(self.y) + self.repeats - (trend.shape[1] if model.marginal else 0)
        scatter = self.scatter / model.nugget if self.repeats else self.scatter
        given = model.given_variance
        residuals, squares = self._residuals(factor, trend, scatter, dof, given)

        value = -k * factor.half_log_determinant
        if model.marginal:
            value -= k * np.log(np.abs(triangle.diagonal())).sum()
        if self.repeats:
            value -= k * self.repeats / 2 * np.log(model.nugget)
        if given is None:
            value -= dof / 2 * np.log(squares).sum()
        else:  # with the constant that makes both forms agree at σ² = S² / dof
            value -= (dof * k * (np.log(given * dof) - 1) + squares.sum() / given) / 2
        if free is None or not free.any():
            return Evaluation(float(value), np.empty(0), np.empty((0, 0)))

        # The gradient is ½·Σ W∘∂R, with W = Σ α_j·α_jᵀ / σ²_j − k·Q formed once.
        scatter_ratio = (scatter / (given or squares / dof)).sum()
        probe = residuals if k == 1 else self._mixed(residuals, (dof * k - scatter_ratio) / k)
        lifted = factor.unwhiten(
            np.concatenate([residuals, math.sqrt(k) * trend], 1) if model.marginal else residuals
        )
        alpha = lifted[:, 0] if k == 1 else factor.unwhiten(probe)[:, 0]
        weights = factor.inverse(self._work if information else None)
        blas.dsyrk(1.0, lifted, beta=-k, c=weights.T, overwrite_c=1)
        gradient, images = model.kernel.contract(sites.x, free[:-1], self._correlation, weights, alpha)
        if free[-1]:
            noise = model.nugget * sites.noise
            slope = (np.einsum("i,i", weights.diagonal(), noise) - k * self.repeats + scatter_ratio) / 2
            if model.known_noise:
                slope += (dof * k - model.nugget * squares.sum()) / 2
            gradient, images = np.append(gradient, slope), np.vstack([images, noise * alpha])
        if not information:
            return Evaluation(float(value), gradient, np.empty((0, 0)))

        # The average information ½·(∂R·α)ᵀ·Q·(∂R·α) costs O(n²) a parameter (Gilmour et al. 1995).
        directions = factor.whiten(images.T, overwrite=True)
        directions -= product(trend, product(trend.T, directions))
        if free[-1] and model.known_noise:
            directions[:, -1:] -= probe
        curvature, along = product(directions.T, directions), product(directions.T, probe)
        if free[-1] and not model.known_noise:
            curvature[-1, -1] += scatter_ratio / k
            along[-1] += scatter_ratio / k
        if given is None:
            curvature -= along * along.T / dof
        return Evaluation(float(value), gradient, k / 2 * curvature)

    def _residuals(
        self, factor: Cholesky, trend: Array, scatter: Array, dof: int, given: float | None
    ) -> tuple[Array, Array]:
        """A factor E with E·Eᵀ = Σ e_j·e_jᵀ / σ²_j for the whitened residuals e_j, and each S²_j."""

        def standardise(residuals: Array, cells: slice) -> Array:
            squares = (
                np.einsum("ij,ij->j", residuals, residuals) + scatter[cells] + self._least_squares[cells]
            )
            residuals *= 1 / np.sqrt(given or squares / dof)
            return squares

        n = len(self.y)
        if self.outputs <= n:
            residuals = factor.whiten(self.y)
            residuals -= product(trend, product(trend.T, residuals))
            return residuals, standardise(residuals, slice(None))
        whitener = factor.residual_whitener(trend)
        gram, squares = np.zeros((n, n), order="F"), np.empty(self.outputs)
        for cells, block in self._blocks:
            residuals = product(whitener, block)
            squares[cells] = standardise(residuals, cells)
            blas.dsyrk(1.0, residuals.T, beta=1.0, c=gram, trans=1, overwrite_c=1)
        return square_root(gram), squares

    @cached_property
    def _blocks(self) -> list[tuple[slice, Array]]:
        pieces = slices(self.outputs, max(_CELLS_IN_CACHE // len(self.y), 256))
        return [(cells, np.ascontiguousarray(self.y[:, cells])) for cells in pieces]

    def _mixed(self, residuals: Array, square_length: float) -> Array:
        """One column that stands for all the outputs when estimating the information."""
        mixed = product(residuals, self._signs[: residuals.shape[1]])
        return mixed * np.sqrt(max(square_length, 0) / (np.einsum("ij,ij", mixed, mixed) + 1e-300))
