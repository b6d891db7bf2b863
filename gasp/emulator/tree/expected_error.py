"""From the errors at the runs left out to the error that new points can expect."""

import numpy as np

from gasp.core.arrays import Array, Index
from gasp.emulator.data.coding import Points
from gasp.emulator.data.geometry import PROBES
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.rare_runs import RARE_RUNS
from gasp.emulator.tree.distribution import LEVEL, Moments
from gasp.emulator.tree.folds import leave_out, predict
from gasp.emulator.tree.parts import Part, Widened, walk

# A left-out run lies further from the rest than a new point does, and its fold had fewer runs to learn from.
# The model's own sds overstate that handicap, so this power of their ratio is allowed for, down to the floor.
# The power was set with benchmarks/honesty.py.
_HANDICAP_POWER, _LEAST_ERROR_FACTOR = 0.3, 0.3
# Intervals are widened to hold the larger errors, so the usual one may be down to this share of their sd.
_LEAST_SHARE_OF_SD = 0.5


def between_levels(
    tree: Part, points: Points, block: Block, column: int, level_of_run: Index, inner: Index
) -> tuple[Moments, Moments, float]:
    """The `inner` runs with their level of an input left out, points between its levels, and the error there.

    A single run that is left out has neighbours at its own level, so it tests nothing of that. However sure
    the model is, halving the gaps between so many levels cuts the error by at most two to their number.
    """
    left_out = leave_out(tree, points, level_of_run, block, inner).moments(LEVEL, noise=True)
    rng, levels = np.random.default_rng(0), np.unique(points.values[:, column])
    moved = points[rng.integers(len(points), size=PROBES)]
    moved.values[:, column] = np.interp(rng.random(PROBES), np.linspace(0, 1, len(levels)), levels)
    between = predict(tree, moved, block).moments(LEVEL, noise=True)
    share = np.clip(between.spread_over(left_out), 0.5 ** len(levels), 1)
    return left_out, between, float(share * np.sqrt(((left_out.mean - block.values[inner]) ** 2).mean()))


def error_factor(tree: Part, y: Array, left_out: Moments, at_new_points: Moments, fold_means: Array) -> float:
    """The error at new points that lie among the runs, over the error at the runs left out.

    It is never put below the usual disagreement there between the model and its refitted folds. Nor is it
    put far below the model's own widened doubt, as about a step that every run left out may clear.
    """
    handicap = np.clip(at_new_points.spread_over(left_out) ** _HANDICAP_POWER, _LEAST_ERROR_FACTOR, 1)
    if (y != np.median(y, axis=0)).any(axis=1).mean() * len(at_new_points.mean) < RARE_RUNS:
        handicap = 1.0  # too few of the new points fall where the output varies
    least_square = np.median([((one - at_new_points.mean) ** 2).mean() for one in fold_means])
    if any(isinstance(part, Widened) for part in walk(tree)):
        least_square = max(
            least_square, min(_LEAST_SHARE_OF_SD**2 * (at_new_points.sd**2).mean(), y.var(axis=0).mean())
        )
    return float(max(handicap, np.sqrt(least_square / max(((left_out.mean - y) ** 2).mean(), 1e-300))))
