"""Noticing predictions that leave the output's scale, as those of a back-transformed fit can."""

import numpy as np

from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.tree.distribution import LEVEL
from gasp.emulator.tree.folds import predict
from gasp.emulator.tree.parts import Part

# The most that the root mean square sd may be, in sds of the runs; and an interval's reach, in their ranges.
_WIDEST_SD, _FURTHEST_END = 2.0, 10.0


def runs_away(part: Part, probes: Points, block: Block) -> bool:
    """A log turns a modest doubt about where a peak lies into values many times any that was seen."""
    y, at = block.values, predict(part, probes, block).moments(LEVEL, noise=False)
    # A mean that is far out, but sure, is what a product of many inputs gives.
    high, low = np.maximum(at.mean, y.max()), np.minimum(at.mean, y.min())
    reach = max((at.mean + at.above[0] - high).max(), (low - at.mean + at.below[0]).max())
    return bool((at.sd**2).mean() > _WIDEST_SD**2 * y.var(axis=0).mean() or reach > _FURTHEST_END * np.ptp(y))
