"""Samples of very many runs, for an output that has the same value in nearly all of them."""

import numpy as np

from gasp.core.arrays import Index
from gasp.emulator.data.outputs import Outputs

#: A sample with fewer runs off an output's usual value tells too little of them.
RARE_RUNS = 30
_SEPARATE_CELLS = 48


def unusual_places(outputs: Outputs, order: Index) -> Index:
    """Where in this `order` of the runs the first few come that are off the usual value.

    That is done for each of a few outputs, but for a field as a whole.
    """
    y = outputs.block(outputs.spread(_SEPARATE_CELLS)).values[order]
    is_unusual = y != np.median(y, axis=0)
    if len(outputs.active) > _SEPARATE_CELLS:
        is_unusual = is_unusual.any(axis=1, keepdims=True)
    return np.unique(np.concatenate([np.flatnonzero(column)[:RARE_RUNS] for column in is_unusual.T]))


def telling_sample(outputs: Outputs, order: Index, least: int) -> Index:
    """The first runs in `order`, sorted: the `least` number, or as many as it takes to show the rare ones."""
    places = unusual_places(outputs, order)
    return np.sort(order if len(places) < RARE_RUNS else order[: max(least, places[-1] + 1)])
