"""Cross-validation that tuning cannot flatter.

Each run is predicted in closed form from all the runs outside its group, but with parameters and weights
estimated again without the fold it belongs to.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array, Index
from gasp.core.kernels.regimes import RegimeKernel
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.rare_runs import RARE_RUNS
from gasp.emulator.tree.parts import Part
from gasp.emulator.tree.process import Process
from gasp.emulator.tree.values import Moments

FOLDS = 8
# With fewer independent runs, intervals that truly hold 75% pass for 95% too often.
FEWEST_TO_TELL = 20
_KEPT_SITES = 500
_VERY_MANY_GROUPS = 800
_MANY_GROUPS = 200  # with more, half as many folds do as well
# With this many groups for each parameter, refitting moves the error by less than its own sampling error.
_AMPLE_GROUPS_PER_PARAMETER = 30
# A left-out run lies further from the rest than a new point does, and its fold had fewer runs to learn from.
# The model's own sds overstate that handicap, so this power of their ratio is allowed for, down to the floor.
# The power was set with benchmarks/honesty.py.
_HANDICAP_POWER, _LEAST_ERROR_FACTOR = 0.3, 0.3
# A step's sd allows for a boundary anywhere between the nearest runs; its error is about this share of that.
_STEP_ERROR_SHARE = 0.5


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
    settles = all(leaf.model.kernel.is_separable for leaf in tree.leaves())
    count = min(FOLDS if size <= _MANY_GROUPS else FOLDS // 2, size)
    of_run = (np.random.default_rng(seed).permutation(size) % count)[groups]
    if not tuned or size > max(
        _AMPLE_GROUPS_PER_PARAMETER * tuned, _MANY_GROUPS if settles else _VERY_MANY_GROUPS
    ):
        return Folds(of_run, (tree,) * count)
    return Folds(of_run, tuple(tree.refitted(block, of_run != fold)[0] for fold in range(count)))


def leave_out(
    tree: Part,
    folds: Folds | None,
    points: Points,
    groups: Index,
    block: Block,
    levels: Array,
    visit: Callable[[Part], object] = id,
    runs: Index | None = None,
) -> Moments:
    """These `runs`, or all. Without `folds`, at the tree's own parameters.

    `visit` sees each fold's tree while it is factorised.
    """
    runs = np.arange(len(points)) if runs is None else runs

    def closed_form(part: Part, runs: Index) -> Moments:
        return part.evaluate(lambda process, y: process.leave_out(points, runs, groups, y, levels), block)

    if folds is None:
        return closed_form(tree, runs)
    pieces = []
    for fold, part in enumerate(folds.trees):
        pieces.append(closed_form(part, runs[folds.of_run[runs] == fold]))
        visit(part)
        release(part, tree)
    return in_run_order(pieces, folds.of_run[runs])


def release(fold: Part, tree: Part) -> None:
    """With many runs, a factorisation kept for every fold would multiply the memory."""
    for process in set(fold.leaves()) - set(tree.leaves()):
        if len(process.training.first_runs) > _KEPT_SITES:
            process.release()


def in_run_order(pieces: list[Moments], fold_of_run: Index) -> Moments:
    """Each fold's predictions of its own runs, put together."""
    mean, sd, below, above = (
        np.concatenate([getattr(piece, name) for piece in pieces], axis=-2)
        for name in ("mean", "sd", "below", "above")
    )
    return Moments(mean, sd, below, above, pieces[0].z).of(np.argsort(np.argsort(fold_of_run, kind="stable")))


def spread_ratio(at_new_points: Moments, left_out: Moments) -> float:
    """How much less sure, or how much surer, the model is of new points than of the runs left out."""
    return float(np.sqrt((at_new_points.sd**2).mean() / max((left_out.sd**2).mean(), 1e-300)))


def error_factor(tree: Part, y: Array, left_out: Moments, at_new_points: Moments, fold_means: Array) -> float:
    """The error at new points that lie among the runs, over the error at the runs left out.

    It is never put below the usual disagreement there between the model and its refitted folds. Nor does it
    trust the runs about a step, which every one of them may clear while new points fall on its wrong side.
    """
    handicap = np.clip(spread_ratio(at_new_points, left_out) ** _HANDICAP_POWER, _LEAST_ERROR_FACTOR, 1)
    if (y != np.median(y, axis=0)).any(axis=1).mean() * len(at_new_points.mean) < RARE_RUNS:
        handicap = 1.0  # too few of the new points fall where the output varies
    least_square = np.median([((one - at_new_points.mean) ** 2).mean() for one in fold_means])
    if terms := max(map(_terms_of_a_step, tree.leaves())):
        # A boundary that sorts every run misplaces about half as many new ones as it has terms.
        misses = terms / 2 * np.ptp(y) ** 2 / len(y)
        least_square = max(least_square, min(_STEP_ERROR_SHARE**2 * (at_new_points.sd**2).mean(), misses))
    return float(max(handicap, np.sqrt(least_square / max(((left_out.mean - y) ** 2).mean(), 1e-300))))


def _terms_of_a_step(process: Process) -> int:
    kernel = process.model.kernel
    if isinstance(kernel, RegimeKernel) and kernel.is_a_step(process.training.sites.x):
        return int(np.count_nonzero(kernel.boundary))
    return 0
