"""Cross-validation that tuning cannot flatter.

Each run is predicted from all the other sites in closed form, but with parameters and weights estimated
again without the fold it belongs to.
"""

from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array, Index
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.training import sites_of
from gasp.emulator.tree.parts import Part
from gasp.emulator.tree.values import Moments

FOLDS = 8
_MANY_SITES = 200  # with more, half as many folds do as well
# With this many sites for each parameter, refitting moves the error by less than its own sampling error.
AMPLE_SITES_PER_PARAMETER = 30


@dataclass(frozen=True, eq=False)
class Folds:
    of_run: Index
    trees: tuple[Part, ...]


@dataclass(frozen=True, eq=False)
class Selection:
    """How `auto` chose: its folds, and cross-validated NRMSE beside the published model's."""

    folds: Folds | None
    nrmse: float
    published_nrmse: float


def refit_folds(tree: Part, points: Points, block: Block, seed: int) -> Folds | None:
    """None when nothing was tuned, or too little to matter."""
    site_of_run = sites_of(points.values)
    sites, tuned = int(site_of_run.max()) + 1, max(int(leaf.objective.free.sum()) for leaf in tree.leaves())
    if not tuned or sites > max(AMPLE_SITES_PER_PARAMETER * tuned, _MANY_SITES):
        return None
    count = min(FOLDS if sites <= _MANY_SITES else FOLDS // 2, sites)
    of_run = (np.random.default_rng(seed).permutation(sites) % count)[site_of_run]
    return Folds(of_run, tuple(tree.refitted(block, of_run != fold)[0] for fold in range(count)))


def leave_out(tree: Part, folds: Folds | None, points: Points, block: Block, levels: Array) -> Moments:
    def closed_form(part: Part, runs: Index) -> Moments:
        return part.evaluate(lambda process, y: process.leave_one_out(points, runs, y, levels), block)

    if folds is None:
        return closed_form(tree, np.arange(len(points)))
    mean, sd = np.empty((2, *block.values.shape))
    below, above = np.empty((2, len(levels), *mean.shape))
    for fold, part in enumerate(folds.trees):
        runs = np.flatnonzero(folds.of_run == fold)
        moments = closed_form(part, runs)
        mean[runs], sd[runs], below[:, runs], above[:, runs] = (
            moments.mean,
            moments.sd,
            moments.below,
            moments.above,
        )
        if len(points) > _MANY_SITES:  # a factorisation kept for every fold would multiply the memory
            for process in part.leaves():
                process.release()
    return Moments(mean, sd, below, above, moments.z)
