"""From the errors at the runs left out to the error that new points can expect."""

import numpy as np

from gasp.analysis.space import Space
from gasp.emulator.data.geometry import PROBES, inner_levels, probe_points
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.folds import error_factor, leave_out, spread_ratio
from gasp.emulator.tree.values import Moments

LEVEL = np.array([0.95])
# A model this much less sure of new points than of the runs left out has regions that no run tested.
_UNTESTED_RATIO = 2.0
# However sure the model is between the levels, this share of the error at a level left out remains.
_LEAST_RATIO = 0.1


def new_point_factor(model: FittedModel, space: Space, block: Block, left_out: Moments) -> float:
    """The root mean square error at new points, over that of `left_out`.

    New points follow the inputs' distributions if those were given, and are otherwise spread as the runs are.
    """
    y = block.values[model.checked_runs]
    squares = float(((left_out.mean - y) ** 2).mean())
    if not squares:
        return 1.0
    new = model.at(space.sample(PROBES, seed=0)) if space.is_given else probe_points(model.points)
    at_new = model.moments(new, block, LEVEL)
    ratio, factor = (
        spread_ratio(at_new, left_out),
        error_factor(model.tree, y, left_out, at_new, model.fold_means(new, block)),
    )
    untested = max(
        ratio / _UNTESTED_RATIO if space.is_given and ratio > _UNTESTED_RATIO else 0.0,
        _between_levels(model, space, block) / np.sqrt(squares),
    )
    # That is the model's own guess, which is no reason to expect worse than from the runs' mean.
    return max(factor, min(untested, np.sqrt(block.values.var(axis=0).mean() / squares)))


def _between_levels(model: FittedModel, space: Space, block: Block) -> float:
    """The error between an input's few levels, from leaving out each inner level in turn.

    A single run that is left out has neighbours at its own level, so it tests nothing of that.
    """
    runs, worst = model.points, 0.0
    for m, (spec, column) in enumerate(zip(space.specs, runs.values.T, strict=True)):
        level_of_run, inner = inner_levels(column, np.sort(model.checked_runs))
        if spec.kind != "continuous" or space.joint.is_tied[m] or not len(inner):
            continue
        left_out = leave_out(model.tree, None, runs, level_of_run, block, LEVEL, runs=inner)
        moved = runs[np.random.default_rng(0).integers(len(runs), size=PROBES)]
        moved.values[:, m] = space.sample(PROBES, seed=0)[:, m]
        ratio = spread_ratio(model.moments(moved, block, LEVEL), left_out)
        error = np.sqrt(((left_out.mean - block.values[inner]) ** 2).mean())
        worst = max(worst, float(error) * float(np.clip(ratio, _LEAST_RATIO, 1)))
    return worst
