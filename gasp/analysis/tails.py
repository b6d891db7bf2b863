"""How much of an output's variance rests on the tails of its inputs, where no run lies."""

from collections.abc import Iterator

import numpy as np

from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.fitted_model import FittedModel

_LONG_TAIL_KURTOSIS = 5.0  # a normal distribution has 3, and a Gumbel 5.4
_NEGLIGIBLE = 0.03
_POINTS, _CELLS, _PANELS = 32, 12, 16


def has_long_tail(nodes: Array, weights: Array) -> bool:
    squares = (nodes - weights @ nodes) ** 2
    return bool(weights @ squares**2 > _LONG_TAIL_KURTOSIS * (weights @ squares) ** 2)


def tail_shares(model: FittedModel, space: Space) -> Array:
    """For each input, the share of the variance that the emulator's change beyond the runs makes up.

    Its doubt there counts too, since an emulator that knows nothing reverts to its trend.
    """
    block, beyond = model.outputs.block(model.outputs.spread(_CELLS)), np.zeros(len(space))
    for m, (spec, runs) in enumerate(zip(space.specs, model.points.values.T, strict=True)):
        if spec.kind != "continuous" or spec.distribution in ("uniform", "loguniform"):
            continue
        nodes, weights = space.quadrature(m, _PANELS)
        for sign, end in ((-1, runs.min()), (1, runs.max())):
            is_beyond = sign * (nodes - end) > 0
            # The other inputs take the values that they have where this one is extreme.
            near = space.survey[np.argsort(-sign * space.survey[:, m])[:_POINTS]]
            points = np.tile(near, (1 + is_beyond.sum(), 1, 1))
            points[..., m] = np.append(end, nodes[is_beyond])[:, None]
            at = model.moments(model.at(points.reshape(-1, len(space))), block, noise=False)
            mean, sd = (values.reshape(len(points), _POINTS, -1) for values in (at.mean, at.sd))
            squares = (mean[1:] - mean[0]) ** 2 + np.maximum(sd[1:] ** 2 - sd[0] ** 2, 0)
            beyond[m] += weights[is_beyond] @ (squares / block.values.var(axis=0)).mean(axis=(1, 2))
    shares = beyond / (1 + beyond.sum())
    return np.where(shares > _NEGLIGIBLE, shares, 0.0)


def tail_warnings(model: FittedModel, space: Space, shares: Array) -> Iterator[str]:
    for m in np.flatnonzero(shares):
        runs = model.points.values[:, m]
        yield (
            f"About {shares[m]:.0%} of the variance of {model.outputs.name!r} rests on the tail of "
            f"{space.names[m]!r} beyond the runs, which go from {runs.min():.4g} to {runs.max():.4g}. The "
            "emulator can only extrapolate there. Add runs further out, give the input a `range`, or analyse "
            "the output's logarithm."
        )
