"""How far the emulator's own uncertainty moves the indices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from gasp.analysis.expected_error import new_point_factor
from gasp.analysis.sensitivity.sampling import pick_freeze
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel

_JOINT_POINTS = 3100  # for one process; the cost is their cube
_CELLS = 12
_RUNS_TO_TELL_NOISE = 10  # for each input; with fewer, a fitted nugget may be unresolved signal
# These three were set for the best interval score in benchmarks/honesty.py.
# Of the variance that the emulator misses, how much may belong to one input's first, and total, index.
MISSED_FOR_ONE = np.array([[0.35], [0.7]])
# Intervals that were widened to hold at single points are more than enough for an average over all points,
# and they allow for the folds' scatter already. This much of each term is kept at least.
_LEAST_KEPT, _SCATTER_KEPT = 0.65, 0.3


def interval_reach(
    model: FittedModel,
    space: Space,
    groups: Sequence[Sequence[int]],
    estimates: Array,
    importance: Array,
    draws: int,
    level: float,
    seed: int,
) -> Array:
    """How far below and above the `estimates` (first or total, subset) the true indices may lie."""
    rng, p = np.random.default_rng(seed), len(space)
    cells = SampledCells.of(model, importance, rng)
    subsets = [[], list(range(p)), *([m] for m in range(p)), *groups]
    size = cells.size(len(subsets))
    unit = qmc.Sobol(2 * p, rng=rng).random(512)[:size]
    points = pick_freeze(space.at(unit[:, :p]), space.at(unit[:, p:]), subsets).reshape(-1, p)

    def indices_of(surfaces: Array) -> Array:
        return _pick_freeze_indices(surfaces.reshape(len(surfaces), len(subsets), size, -1), cells.shares)

    return cells.reach(space, points, indices_of, estimates, MISSED_FOR_ONE, draws, level, rng)


@dataclass(frozen=True)
class SampledCells:
    """A few of a field's cells, drawn in proportion to their importance, and each one's share."""

    model: FittedModel
    block: Block
    shares: Array

    @classmethod
    def of(cls, model: FittedModel, importance: Array, rng: np.random.Generator) -> Self:
        if len(importance) <= _CELLS:
            columns = np.flatnonzero(importance > 0)
            return cls(model, model.outputs.block(columns), importance[columns])
        places = (np.arange(_CELLS) + rng.random()) / _CELLS * importance.sum()
        columns, counts = np.unique(np.searchsorted(np.cumsum(importance)[:-1], places), return_counts=True)
        return cls(model, model.outputs.block(columns), counts.astype(float))

    def size(self, variants: int) -> int:
        """How many points can be drawn jointly, if each has so many variants."""
        processes = len(self.model.prediction_costs)
        budget = _JOINT_POINTS / (processes + len(self.shares) / 4) ** (1 / 3) * 1.1
        return int(np.clip(budget // variants, 32, 512))

    def reach(
        self,
        space: Space,
        points: Array,
        indices_of: Callable[[Array], Array],
        estimates: Array,
        missed_for_one: Array,
        draws: int,
        level: float,
        rng: np.random.Generator,
        has_floor: bool = False,
    ) -> Array:
        """Below and above the `estimates`. `indices_of` takes values (surface, point, cell) at the `points`.

        The posterior takes the fitted model on trust, so two more terms doubt its parameters and its form.
        Each joint draw and the mean go through the same small sample, so most of its sampling error cancels;
        what is left errs on the wide side. With `has_floor`, the posterior's spread is taken to be at least
        what the cross-validated errors would cause if they were independent from run to run.
        """
        model, located = self.model, self.model.at(points)
        mean, drawn = model.draw(located, self.block, draws, rng)
        refits = model.fold_means(located, self.block)
        indices = indices_of(np.concatenate([[mean, *refits], drawn]))
        refitted, posterior = np.split(indices[1:] - indices[0], [len(refits)])
        spread = np.quantile(np.abs(posterior), level, axis=0)
        scatter = ndtri((1 + level) / 2) * np.sqrt((refitted**2).mean(axis=0))
        if factor := model.widening:
            spread, scatter = spread * np.clip(1 / factor, _LEAST_KEPT, 1), scatter * _SCATTER_KEPT
        share, z = _missed_share(model, space, self.block, self.shares), ndtri((1 + level) / 2)
        if has_floor:
            # An error's chance covariance with the input's part of the output moves the share to first order.
            runs = model.groups.max() + 1
            spread = np.maximum(spread, 2 * z * np.sqrt(share * estimates * (1 - estimates) / runs))
        missed = share * z / ndtri(0.975)
        # Missed variance dilutes every index, and some of it belongs to this input.
        below, above = missed * estimates, missed * (1 - estimates) * missed_for_one
        return np.sqrt(spread**2 + scatter**2 + np.array([below, above]) ** 2)


def _missed_share(model: FittedModel, space: Space, block: Block, shares: Array) -> float:
    """The share of variance that cross-validation shows the emulator to miss; it could be any input's."""
    points, left_out = model.points, model.left_out(block)
    missed = ((left_out.mean - block.values[model.checked_runs]) ** 2).mean(axis=0)
    missed *= new_point_factor(model, space, block, left_out) ** 2
    if model.has_measured_noise or len(points) >= _RUNS_TO_TELL_NOISE * points.values.shape[1]:
        noise = model.noise_variance(points[:500], block).mean(axis=0)
        # The errors' mean square is known only to a standard error, which is no sign of missed variance.
        missed = np.maximum(missed - noise * (1 + np.sqrt(2 / len(model.checked_runs))), 0)
    return float(np.average(np.minimum(missed / block.values.var(axis=0), 1), weights=shares))


def _pick_freeze_indices(values: Array, shares: Array) -> Array:
    """From (surface, 2 + subsets, point, cell) to (surface, first or total, subset).

    Each cell counts by its share on the first surface, and in proportion to its variance on the others.
    """
    values -= values[:, :2].mean(axis=(1, 2), keepdims=True)
    changes = values[:, 2:] - values[:, :1]
    variance = (values[:, :2] ** 2).mean(axis=(1, 2))
    weights = shares / np.maximum(variance[0], 1e-300)
    whole = np.maximum(np.einsum("dk,k->d", variance, weights), 1e-300) * values.shape[2]
    first = np.einsum("dnk,dsnk,k->ds", values[:, 1], changes, weights)
    total = np.einsum("dsnk,dsnk,k->ds", changes, changes, weights) / 2
    return np.stack([first, total], axis=1) / whole[:, None, None]
