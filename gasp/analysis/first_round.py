"""Telling dependence that later runs brought from dependence of the inputs.

Runs that are added where an emulator needs them may crowd along a front or in a corner. That leaves nothing
untested if the first runs filled the space. Runs carry no mark of their round, so only their order can tell.
"""

import numpy as np
from scipy import stats

from gasp.analysis.dependence import Dependence, dependences
from gasp.core.arrays import Array

_FEWEST, _SIZES_TRIED = 8, 150
_UNCORRELATED = 0.3
# The Cramér–von Mises statistic is about 1/(6n) in a Latin hypercube of n runs, and 1/6 in a random sample.
_STRATIFIED = 0.03
_CHANCE = 1e-4


def came_later(dependence: Dependence, runs: Array, continuous: list[Array]) -> bool:
    """Whether the runs begin with a design that is free of this dependence, and by more than luck.

    `continuous` holds the runs' values of each continuous input, on the scale of its probability.
    """
    involved = runs[:, list(dependence.inputs)]
    if len(runs) * 0.8 < _FEWEST or len(dependence.inputs) < 2:
        return False
    thirds = (stats.rankdata(involved[:, :2], axis=0) - 0.5) * 3 // len(runs)
    cells = (3 * thirds[:, 0] + thirds[:, 1]).astype(int)
    for size in np.unique(np.geomspace(_FEWEST, 0.8 * len(runs), _SIZES_TRIED).astype(int)):
        is_designed = continuous and np.mean([_unevenness(one[:size]) for one in continuous]) < _STRATIFIED
        if (is_designed or _changes_after(cells, size)) and _is_independent(involved[:size]):
            return True
    return False


def _unevenness(probabilities: Array) -> float:
    count = len(probabilities)
    return float(1 / (12 * count) + ((np.sort(probabilities) - (np.arange(count) + 0.5) / count) ** 2).sum())


def _changes_after(cells: Array, size: int) -> bool:
    """Whether the first runs reach every cell of a 3 × 3 table, and the later ones lie otherwise."""
    counts = np.array([np.bincount(part, minlength=9) for part in (cells[:size], cells[size:])])
    return bool(counts[0].all() and stats.chi2_contingency(counts).pvalue < _CHANCE)


def _is_independent(runs: Array) -> bool:
    if not np.ptp(runs, axis=0).all():
        return False
    correlations = np.corrcoef(stats.rankdata(runs, axis=0).T) - np.eye(runs.shape[1])
    return bool(np.abs(correlations).max() < _UNCORRELATED) and not dependences(runs)
