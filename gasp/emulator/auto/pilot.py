"""`auto` with its model chosen on a pilot subset of the runs.

With more runs than an exact fit can afford, two ways of using the others then compete: exact conditioning on
as many as memory allows, and predicting each point from its nearest runs among them all.
"""

from dataclasses import replace

import numpy as np

from gasp import progress
from gasp.core.arrays import Array, Index
from gasp.core.kernels.product import ProductKernel
from gasp.emulator.auto import tuning
from gasp.emulator.auto.arrangements import tuning_block
from gasp.emulator.auto.extension import Extension
from gasp.emulator.auto.scaling import LEVEL
from gasp.emulator.auto.selection import Contest, contest
from gasp.emulator.auto.stacking import CrossValidated
from gasp.emulator.auto.subsets import Subsets
from gasp.emulator.auto.sweeps import factor_between_levels, lost_spread, swept_inputs, telling_sites
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import held_out_groups, inner_levels, probe_points
from gasp.emulator.data.outputs import Block, Outputs, as_labelled
from gasp.emulator.data.rare_runs import telling_sample
from gasp.emulator.estimation.published import check_runs
from gasp.emulator.estimation.single import fit_process
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import FOLDS, Folds, Selection, leave_out
from gasp.emulator.tree.parts import Part, is_per_cell, walk
from gasp.emulator.tree.process import Process
from gasp.errors import GaspError
from gasp.phrases import joined


def fit_many_runs(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[Part, Selection]:
    check_runs(coding, points, outputs, options, notes)
    subsets = Subsets(coding, points, outputs, every_cell=options.outputs == "separate")
    judge = _Judge(points, outputs, subsets.runs(tuning.EXACT_FIT_SITES), options.seed or 0)

    def pilot_of(sites: int) -> _Pilot:
        return _Pilot(coding, points, outputs, options, subsets, sites, judge)

    # A small pilot does for the neighbours, and shows whether an exact fit is worth its cost.
    is_small = subsets.sites > tuning.EXACT_SITES
    pilot = pilot_of(tuning.PILOT_SITES if is_small else tuning.EXACT_FIT_SITES)
    progress.report("stages", 1, 3)
    near, is_feature_missed = (
        pilot.by_neighbours() if subsets.sites > pilot.affordable_sites else (None, False)
    )
    progress.report("stages", 2, 3)
    results = [near] if near and not pilot.is_lost_between_levels(near) else []
    if not results or pilot.may_beat_exactly(results[0], is_small):
        pilot = pilot_of(tuning.EXACT_FIT_SITES) if is_small else pilot
        exact = list(map(pilot.exactly, pilot.chosen))
        if results and is_feature_missed:
            # A subset without the feature is the more exact everywhere else, and so would win the stack.
            exact = [one for one in exact if pilot.final.error(one) < pilot.final.error(results[0])]
        results += exact
    progress.report("stages", 3, 3)
    tree, selection = pilot.winner(results)
    return tree, replace(selection, pilot_runs=len(pilot.runs))


def fit_few_runs(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[Part, Selection]:
    """Exact for every run, but chosen again on a pilot if they are sweeps that mislead the likelihood."""
    found = contest(coding, points, outputs, options, notes)
    best = found.winner()
    tree, selection = best.part, Selection(best.folds, best.nrmse(found.y), found.published.nrmse(found.y))
    if not (sites := telling_sites(tree, coding, points)):
        return tree, selection
    subsets = Subsets(coding, points, outputs, every_cell=options.outputs == "separate")
    judge = _Judge(points, outputs, subsets.runs(sites), options.seed or 0)
    pilot = _Pilot(coding, points, outputs, options, subsets, sites, judge, misled=found)
    other, its_selection = pilot.winner([pilot.exactly(one, subsets.sites) for one in pilot.chosen])
    if its_selection.nrmse > max(tuning.EXACT_ENOUGH, tuning.CLOSE_ERROR * selection.nrmse):
        return tree, selection  # the pilot has missed something
    swept = joined([*swept_inputs(coding, points)])
    notes.append(
        f"Along the few levels of {swept}, many runs follow from the others. "
        f"So the model was chosen on {len(pilot.runs):,} runs, though it predicts from all. New runs would "
        "tell more between the levels than on them."
    )
    return other, its_selection


class _Pilot:
    """The whole contest on a subset of the sites, and its contenders carried over to the other runs."""

    def __init__(
        self,
        coding: Coding,
        points: Points,
        outputs: Outputs,
        options: Options,
        subsets: Subsets,
        sites: int,
        judge: "_Judge",
        misled: Contest | None = None,
    ) -> None:
        """`misled` is a contest on more sites, if these are a thinning of sweeps."""
        self._coding, self._points, self._outputs, self._options = coding, points, outputs, options
        self._subsets, self._judge, self._sites, self.runs = subsets, judge, sites, subsets.runs(sites)
        self._continuous = [
            column
            for name, column in zip(coding.names, points.values.T, strict=True)
            if name not in coding.categories
        ]
        trial = _pilot_contest(coding, points, outputs, options, self.runs)
        if fewer := telling_sites(trial.winner().part, coding, points[self.runs]):
            self.runs, misled = subsets.runs(fewer), misled or trial
            trial = _pilot_contest(coding, points, outputs, options, self.runs)
        trial = _within(misled, trial) if misled else trial
        in_stack = set(walk(trial.winner().part))
        self._ranked = sorted(trial.contenders, key=lambda one: (one.part not in in_stack, trial.error(one)))
        self.chosen = [one for one in self._ranked if one.part in in_stack]
        #: The same terms, at the judge's runs.
        self.final = replace(trial, y=judge.block.values[judge.runs])
        processes = sum(1 for one in self.chosen for _ in one.part.leaves())
        self.affordable_sites = int(
            np.clip(np.sqrt(tuning.EXACT_ENTRIES / processes), tuning.EXACT_FIT_SITES, tuning.EXACT_SITES)
        )
        for one in trial.contenders:
            for process in one.part.leaves():
                process.release()

    def winner(self, results: list[CrossValidated]) -> tuple[Part, Selection]:
        caution, leader = self.final.caution, min(results, key=self.final.error).part
        if (lost := lost_spread(leader, self._coding, self._points)) > 1:
            between_levels = factor_between_levels(leader, self._points, self._judge.block)
            least = max(caution.least, between_levels, lost**tuning.LOST_SPREAD_POWER)
            caution = replace(caution, least=least)
        best = replace(self.final, contenders=results, caution=caution).winner()
        folds = Folds(self._judge.fold_of_run, best.folds.trees)
        return best.part, Selection(folds, best.nrmse(self.final.y), None)

    def exactly(self, one: CrossValidated, sites: int | None = None) -> CrossValidated:
        subset = self._subsets.runs(sites or self.affordable_sites)
        return self._judge(self._extension(one.part).exact(one.part, subset), one)

    def may_beat_exactly(self, near: CrossValidated, is_small: bool) -> bool:
        """Whether an exact fit to a subset may beat the neighbours. A small pilot's own is a cheap test."""
        if self._subsets.fair_sites > self.affordable_sites:
            return False
        hopeless = tuning.HOPELESS_SUBSET * self.final.error(near)
        return not is_small or self.final.error(self.exactly(self.chosen[0])) < hopeless

    def by_neighbours(self) -> tuple[CrossValidated, bool]:
        """The best fit from nearest runs, and whether it found a feature that the pilot missed."""

        def extended(one: CrossValidated, afresh: bool) -> CrossValidated:
            return self._judge(self._extension(one.part).by_neighbours(one.part, afresh), one)

        local = [one for one in self._ranked if all(leaf.model.kernel.is_local for leaf in one.part.leaves())]
        first = extended(local[0], afresh=False)
        squares = (self.final.errors(first) ** 2).sum(axis=1)
        if squares.max() <= tuning.SURPRISING_ERROR**2 * squares.mean():
            return first, False
        # A few runs show something that the pilot did not. No search revives an input that it took for
        # inert, and a process that passes over runs on a limit cannot learn from them.
        whole = next(one for one in local if all(leaf.rows is None for leaf in one.part.leaves()))
        best = min(first, extended(whole, afresh=True), key=self.final.error)
        return best, best is not first

    def is_lost_between_levels(self, near: CrossValidated) -> bool:
        """Whether the neighbours, with each level of an input left out whole, do far worse than the pilot.

        If the runs lie thick along a few levels, a point's neighbours are all on the nearest one or two. A
        single run that is left out lies on a level too, and shows nothing of the error in between.
        """
        block, judged, leader = self._judge.block, self._judge.runs[: tuning.JUDGED_RUNS], self.chosen[0].part
        for column in self._continuous:
            level_of_run, inner = inner_levels(column, judged)
            if not len(inner) or level_of_run.max() + 1 < tuning.FEWEST_LEVELS:
                continue
            terms = replace(self.final, y=block.values[inner])
            exact = self._extension(leader).exact(leader, self._subsets.runs(self._sites))
            errors = [
                terms.error(
                    replace(
                        near,
                        left_out=leave_out(part, None, self._points, level_of_run, block, LEVEL, runs=inner),
                    )
                )
                for part in (near.part, exact)
            ]
            if errors[0] > tuning.LOST_ERROR * errors[1]:
                return True
        return False

    def _extension(self, part: Part) -> Extension:
        outputs, options = self._outputs, self._options
        block = outputs.block(np.arange(len(outputs.active))) if is_per_cell(part) else tuning_block(outputs)
        return Extension(self._points, block, self.runs, options, _given_noise(options, outputs))


def neighbour_process(coding: Coding, points: Points, y: Array, options: Options) -> Process:
    """The one process that the options describe, predicting from its nearest runs."""
    pilot = Subsets(coding, points, Outputs(as_labelled(y))).runs(tuning.COMPARED_SITES)
    start = fit_process(coding, points[pilot], y[pilot], options, [])
    process = Extension(points, Block(y, np.arange(y.shape[1])), pilot, options).by_neighbours(start)
    assert isinstance(process, Process)
    return process


def _given_noise(options: Options, outputs: Outputs) -> Array | None:
    if not isinstance(options.noise, list):
        return None
    noise = np.reshape(options.noise, (len(outputs.array), -1))
    return noise[:, outputs.active] if noise.shape[1] > 1 else noise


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


def _within(more: Contest, thinned: Contest) -> Contest:
    """Without any kind of kernel or limit that more runs did not show, since a few can fit one by chance."""
    kinds = {ProductKernel, *(type(leaf.model.kernel) for leaf in more.winner().part.leaves())}

    def is_shown(leaf: Process) -> bool:
        return type(leaf.model.kernel) in kinds and (leaf.rows is None or thinned.limit == more.limit)

    kept = [one for one in thinned.contenders if all(map(is_shown, one.part.leaves()))]
    return replace(thinned, contenders=kept, limit=more.limit)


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
        order = order[np.argsort(np.isin(order, pilot), kind="stable")]
        self.runs = telling_sample(outputs, order, tuning.JUDGED_RUNS)
        self.block: Block = outputs.block(outputs.spread(tuning.TUNING_CELLS))

    def __call__(self, part: Part, origin: CrossValidated) -> CrossValidated:
        count = FOLDS // 2
        left_out = leave_out(part, None, self._points, self._groups, self.block, LEVEL, runs=self.runs)
        probed = part.evaluate(lambda process, y: process.predict(self._probes, y, LEVEL, True), self.block)
        folds = Folds(self.fold_of_run[self.runs], (part,) * count)
        return CrossValidated(
            part, folds, left_out, probed, np.array([probed.mean] * count), origin.greatest_weight
        )
