"""One fitted Gaussian process: the leaf of an emulator's tree of parts.

It keeps parameters, not outputs. Those arrive a block of cells at a time, so a field of any size streams
through it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from gasp.core.arrays import Array, Index, Mask
from gasp.core.linalg import product, square_root, thin_qr
from gasp.core.model import Model
from gasp.core.search import Objective, Search
from gasp.core.solvers.choice import solver_for
from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.core.solvers.solver import Posterior, Solution
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.training import TrainingRuns
from gasp.emulator.tree.values import Covariance, Draws, Gradient, Moments, Value

V = TypeVar("V", bound=Value)
Leaf = Callable[["Process", Array], V]

_REFIT_TOLERANCE = 0.05
_FORGETFUL_SITES = 300
_KEPT_VALUES = 2**18  # a solution for more outputs than this is made again, to bound the memory


@dataclass(frozen=True)
class Start:
    """One start of the search: the ranges it began from, and what it reached."""

    ranges: tuple[float, ...]
    objective: float
    cv_rmse: float | None = None


@dataclass(frozen=True, eq=False)
class NoiseSurface:
    """Carries the runs' unequal noise variances to new points, as a process fitted to their logarithms."""

    process: "Process"
    log_noise: Array
    scale: float = 1.0
    sampled: bool = False  # the variances are those of repeated runs, not given

    def at(self, points: Points) -> Array:
        return self.scale * np.exp(self.process.mean(points, self.log_noise[:, None])[:, 0])


@dataclass(frozen=True, eq=False)
class Process:
    training: TrainingRuns
    model: Model
    objective: Objective
    objective_value: float
    trend_uncertainty: bool = True
    noise_is_error: bool = False  # the noise stands for what was left out, so every interval has it
    noise_surface: NoiseSurface | None = None
    starts: tuple[Start, ...] = ()
    converged: bool = True
    rows: Index | None = None  # the runs it is fitted to, if not all
    extrapolation_inflation: float = 0.0  # by how much errors widen beyond the runs' range
    subset: Index | None = None  # of very many runs, those that `rows` were taken from
    neighbours: int | None = None  # each prediction uses only so many of the nearest sites

    @cached_property
    def posterior(self) -> Posterior:
        return solver_for(self.neighbours).posterior(self.model, self.training.sites, self.trend_uncertainty)

    @property
    def terms(self) -> int:
        """About how many correlations one prediction costs."""
        return len(self.training.first_runs) if self.neighbours is None else self.neighbours**2 // 2

    def passed_over(self, runs: int) -> Index:
        """Of so many runs, those that it leaves out because they are on a limit."""
        if self.rows is None:
            return np.empty(0, np.intp)
        return np.setdiff1d(np.arange(runs) if self.subset is None else self.subset, self.rows)

    def release(self) -> None:
        """Free the factorisation; it is made again when next needed."""
        self.__dict__.pop("posterior", None)

    def evaluate(self, leaf: Leaf[V], block: Block) -> V:
        return leaf(self, self.own(block.values))

    def own(self, by_run: NDArray[Any]) -> NDArray[Any]:
        return by_run if self.rows is None else by_run[self.rows]

    def leaves(self) -> Iterator["Process"]:
        yield self

    def refitted(self, block: Block, runs: Mask) -> tuple["Process", float]:
        """With parameters estimated from `runs` alone, and the change in the objective for each output."""
        sites = np.flatnonzero(np.bincount(self.training.site_of_run, ~self.own(runs)) == 0)
        kept = self.training.sites.subset(sites)
        spans = (
            np.linalg.matrix_rank(kept.basis / (np.abs(kept.basis).max(axis=0, initial=0) + 1e-300))
            if kept.basis.size
            else 0
        )
        if len(sites) < kept.basis.shape[1] + 2 or spans < kept.basis.shape[1]:
            return self, 0.0
        response = self.training.response(self.own(block.values))[0].subset(sites)
        objective = replace(self.objective, tolerance=max(self.objective.tolerance, _REFIT_TOLERANCE))
        estimate = Search(kept, response, self.neighbours).optimise(
            self._forgetful_start(kept.x, response.means), objective
        )
        change = (estimate.value - self.objective_value) / block.values.shape[1]
        process = replace(self, model=estimate.model, objective_value=estimate.value, starts=())
        if estimate.model.kernel.is_brittle:  # so the fold's other runs are left out too
            rows, noise = np.flatnonzero(runs), self.training.noise
            training = replace(
                self.training, points=self.training.points[rows], noise=None if noise is None else noise[rows]
            )
            process = replace(process, training=training, rows=rows)
        return process, change

    def _forgetful_start(self, x: Array, y: Array) -> Model:
        """A search that began at the fitted parameters would keep choices made with the left-out runs."""
        model, objective = self.model, self.objective
        kernel = model.kernel.restarted(x, y)
        if len(self.training.first_runs) > _FORGETFUL_SITES and model.kernel.is_separable:
            return model  # many runs leave it few such choices, and are slow to fit
        log_nugget = model.vector[-1] if model.known_noise else max(model.vector[-1], -7.0)
        return objective.start(model, kernel, log_nugget)

    def conditioned(self, points: Points, block: Block, known: int) -> "Process":
        """On `points`, which are the `known` runs followed by new ones, with the same parameters."""
        training, rows = self.training, self.rows
        new = np.arange(known, len(points))
        if rows is not None:  # it passes over runs on a limit, which all have one value
            on_limit = block.values[self.passed_over(known), 0]
            new = new[~np.isin(block.values[new, 0], on_limit)]
            rows = np.append(rows, new)
        noise = training.noise
        if noise is not None:
            noise = np.append(noise, np.broadcast_to(self.noise(points[new]) / self.model.nugget, len(new)))
        training = replace(training, points=points if rows is None else points[rows], noise=noise)
        if training.has_repeats and self.model.nugget and not self.model.known_noise:
            training = replace(training, uses_scatter=True)
        subset = None if self.subset is None else np.append(self.subset, np.arange(known, len(points)))
        return replace(self, training=training, rows=rows, subset=subset)

    @cached_property
    def _last_solved(self) -> list[tuple[Array, Solution]]:
        return []

    def solve(self, y: Array) -> Solution:
        """The last solution is kept, since most callers ask for the same outputs again and again."""
        for solved, solution in self._last_solved:
            if np.array_equal(solved, y):
                return solution
        response, centre = self.training.response(y)
        solution = self.posterior.solve(response)
        if (intercept := self.training.features.intercept) is not None:
            solution.coefficients[intercept] += centre
        if y.size <= _KEPT_VALUES:
            self._last_solved[:] = [(y.copy(), solution)]
        return solution

    def locate(self, points: Points) -> tuple[Array, Array]:
        """The points' kernel coordinates and trend basis."""
        return self.training.features.coordinates(points.values), self.training.features.basis(points)

    def noise(self, points: Points, wanted: bool = True) -> Array | float:
        """A new run's noise variance, in units of σ²."""
        if not (wanted or self.noise_is_error):
            return 0.0
        relative = self.noise_surface.at(points) if self.noise_surface else self.training.mean_noise
        return self.model.nugget * relative

    def mean(self, points: Points, y: Array) -> Array:
        return self.posterior.predict(*self.locate(points), self.solve(y), spread=False)[0]

    def gradient(self, points: Points, y: Array, basis_slopes: Array | None) -> Gradient:
        """`basis_slopes` is points × inputs × terms, if the trend is the user's own."""
        solution, (x, basis), features = self.solve(y), self.locate(points), self.training.features
        slopes = features.by_inputs(
            points.values, self.posterior.gradient(x, solution), solution.coefficients
        )
        if features.trend is None:
            assert basis_slopes is not None
            slopes += np.einsum("imt,tk->imk", basis_slopes, solution.coefficients)
        return Gradient(self.posterior.predict(x, basis, solution, spread=False)[0], slopes)

    def predict(self, points: Points, y: Array, levels: Array, noise: bool, precise: bool = False) -> Moments:
        solution = self.solve(y)
        x, basis = self.locate(points)
        mean, variance = self.posterior.predict(x, basis, solution, precise=precise)
        # A jitter smooths the runs as noise would, so the prediction is that much less certain.
        variance = (variance + self.posterior.model.jitter) * self.widening(x) ** 2
        variance = (variance + self.noise(points, noise))[:, None] * solution.variance
        return self.moments(mean, variance + self._structural_variance(x, solution), levels, has_noise=noise)

    def functionals(self, terms: Array, prior: Array, y: Array) -> tuple[Array, Array]:
        """The means and the variances, in units of σ², of linear functionals of an exact process.

        A row of `terms` is one's correlations with the sites, and then its values on the trend's basis.
        """
        assert isinstance(self.posterior, DensePosterior)
        correlations, basis = np.hsplit(terms, [len(self.training.first_runs)])
        mean = self.posterior.mean(correlations, basis, self.solve(y))
        return mean, self.posterior.variance(correlations.copy(), basis, prior)

    def _structural_variance(self, x: Array, solution: Solution) -> Array | float:
        return self.model.kernel.structural_variance(x, self.training.sites.x, solution.weights)

    def covariance(self, left: Points, right: Points, y: Array) -> Covariance:
        here, there = self.locate(left), self.locate(right)
        unit = self.posterior.cross_covariance(here, there)
        unit *= np.outer(self.widening(here[0]), self.widening(there[0]))
        unit /= max(1 - 2 / self.posterior.dof, 0.01)  # a Student-t's variance exceeds its squared scale
        return Covariance(self.mean(left, y), self.mean(right, y), unit[..., None] * self.solve(y).variance)

    def widening(self, x: Array) -> Array | float:
        """Cross-validation says nothing of points beyond the runs; doubt sets in within one gap of them."""
        if not self.extrapolation_inflation:
            return 1.0
        beyond = np.maximum(np.maximum(-x, x - 1), 0)[:, self._has_ends].sum(axis=1)
        return 1 - self.extrapolation_inflation * np.expm1(-beyond * len(self.training.first_runs))

    @cached_property
    def _has_ends(self) -> Mask:
        return self.model.kernel.has_ends(len(self.training.features.process))

    def leave_out(self, points: Points, runs: Index, groups: Index, y: Array, levels: Array) -> Moments:
        """These `runs`, of all those at `points`, each as predicted without any run of its group."""
        if self.rows is None:
            return self._leave_own_out(runs, groups, y, levels)
        if not (used := np.isin(runs, self.rows)).any():
            return self.predict(points[runs], y, levels, noise=True)
        own = self._leave_own_out(np.searchsorted(self.rows, runs[used]), groups[self.rows], y, levels)
        every = self.predict(points[runs], y, levels, noise=True)
        every.mean[used], every.sd[used], every.below[:, used] = own.mean, own.sd, own.below
        return replace(every, above=every.below)

    def _leave_own_out(self, runs: Index, groups: Index, y: Array, levels: Array) -> Moments:
        response, centre = self.training.response(y)
        sites, place = np.unique(self.training.site_of_run[runs], return_inverse=True)
        left = self.posterior.leave_out(response, sites, groups[self.training.first_runs])
        # Sample variances come from the very runs being left out, so the smoothed ones stand in for them.
        known = self.noise_surface is None or not self.noise_surface.sampled
        noise = (
            self.model.nugget * self.training.run_noise[runs]
            if known
            else self.noise(self.training.points[runs])
        )
        variance = (left.variance[place] + noise)[:, None] * left.scale[place]
        return self.moments(left.mean[place] + centre, variance, levels, left.lost_dof[place, None])

    def moments(
        self, mean: Array, variance: Array, levels: Array, lost_dof: Index | int = 0, has_noise: bool = True
    ) -> Moments:
        """Student-t predictions from their squared scales."""
        dof = np.maximum(self.posterior.dof - lost_dof, 1)
        tails = (1 + np.reshape(levels, (-1, 1, 1))) / 2
        scale, z = np.sqrt(variance), ndtri(tails)
        width = scale * (stdtrit(dof, tails) if self.posterior.dof < np.inf else z)
        sd = scale / np.sqrt(np.maximum(1 - 2 / dof, 0.01))  # finite even where the t's is not
        return Moments(mean, sd, width, width, z, has_noise)

    def draw(self, points: Points, y: Array, uniforms: Array, noise: bool, rng: np.random.Generator) -> Draws:
        """Joint draws. Errors are correlated between outputs as the runs' residuals are."""
        solution, (x, basis) = self.solve(y), self.locate(points)
        covariance = self.posterior.joint_covariance(x, basis)
        if self.extrapolation_inflation:
            widening = np.reshape(self.widening(x), (-1, 1))
            covariance *= widening
            covariance *= widening.T
        covariance[np.diag_indices(len(x))] += self.noise(points, noise)
        root = square_root(covariance, negligible=1e-15)
        mixing = np.ones((1, 1))
        if y.shape[1] > 1:
            mixing = self.posterior.whitened_residuals(self.training.response(y)[0])
            mixing = thin_qr(mixing)[1] if mixing.shape[1] < len(mixing) else mixing
        mixing *= np.sqrt(solution.variance / (np.einsum("ij,ij->j", mixing, mixing) + 1e-300))
        normals = rng.standard_normal((root.shape[1], len(uniforms) * len(mixing)))
        errors = product(product(root, normals).reshape(-1, len(mixing)), mixing)
        errors = errors.reshape(len(x), len(uniforms), y.shape[1]).swapaxes(0, 1)
        if np.isfinite(dof := self.posterior.dof):
            errors *= np.sqrt(dof / rng.chisquare(dof, (len(uniforms), 1, 1)))
        if np.any(structural := self._structural_variance(x, solution)):
            errors += np.sqrt(structural) * rng.standard_normal((len(uniforms), 1, 1))
        mean = self.posterior.predict(x, basis, solution, spread=False)[0]
        return Draws(mean, mean + errors, uniforms, noise)
