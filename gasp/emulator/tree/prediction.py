"""The distribution of one Gaussian process at new points, and at runs that are left out."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve
from scipy.spatial.distance import cdist

from gasp.core.arrays import Array, Index
from gasp.core.linalg import product, square_root, thin_qr
from gasp.emulator.data.coding import Points
from gasp.emulator.tree.distribution import Distribution, Draws, LowRank, Moments, Randomness, StudentT
from gasp.emulator.tree.process import Process

_MOST_RANK = 256


class Prediction(Distribution):
    """Its error has up to three terms: the kriging error, doubt about a cliff's place, and a white one."""

    def __init__(
        self,
        process: Process,
        points: Points,
        y: Array,
        precise: bool = False,
        basis_slopes: Array | None = None,
    ) -> None:
        """`precise` asks for a mean without rounding noise. The slopes are those of a user's own trend."""
        self._process, self._points, self._y = process, points, y
        self._precise, self._basis_slopes = precise, basis_slopes
        self._posterior, self._solution = process.posterior, process.solve(y)
        self._x, self._basis = process.locate(points)
        self._mean: Array | None = None

    @property
    def mean(self) -> Array:
        if self._mean is None:
            self._mean = self._posterior.predict(self._x, self._basis, self._solution, False, self._precise)[
                0
            ]
        return self._mean

    @property
    def is_noisy(self) -> bool:
        return bool(self._process.model.nugget) and not self._process.noise_is_error

    @cached_property
    def marginal(self) -> StudentT:
        process, posterior = self._process, self._posterior
        self._mean, variance = posterior.predict(self._x, self._basis, self._solution, True, self._precise)
        # A jitter smooths the runs as noise would, so the prediction is that much less certain.
        variance = (variance + posterior.model.jitter) * process.widening(self._x) ** 2
        error, noise = _split_noise(process, variance, process.noise(self._points), self._solution.variance)
        if process.cliff:
            error += self._boundary_error[1] ** 2
        return StudentT(self._mean, error, noise, posterior.dof)

    @cached_property
    def _boundary_error(self) -> tuple[Array, Array]:
        assert self._process.cliff
        return self._process.cliff.boundary_error(
            self._x, self._process.training.sites.x, self._solution.weights
        )

    @property
    def _white_error(self) -> Array:
        """In units of σ²."""
        process = self._process
        left_out = process.noise(self._points) if process.noise_is_error else 0.0
        return self._posterior.model.jitter * process.widening(self._x) ** 2 + left_out

    def moments(self, levels: Array, noise: bool) -> Moments:
        return self.marginal.moments(levels, noise)

    def slopes(self) -> Array:
        features, coefficients = self._process.training.features, self._solution.coefficients
        by_coordinates = self._posterior.gradient(self._x, self._solution)
        slopes = features.by_inputs(self._points.values, by_coordinates, coefficients)
        if features.trend is None:
            assert self._basis_slopes is not None
            slopes += np.einsum("imt,tk->imk", self._basis_slopes, coefficients)
        return slopes

    def covariance(self, other: Self) -> Array:
        unit = self._posterior.cross_covariance((self._x, self._basis), (other._x, other._basis))
        unit *= np.outer(self._process.widening(self._x), self._process.widening(other._x))
        if (white := self._white_error).any():
            unit += white[:, None] * (cdist(self._x, other._x) == 0)
        excess = StudentT(unit, dof=self._posterior.dof).excess
        covariance = unit[..., None] * (excess * self._solution.variance)
        if self._process.cliff:
            (here, sd), (there, other_sd) = self._boundary_error, other._boundary_error
            covariance += excess * product(here, there.T)[..., None] * sd[:, None] * other_sd
        return covariance

    def across_cells(self) -> LowRank:
        sd, (factors, diagonal) = np.sqrt(self.marginal.error * self.marginal.excess), self._correlation
        return LowRank(sd[:, None] * factors, sd**2 * diagonal)

    @cached_property
    def _correlation(self) -> LowRank:
        """Errors are correlated between cells as the runs' whitened residuals are.

        A new error has a part that no combination of theirs can make. That is taken to be white, and as large
        as the part of each of theirs that the others cannot make.
        """
        if self._y.shape[1] == 1:
            return LowRank(np.ones((1, 1)), np.zeros(1))
        errors = self._posterior.whitened_residuals(self._process.training.response(self._y)[0])
        # Each term of the trend makes one row follow from the others.
        errors = errors[self._basis.shape[1] :][-_MOST_RANK:]
        errors /= np.sqrt(np.einsum("ij,ij->j", errors, errors)) + 1e-300
        gram = product(errors, errors.T)
        inverse = solve(
            gram + 1e-10 * (gram.trace() + 1) * np.eye(len(gram)), np.eye(len(gram)), assume_a="pos"
        )
        unmade = np.minimum(((product(inverse, errors) / inverse.diagonal()[:, None]) ** 2).sum(axis=0), 1)
        factors = thin_qr(errors)[1] if errors.shape[1] < len(errors) else errors
        return LowRank(factors * np.sqrt(1 - unmade), unmade)

    def draws(self, randomness: Randomness) -> Draws:
        if not randomness.is_joint:
            return self.marginal.draws(randomness)
        process, rng, count, dof = (
            self._process,
            randomness.rng,
            len(randomness.uniforms),
            self._posterior.dof,
        )
        covariance, widening = (
            self._posterior.joint_covariance(self._x, self._basis),
            process.widening(self._x),
        )
        covariance *= widening[:, None]
        covariance *= widening
        covariance[np.diag_indices(len(widening))] += self._white_error
        root = square_root(covariance, negligible=1e-15)
        errors = product(root, self._normals(root.shape[1], count, rng).reshape(root.shape[1], -1))
        errors = self._onto_cells(errors.reshape(len(root), count, -1))
        if process.cliff:
            moves, sd = self._boundary_error
            errors += product(rng.standard_normal((count, moves.shape[1])), moves.T)[..., None] * sd
        scale = np.sqrt(dof / rng.chisquare(dof, (count, 1, 1))) if dof < np.inf else 1.0
        signal = self.mean + scale * errors
        if not (randomness.noise and self.is_noisy):
            return Draws(signal, signal)
        noise = self._onto_cells(self._normals(len(root), count, rng))
        return Draws(
            signal, signal + scale * np.sqrt(np.reshape(process.noise(self._points), (-1, 1))) * noise
        )

    def _normals(self, rows: int, count: int, rng: np.random.Generator) -> Array:
        """Rows × draws × terms: one for each factor, and then for each cell if any has a white part."""
        factors, diagonal = self._correlation
        return rng.standard_normal((rows, count, len(factors) + len(diagonal) * (diagonal.max() > 1e-6)))

    def _onto_cells(self, normals: Array) -> Array:
        """From points × draws × terms to draws × points × cells, with each cell's σ."""
        factors, diagonal = self._correlation
        shared, own = np.hsplit(normals.reshape(-1, normals.shape[2]), [len(factors)])
        values = product(np.ascontiguousarray(shared), factors) + (
            own * np.sqrt(diagonal) if own.size else 0.0
        )
        return (values * np.sqrt(self._solution.variance)).reshape(*normals.shape[:2], -1).swapaxes(0, 1)


def _split_noise(process: Process, error: Array, noise: Array | float, scale: Array) -> tuple[Array, Array]:
    """Points × cells: the squared scales of the error and the noise, from those in units of σ²."""
    noise = np.reshape(noise, (-1, 1))
    if process.noise_is_error:
        return (error[:, None] + noise) * scale, 0 * noise
    return error[:, None] * scale, noise * scale


def left_out(process: Process, points: Points, runs: Index, groups: Index, y: Array) -> StudentT:
    """These `runs`, of all those at `points`, each as predicted without any run of its group."""
    if process.rows is None:
        return _own_left_out(process, runs, groups, y)
    others, used = Prediction(process, points[runs], y).marginal, np.isin(runs, process.rows)
    if not used.any():
        return others
    own = _own_left_out(process, np.searchsorted(process.rows, runs[used]), groups[process.rows], y)
    merged = []
    for name in ("mean", "error", "noise", "dof"):
        merged.append(np.broadcast_to(getattr(others, name), others.mean.shape).astype(float))
        merged[-1][used] = getattr(own, name)
    return StudentT(*merged)


def _own_left_out(process: Process, runs: Index, groups: Index, y: Array) -> StudentT:
    response, centre = process.training.response(y)
    sites, place = np.unique(process.training.site_of_run[runs], return_inverse=True)
    left = process.posterior.leave_out(response, sites, groups[process.training.first_runs])
    # Sample variances come from the very runs being left out, so the smoothed ones stand in for them.
    known = process.noise_surface is None or not process.noise_surface.sampled
    noise = (
        process.model.nugget * process.training.run_noise[runs]
        if known
        else process.noise(process.training.points[runs])
    )
    dof = process.posterior.dof
    return StudentT(
        left.mean[place] + centre,
        *_split_noise(process, left.variance[place], noise, left.scale[place]),
        np.maximum(dof - left.lost_dof[place, None], 1) if dof < np.inf else np.inf,
    )
