"""Cross-validation that tuning cannot flatter.

Each run is predicted in closed form from all the runs outside its group, but with parameters and weights
estimated again without the fold it belongs to.
"""

from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Index, Mask
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.tree.distribution import Distribution, Moments
from gasp.emulator.tree.parts import Part
from gasp.emulator.tree.prediction import Prediction, left_out

FOLDS = 8
_KEPT_SITES = 500
_VERY_MANY_GROUPS = 800
_MANY_GROUPS = 200  # with more, half as many folds do as well
# With this many groups for each parameter, refitting moves the error by less than its own sampling error.
_AMPLE_GROUPS_PER_PARAMETER = 30


@dataclass(frozen=True, eq=False)
class Folds:
    of_run: Index
    trees: tuple[Part, ...]


@dataclass(frozen=True, eq=False)
class Selection:
    """How `auto` chose: its folds, and cross-validated NRMSE beside the published model's."""

    folds: Folds | None
    nrmse: float
    published_nrmse: float | None
    pilot_runs: int | None = None  # if it chose on a subset of very many runs


def refit_folds(tree: Part, groups: Index, block: Block, seed: int) -> Folds:
    """Every fold has the tree itself when nothing was tuned, or too little to matter."""
    size, tuned = int(groups.max()) + 1, max(int(leaf.objective.free.sum()) for leaf in tree.leaves())
    # Only a product kernel's parameters are known to settle with many runs; a search for structure may not.
    settles = all(leaf.is_product for leaf in tree.leaves())
    count = min(FOLDS if size <= _MANY_GROUPS else FOLDS // 2, size)
    of_run = (np.random.default_rng(seed).permutation(size) % count)[groups]
    if not tuned or size > max(
        _AMPLE_GROUPS_PER_PARAMETER * tuned, _MANY_GROUPS if settles else _VERY_MANY_GROUPS
    ):
        return Folds(of_run, (tree,) * count)

    def refitted(runs: Mask) -> Part:
        return tree.rebuilt(lambda process, own: process.refitted(own, runs), block)

    return Folds(of_run, tuple(refitted(of_run != fold) for fold in range(count)))


def predict(tree: Part, points: Points, block: Block) -> Distribution:
    return tree.evaluate(lambda process, y: Prediction(process, points, y), block)


def leave_out(tree: Part, points: Points, groups: Index, block: Block, runs: Index) -> Distribution:
    """These `runs`, each without the others of its group, in closed form at the tree's own parameters."""
    return tree.evaluate(lambda process, y: left_out(process, points, runs, groups, y), block)


def release(fold: Part, tree: Part) -> None:
    """With many runs, a factorisation kept for every fold would multiply the memory."""
    for process in set(fold.leaves()) - set(tree.leaves()):
        if len(process.training.first_runs) > _KEPT_SITES:
            process.release()


def in_run_order(pieces: list[Moments], fold_of_run: Index) -> Moments:
    """Each fold's predictions of its own runs, put together."""
    return Moments.joined(pieces, -2).of(np.argsort(np.argsort(fold_of_run, kind="stable")))
