"""The error that new points can expect under the inputs' distributions, where the runs left some untested."""

import numpy as np

from gasp.analysis.space import Space
from gasp.emulator.data.geometry import PROBES, probe_points
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel, Moments

# A model this much less sure of new points than of the runs left out has regions that no run tested.
_UNTESTED_RATIO = 2.0


def new_point_factor(model: FittedModel, space: Space, block: Block, left_out: Moments) -> float:
    """The root mean square error at new points, over that of `left_out`.

    New points follow the inputs' distributions if those were given, and are otherwise spread as the runs are.
    """
    y = block.values[model.checked_runs]
    squares = float(((left_out.mean - y) ** 2).mean())
    if not squares:
        return 1.0
    new = model.at(space.sample(PROBES, seed=0)) if space.is_given else probe_points(model.points)
    at_new = model.moments(new, block)
    ratio, factor = at_new.spread_over(left_out), model.error_factor(block, left_out, new, at_new)
    continuous = [
        m for m, spec in enumerate(space.specs) if spec.kind == "continuous" and not space.joint.is_tied[m]
    ]
    untested = max(
        ratio / _UNTESTED_RATIO if space.is_given and ratio > _UNTESTED_RATIO else 0.0,
        model.error_between_levels(block, continuous) / np.sqrt(squares),
    )
    # That is the model's own guess, which is no reason to expect worse than from the runs' mean.
    return max(factor, min(untested, np.sqrt(block.values.var(axis=0).mean() / squares)))
