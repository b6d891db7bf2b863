"""One fitted Gaussian process: the leaf of an emulator's tree of parts.

It keeps parameters, not outputs. Those arrive a block of cells at a time, so a field of any size streams
through it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gasp.core.arrays import Array, Index, Mask
from gasp.core.kernels.kernel import Discontinuous, Kernel, is_separable
from gasp.core.model import Model
from gasp.core.search import Objective, Search
from gasp.core.solvers.choice import solver_for
from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.core.solvers.solver import Posterior, Solution
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.training import TrainingRuns
from gasp.emulator.tree.distribution import Distribution

Leaf = Callable[["Process", Array], Distribution]
Change = Callable[["Process", Block], "Process"]

_REFIT_TOLERANCE = 0.05
_FORGETFUL_SITES = 300
_LEAST_NOISE = 1e-6  # of the output's variance; less only steadies the arithmetic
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
    sampled: bool = False  # the variances are estimated from the runs, not given

    def at(self, points: Points) -> Array:
        process, solution = self.process, self.process.solve(self.log_noise[:, None])
        return self.scale * np.exp(
            process.posterior.predict(*process.locate(points), solution, False)[0][:, 0]
        )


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

    @cached_property
    def cliff(self) -> Discontinuous | None:
        """Its kernel, if that has one."""
        return self.model.kernel if isinstance(self.model.kernel, Discontinuous) else None

    @property
    def is_product(self) -> bool:
        return is_separable(self.model.kernel)

    def factors_of(self, columns: list[int]) -> Kernel:
        """Of a product kernel."""
        assert is_separable(self.model.kernel)
        return self.model.kernel.only(columns)

    def evaluate(self, leaf: Leaf, block: Block) -> Distribution:
        return leaf(self, self.own(block.values))

    def rebuilt(self, change: Change, block: Block, known: Index | None = None) -> "Process":
        return change(self, block)

    def own(self, by_run: NDArray[Any]) -> NDArray[Any]:
        return by_run if self.rows is None else by_run[self.rows]

    def leaves(self) -> Iterator["Process"]:
        yield self

    def refitted(self, block: Block, runs: Mask) -> "Process":
        """With parameters estimated from `runs` alone."""
        sites = np.flatnonzero(np.bincount(self.training.site_of_run, ~self.own(runs)) == 0)
        kept = self.training.sites.subset(sites)
        spans = (
            np.linalg.matrix_rank(kept.basis / (np.abs(kept.basis).max(axis=0, initial=0) + 1e-300))
            if kept.basis.size
            else 0
        )
        if len(sites) < kept.basis.shape[1] + 2 or spans < kept.basis.shape[1]:
            return self
        response = self.training.response(self.own(block.values))[0].subset(sites)
        objective = replace(self.objective, tolerance=max(self.objective.tolerance, _REFIT_TOLERANCE))
        estimate = Search(kept, response, self.neighbours).optimise(
            self._forgetful_start(kept.x, response.means), objective
        )
        process = replace(self, model=estimate.model, objective_value=estimate.value, starts=())
        if self.cliff:  # a run on the wrong side of it would wreck the fit, so the whole fold is left out
            rows, noise = np.flatnonzero(runs), self.training.noise
            training = replace(
                self.training, points=self.training.points[rows], noise=None if noise is None else noise[rows]
            )
            process = replace(process, training=training, rows=rows)
        return process

    def _forgetful_start(self, x: Array, y: Array) -> Model:
        """A search that began at the fitted parameters would keep choices made with the left-out runs."""
        model, objective = self.model, self.objective
        kernel = model.kernel.restarted(x, y)
        if len(self.training.first_runs) > _FORGETFUL_SITES and self.is_product:
            return model  # many runs leave it few such choices, and are slow to fit
        log_nugget = model.vector[-1] if model.known_noise else max(model.vector[-1], -7.0)
        return objective.start(model, kernel, log_nugget)

    def extended(
        self, points: Points, y: Array, known: Index, subset: Index, noise: Array | None = None
    ) -> "Process":
        """On more runs, with the same parameters. `known` says which of the `points` it was made for.

        It takes those in `subset`. `noise` holds any variances that the user gave.
        """
        training, own = self.training, self.own(known)
        on_limit = np.isin(y[subset, 0], y[known[self.passed_over(len(known))], 0])
        rows = np.union1d(subset[~on_limit], own)
        if training.noise is not None and noise is None:
            noise = self.noise(points) / self.model.nugget * np.ones(len(y))
            noise[own] = training.noise
        noise = (
            None
            if training.noise is None or noise is None
            else noise * training.noise.mean() / noise[own].mean()
        )
        training = replace(training, points=points[rows], noise=None if noise is None else noise[rows])
        if training.has_repeats and self.model.nugget and not self.model.known_noise:
            training = replace(training, uses_scatter=True)
        return replace(
            self,
            training=training,
            rows=None if len(rows) == len(y) else rows,
            subset=None if len(subset) == len(y) else subset,
            starts=(),
        )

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

    def noise(self, points: Points) -> Array | float:
        """A new run's noise variance, in units of σ²."""
        relative = self.noise_surface.at(points) if self.noise_surface else self.training.mean_noise
        return self.model.nugget * relative

    def has_noticeable_noise(self, y: Array) -> bool:
        variance = self.model.nugget * self.training.mean_noise * self.solve(y).variance
        return self.model.known_noise or variance.sum() > _LEAST_NOISE * y.var(axis=0).sum()

    def functionals(self, terms: Array, prior: Array, y: Array) -> tuple[Array, Array]:
        """The means and the variances, in units of σ², of linear functionals of an exact process.

        A row of `terms` is one's correlations with the sites, and then its values on the trend's basis.
        """
        assert isinstance(self.posterior, DensePosterior)
        correlations, basis = np.hsplit(terms, [len(self.training.first_runs)])
        mean = self.posterior.mean(correlations, basis, self.solve(y))
        return mean, self.posterior.variance(correlations.copy(), basis, prior)

    def widening(self, x: Array) -> Array:
        """Cross-validation says nothing of points beyond the runs; doubt sets in within one gap of them."""
        low, high = self._range
        beyond = np.maximum(np.maximum(low - x, x - high), 0).sum(axis=1)
        return 1 - self.extrapolation_inflation * np.expm1(-beyond * len(self.training.first_runs))

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        """An angle has no ends."""
        x = self.training.sites.x
        slack = np.where(np.resize(self.training.periods or 0.0, x.shape[1]), np.inf, 0.0)
        return x.min(axis=0) - slack, x.max(axis=0) + slack
