"""A Gaussian process conditioned on runs: Gu, Palomo and Berger (2019), equations 7 and 8."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, solve_triangular, svd

from gasp.core.arrays import EPSILON, Array, Index, slices
from gasp.core.doubled import Doubled
from gasp.core.kernels.kernel import PreciseCross
from gasp.core.linalg import Cholesky, Singular, lower_norm, more_jitter, product, thin_qr
from gasp.core.model import Model, Response, Sites
from gasp.core.solvers.solver import LeftOut, Solution

_BLOCK_ENTRIES = 2**21
_LEAST_REAL_NUGGET = 1e-12


class DensePosterior:
    """The exact posterior, from one Cholesky factor."""

    def __init__(self, model: Model, sites: Sites, trend_uncertainty: bool = True) -> None:
        n = len(sites.x)
        matrix = np.zeros((n, n))
        while True:
            model.kernel.fill_lower(sites.x, matrix)
            matrix[np.diag_indices(n)] += model.nugget * sites.noise + model.jitter
            self._norm = lower_norm(matrix)
            try:
                self.factor = Cholesky(matrix)
                break
            except Singular:
                model = replace(model, jitter=more_jitter(model.jitter, n))
        self.model, self.sites, self.trend_uncertainty = model, sites, trend_uncertainty
        self._trend, self._triangle = thin_qr(self.factor.whiten(sites.basis))
        self._divisor = n + int(sites.repeats.sum()) - (sites.basis.shape[1] if model.marginal else 0)
        self.dof: float = self._divisor if model.marginal and model.given_variance is None else np.inf

    @property
    def condition_number(self) -> float:
        return self.factor.condition_number(self._norm)

    @property
    def effective_sites(self) -> float:
        """The sites less those that follow from the others to within rounding."""
        model = self.model
        is_rounding = model.nugget < _LEAST_REAL_NUGGET and not model.known_noise
        rounding = model.jitter + model.nugget * is_rounding
        absorbed = rounding and rounding * np.einsum("ij,ij", self._whitener, self._whitener)
        return max(len(self.sites.x) - float(absorbed), 1.0)

    def whitened_residuals(self, response: Response) -> Array:
        return product(self._whitener, response.means)

    def solve(self, response: Response) -> Solution:
        residuals = self.factor.whiten(response.means)
        along = product(self._trend.T, residuals)
        residuals -= product(self._trend, along)
        coefficients = solve_triangular(self._triangle, along, check_finite=False) if len(along) else along
        return Solution(coefficients, self.factor.unwhiten(residuals), self._scales(response, residuals)[1])

    def _scales(self, response: Response, residuals: Array) -> tuple[Array, Array]:
        """S² and σ² of each output."""
        squares = np.einsum("ij,ij->j", residuals, residuals)
        if response.scatter is not None:
            squares += response.scatter.sum(axis=0) / self.model.nugget
        given = self.model.given_variance
        return squares, squares / self._divisor if given is None else np.full(len(squares), given)

    def predict(
        self, x: Array, basis: Array, solution: Solution, spread: bool = True, precise: bool = False
    ) -> tuple[Array, Array]:
        """The mean and (if `spread`) the variance, in blocks of points so that memory stays bounded."""
        mean, variance = np.empty((len(x), solution.weights.shape[1])), np.zeros(len(x))
        for rows in slices(len(x), _BLOCK_ENTRIES // len(self.sites.x)):
            if precise:
                doubled = self._precise_cross(x[rows])
                correlations, total = doubled.high, doubled.times(solution.weights)
                trend = Doubled.of(basis[rows]).times(solution.coefficients)
                mean[rows] = (total.high + trend.high) + (total.low + trend.low)
            else:
                correlations = self.model.kernel.cross(x[rows], self.sites.x)
                mean[rows] = self.mean(correlations, basis[rows], solution)
            if spread:
                variance[rows] = self.variance(correlations, basis[rows], self.model.kernel.diagonal(x[rows]))
        return mean, variance

    @cached_property
    def _precise_cross(self) -> PreciseCross:
        return self.model.kernel.precise_cross(self.sites.x)

    def __getstate__(self) -> dict[str, Any]:
        """A closure cannot be pickled; it is made again when next needed."""
        return {name: value for name, value in vars(self).items() if name != "_precise_cross"}

    def gradient(self, x: Array, solution: Solution) -> Array:
        sites, gradient = self.sites.x, np.empty((*x.shape, solution.weights.shape[1]))
        for rows in slices(len(x), _BLOCK_ENTRIES // sites.size):
            slopes = self.model.kernel.cross_gradient(x[rows], sites).reshape(-1, len(sites))
            gradient[rows] = product(slopes, solution.weights).reshape(-1, *gradient.shape[1:])
        return gradient

    @staticmethod
    def mean(correlations: Array, basis: Array, solution: Solution) -> Array:
        """Of any linear functional, from its correlations with the sites and its value on the basis."""
        return product(correlations, solution.weights) + product(basis, solution.coefficients)

    def variance(self, correlations: Array, basis: Array, prior: Array | float) -> Array:
        """Likewise, given its `prior` variance. `correlations` is overwritten."""
        explained, unknown = self._projections(correlations, basis)
        variance = (
            prior - np.einsum("ij,ij->j", explained, explained) + np.einsum("ij,ij->j", unknown, unknown)
        )
        return np.maximum(variance, EPSILON)  # anything smaller is rounding error

    def joint_covariance(self, x: Array, basis: Array) -> Array:
        explained, unknown = self._projections(self.model.kernel.cross(x, self.sites.x), basis)
        matrix = np.zeros((len(x), len(x)))
        self.model.kernel.fill_lower(x, matrix)
        for sign, columns in ((-1.0, explained), (1.0, unknown)):
            if len(columns):
                blas.dsyrk(sign, columns, beta=1.0, c=matrix.T, trans=1, overwrite_c=1)
        return matrix.T

    def cross_covariance(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        kernel = self.model.kernel
        (explained, unknown), (other_explained, other_unknown) = (
            self._projections(kernel.cross(x, self.sites.x), basis) for x, basis in (left, right)
        )
        prior = kernel.cross(left[0], right[0])
        return prior - product(explained.T, other_explained) + product(unknown.T, other_unknown)

    def _projections(self, correlations: Array, basis: Array) -> tuple[Array, Array]:
        explained = self.factor.whiten(correlations.T, overwrite=True)
        if not (self.trend_uncertainty and basis.shape[1]):
            return explained, np.empty((0, len(basis)))
        unknown = blas.dtrsm(1.0, self._triangle, basis.T, trans_a=1)
        return explained, unknown - product(self._trend.T, explained)

    @cached_property
    def _whitener(self) -> Array:
        return self.factor.residual_whitener(self._trend)

    def leave_out(self, response: Response, sites: Index, groups: Index) -> LeftOut:
        """In closed form (Dubrule 1983)."""
        asked, sites = sites, np.flatnonzero(np.isin(groups, groups[sites]))
        residuals = self.whitened_residuals(response)
        weights = product(self._whitener[:, sites].T, residuals)
        whitener = (self._whitener if self.trend_uncertainty else self.factor.inverse_factor())[:, sites]
        variance = 1 / (np.einsum("ij,ij->j", whitener, whitener) + 1e-300)
        errors = weights * variance[:, None]
        _, group, sizes = np.unique(groups[sites], return_inverse=True, return_counts=True)
        for shared in np.flatnonzero(sizes > 1):
            members = np.flatnonzero(group == shared)
            # Near twins make the group's block of R⁻¹ singular to rounding, but not its square root.
            _, singular, directions = svd(whitener[:, members], full_matrices=False, lapack_driver="gesvd")
            root = directions.T / np.maximum(singular, EPSILON * singular[0])
            variance[members] = np.einsum("ij,ij->i", root, root)
            errors[members] = product(root, product(root.T, weights[members]))

        def over_group(values: NDArray[Any]) -> NDArray[Any]:
            sums = np.zeros((len(sizes), *values.shape[1:]), values.dtype)
            np.add.at(sums, group, values)
            return sums[group]

        lost = over_group(1 + self.sites.repeats[sites])
        squares, scale = self._scales(response, residuals)
        if np.isfinite(self.dof):
            own = errors * weights
            if response.scatter is not None:
                own += response.scatter[sites] / self.model.nugget
            own = own if len(sizes) == len(sites) else over_group(own)
            scale = np.maximum(squares - own, 0) / np.maximum(self.dof - lost, 1)[:, None]
        variance = np.maximum(variance - self.model.nugget * self.sites.noise[sites], EPSILON)
        rows, scale = np.searchsorted(sites, asked), np.broadcast_to(scale, errors.shape)
        return LeftOut(response.means[asked] - errors[rows], variance[rows], scale[rows], lost[rows])
