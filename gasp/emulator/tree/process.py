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
from gasp.core.kernels.product import RATE, SHAPE
from gasp.core.linalg import product, square_root, thin_qr
from gasp.core.model import Model
from gasp.core.search import Goal, Search
from gasp.core.solvers.dense_posterior import Posterior, Solution
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.training import Frame
from gasp.emulator.tree.values import Draws, Moments, Value

V = TypeVar("V", bound=Value)
Leaf = Callable[["Process", Array], V]

_REFIT_TOLERANCE = 0.05
_FORGETFUL_SITES = 300


@dataclass(frozen=True)
class Start:
    """One climb of the search: the ranges it began from, and what it reached."""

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
    frame: Frame
    model: Model
    goal: Goal
    objective: float
    trend_uncertainty: bool = True
    noise_is_error: bool = False  # the noise stands for what was left out, so every interval has it
    noise_surface: NoiseSurface | None = None
    starts: tuple[Start, ...] = ()
    converged: bool = True
    rows: Index | None = None  # the runs it is fitted to, if not all
    edge_doubt: float = 0.0  # by how much errors widen beyond the runs' range

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.model, self.frame.sites, self.trend_uncertainty)

    def release(self) -> None:
        """Free the factorisation; it is made again when next needed."""
        self.__dict__.pop("posterior", None)

    def evaluate(self, leaf: Leaf[V], block: Block) -> V:
        return leaf(self, self.own(block.values))

    def own(self, by_run: NDArray[Any]) -> NDArray[Any]:
        return by_run if self.rows is None else by_run[self.rows]

    def leaves(self) -> Iterator["Process"]:
        yield self

    def retuned(self, block: Block, runs: Mask) -> tuple["Process", float]:
        """With parameters estimated from `runs` alone, and the change in the objective for each output."""
        sites = np.flatnonzero(np.bincount(self.frame.site_of_run, ~self.own(runs)) == 0)
        kept = self.frame.sites.subset(sites)
        spans = (
            np.linalg.matrix_rank(kept.basis / (np.abs(kept.basis).max(axis=0, initial=0) + 1e-300))
            if kept.basis.size
            else 0
        )
        if len(sites) < kept.basis.shape[1] + 2 or spans < kept.basis.shape[1]:
            return self, 0.0
        response = self.frame.response(self.own(block.values))[0].subset(sites)
        goal = replace(self.goal, tolerance=max(self.goal.tolerance, _REFIT_TOLERANCE))
        estimate = Search(kept, response).climb(self._forgetful_start(), goal)
        change = (estimate.value - self.objective) / block.values.shape[1]
        return replace(self, model=estimate.model, objective=estimate.value, starts=()), change

    def _forgetful_start(self) -> Model:
        """A search that began at the fitted parameters would keep choices made with the left-out runs."""
        model, goal = self.model, self.goal
        neutral = np.zeros_like(model.kernel.table)
        neutral[RATE], neutral[SHAPE] = (
            np.log(1.5 / np.sqrt(neutral.shape[1])),
            model.kernel.table[SHAPE].mean(),
        )
        vector = np.append(neutral, model.vector[-1] if model.known_noise else max(model.vector[-1], -7.0))
        if (
            len(self.frame.first_runs) > _FORGETFUL_SITES
        ):  # many runs leave few such choices, and are slow to fit
            return model
        return model.at(np.where(goal.free, np.clip(vector, goal.lower, goal.upper), model.vector))

    def solve(self, y: Array) -> Solution:
        response, centre = self.frame.response(y)
        solution = self.posterior.solve(response)
        if (intercept := self.frame.features.intercept) is not None:
            solution.coefficients[intercept] += centre
        return solution

    def locate(self, points: Points) -> tuple[Array, Array]:
        """The points' kernel coordinates and trend basis."""
        return self.frame.features.coordinates(points.values), self.frame.features.basis(points)

    def noise(self, points: Points, wanted: bool = True) -> Array | float:
        """A new run's noise variance, in units of σ²."""
        if not (wanted or self.noise_is_error):
            return 0.0
        relative = self.noise_surface.at(points) if self.noise_surface else self.frame.run_noise.mean()
        return self.model.nugget * relative

    def mean(self, points: Points, y: Array) -> Array:
        return self.posterior.predict(*self.locate(points), self.solve(y), spread=False)[0]

    def predict(self, points: Points, y: Array, levels: Array, noise: bool) -> Moments:
        solution = self.solve(y)
        x, basis = self.locate(points)
        mean, variance = self.posterior.predict(x, basis, solution)
        # A jitter smooths the runs as noise would, so the prediction is that much less certain.
        variance = (variance + self.posterior.model.jitter) * self.widening(x) ** 2
        return self.moments(mean, np.outer(variance + self.noise(points, noise), solution.variance), levels)

    def widening(self, x: Array) -> Array | float:
        """Cross-validation says nothing of points beyond the runs; doubt sets in within one gap of them."""
        if not self.edge_doubt:
            return 1.0
        ordered = [not (factor.categorical or factor.period) for factor in self.model.kernel.factors]
        beyond = np.abs(x - np.clip(x, 0, 1))[:, ordered].sum(axis=1)
        return 1 - self.edge_doubt * np.expm1(-beyond * len(self.frame.first_runs))

    def leave_one_out(self, points: Points, runs: Index, y: Array, levels: Array) -> Moments:
        """These `runs`, of all those at `points`, each as predicted without any run at its site."""
        if self.rows is None:
            return self._leave_own_out(runs, y, levels)
        used = np.isin(runs, self.rows)
        own = self._leave_own_out(np.searchsorted(self.rows, runs[used]), y, levels)
        every = self.predict(points[runs], y, levels, noise=True)
        every.mean[used], every.sd[used], every.below[:, used] = own.mean, own.sd, own.below
        return replace(every, above=every.below)

    def _leave_own_out(self, runs: Index, y: Array, levels: Array) -> Moments:
        response, centre = self.frame.response(y)
        sites, place = np.unique(self.frame.site_of_run[runs], return_inverse=True)
        mean, variance, scale = self.posterior.leave_one_out(response, sites)
        # Sample variances come from the very runs being left out, so the smoothed ones stand in for them.
        known = self.noise_surface is None or not self.noise_surface.sampled
        noise = (
            self.model.nugget * self.frame.run_noise[runs] if known else self.noise(self.frame.points[runs])
        )
        variance = (variance[place] + noise)[:, None] * scale[place]
        return self.moments(
            mean[place] + centre, variance, levels, 1 + self.frame.sites.repeats[sites[place], None]
        )

    def moments(self, mean: Array, variance: Array, levels: Array, lost_dof: Index | int = 0) -> Moments:
        """Student-t predictions from their squared scales."""
        dof = np.maximum(self.posterior.dof - lost_dof, 1)
        tails = (1 + np.reshape(levels, (-1, 1, 1))) / 2
        scale = np.sqrt(variance)
        width = scale * (stdtrit(dof, tails) if np.isfinite(self.posterior.dof) else ndtri(tails))
        sd = scale / np.sqrt(np.maximum(1 - 2 / dof, 0.01))  # finite even where the t's is not
        return Moments(mean, sd, width, width, ndtri(tails))

    def draw(self, points: Points, y: Array, lots: Array, noise: bool, rng: np.random.Generator) -> Draws:
        """Joint draws. Errors are correlated between outputs as the runs' residuals are."""
        solution, (x, basis) = self.solve(y), self.locate(points)
        covariance = self.posterior.covariance(x, basis)
        if self.edge_doubt:
            widening = np.reshape(self.widening(x), (-1, 1))
            covariance *= widening
            covariance *= widening.T
        covariance[np.diag_indices(len(x))] += self.noise(points, noise)
        root = square_root(covariance, negligible=1e-15)
        mixing = np.ones((1, 1))
        if y.shape[1] > 1:
            mixing = self.posterior.whitened_residuals(self.frame.response(y)[0])
            mixing = thin_qr(mixing)[1] if mixing.shape[1] < len(mixing) else mixing
        mixing *= np.sqrt(solution.variance / (np.einsum("ij,ij->j", mixing, mixing) + 1e-300))
        normals = rng.standard_normal((root.shape[1], len(lots) * len(mixing)))
        errors = product(product(root, normals).reshape(-1, len(mixing)), mixing)
        errors = errors.reshape(len(x), len(lots), y.shape[1]).swapaxes(0, 1)
        if np.isfinite(dof := self.posterior.dof):
            errors *= np.sqrt(dof / rng.chisquare(dof, (len(lots), 1, 1)))
        mean = self.posterior.predict(x, basis, solution, spread=False)[0]
        return Draws(mean, mean + errors, lots)
