"""`auto` for more runs than an exact fit can afford.

The model is chosen on a pilot subset. Two ways of using the other runs then compete: exact conditioning on
as many as memory allows, and predicting each point from its nearest runs among them all.
"""

from dataclasses import replace

import numpy as np

from gasp import progress
from gasp.core.arrays import Array, Index
from gasp.emulator.auto import tuning
from gasp.emulator.auto.arrangements import tuning_block
from gasp.emulator.auto.extension import Extension
from gasp.emulator.auto.scaling import LEVEL
from gasp.emulator.auto.selection import Contest, contest
from gasp.emulator.auto.stacking import CrossValidated
from gasp.emulator.auto.subsets import Subsets
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import held_out_groups, probe_points
from gasp.emulator.data.outputs import Block, Outputs, as_labelled
from gasp.emulator.estimation.published import check_runs
from gasp.emulator.estimation.single import fit_process
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import FOLDS, Folds, Selection, leave_out
from gasp.emulator.tree.parts import Part, is_per_cell, walk
from gasp.emulator.tree.process import Process
from gasp.errors import GaspError


def fit_many_runs(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[Part, Selection]:
    check_runs(coding, points, outputs, options, notes)
    subsets = Subsets(coding, points, outputs, every_cell=options.outputs == "separate")
    pilot = subsets.runs(tuning.PILOT_SITES)
    trial = _pilot_contest(coding, points, outputs, options, pilot)
    progress.report("stages", 1, 3)
    in_stack = set(walk(trial.winner().part))
    ranked = sorted(trial.contenders, key=lambda one: (one.part not in in_stack, trial.error(one)))
    judge = _Judge(points, outputs, pilot, options.seed or 0)

    def extension(one: CrossValidated) -> Extension:
        every = is_per_cell(one.part)
        block = outputs.block(np.arange(len(outputs.active))) if every else tuning_block(outputs)
        return Extension(points, block, pilot, options)

    chosen = [one for one in ranked if one.part in in_stack]
    processes = sum(len(list(one.part.leaves())) for one in chosen)
    affordable = int(
        np.clip(np.sqrt(tuning.EXACT_ENTRIES / processes), tuning.EXACT_FIT_SITES, tuning.EXACT_SITES)
    )
    subset, results = subsets.runs(affordable), []
    if subsets.sites > affordable:
        local = next(one for one in ranked if all(leaf.model.kernel.is_local for leaf in one.part.leaves()))
        results.append(judge(extension(local).by_neighbours(local.part), local))
    progress.report("stages", 2, 3)
    final = replace(trial, y=judge.block.values[judge.runs])
    if not results or final.error(
        judge(extension(chosen[0]).exact(chosen[0].part, subset), chosen[0])
    ) < tuning.HOPELESS_SUBSET * final.error(results[0]):
        refined_on = subsets.runs(tuning.EXACT_FIT_SITES)
        results += [judge(extension(one).exact(one.part, subset, refined_on), one) for one in chosen]
    progress.report("stages", 3, 3)
    best = replace(final, contenders=results).winner()
    folds = Folds(judge.fold_of_run, best.folds.trees)
    return best.part, Selection(folds, best.nrmse(final.y), None, len(pilot))


def neighbour_process(coding: Coding, points: Points, y: Array, options: Options) -> Process:
    """The one process that the options describe, predicting from its nearest runs."""
    pilot = Subsets(coding, points, Outputs(as_labelled(y))).runs(tuning.COMPARED_SITES)
    start = fit_process(coding, points[pilot], y[pilot], options, [])
    process = Extension(points, Block(y, np.arange(y.shape[1])), pilot, options).by_neighbours(start)
    assert isinstance(process, Process)
    return process


def _pilot_contest(
    coding: Coding, points: Points, outputs: Outputs, options: Options, pilot: Index
) -> Contest:
    if isinstance(options.noise, list):
        options = options.model_copy(update={"noise": [options.noise[run] for run in pilot]})
    own = Outputs(outputs.array.isel(run=pilot), (outputs.mean.copy(), outputs.variance.copy()))
    found = contest(coding, points[pilot], own, options, [])  # its notes would count the pilot's rows
    if len(lost := np.setdiff1d(outputs.active, own.active)):
        raise GaspError(
            f"{outputs.describe_cell(lost[0])} cannot be fitted with these options. Fit it alone to see why."
        )
    return found


class _Judge:
    """Leaves out a sample of the runs, from outside the pilot as far as possible, at fixed parameters.

    Among so many runs, no one of them moves the parameters.
    """

    def __init__(self, points: Points, outputs: Outputs, pilot: Index, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._points, self._probes, self._groups = (
            points,
            probe_points(points),
            held_out_groups(points.values),
        )
        self.fold_of_run = (rng.permutation(self._groups.max() + 1) % (FOLDS // 2))[self._groups]
        order = rng.permutation(len(points))
        self.runs = np.sort(order[np.argsort(np.isin(order, pilot), kind="stable")[: tuning.JUDGED_RUNS]])
        self.block: Block = outputs.block(outputs.spread(tuning.TUNING_CELLS))

    def __call__(self, part: Part, origin: CrossValidated) -> CrossValidated:
        count = FOLDS // 2
        left_out = leave_out(part, None, self._points, self._groups, self.block, LEVEL, runs=self.runs)
        probed = part.evaluate(lambda process, y: process.predict(self._probes, y, LEVEL, True), self.block)
        folds = Folds(self.fold_of_run[self.runs], (part,) * count)
        return CrossValidated(
            part, folds, left_out, probed, np.array([probed.mean] * count), origin.greatest_weight
        )
