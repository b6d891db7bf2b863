"""`auto`: candidates are sought on all the runs, or on a pilot subset of them, and then stacked.

A pilot serves runs that are too many for an exact fit, and sweeps whose runs mislead the likelihood. Its
candidates are carried over to the other runs: exactly, as far as memory allows, or through each point's
nearest runs.
"""

from dataclasses import dataclass, replace

import numpy as np

from gasp import progress
from gasp.core.arrays import Array, Index
from gasp.core.kernels.blocks import Local
from gasp.core.kernels.product import ProductKernel
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates.arrangements import is_table, tuning_block
from gasp.emulator.auto.cross_validation import Candidate, CrossValidation
from gasp.emulator.auto.neighbours import by_neighbours
from gasp.emulator.auto.selection import candidates
from gasp.emulator.auto.stacking import stacked
from gasp.emulator.auto.subsets import Subsets, has_many_runs
from gasp.emulator.auto.sweeps import sweeps, swept_inputs, thinned_size
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.data.rare_runs import telling_sample
from gasp.emulator.data.transform import Transform
from gasp.emulator.estimation.published import check_runs
from gasp.emulator.options import Options
from gasp.emulator.tree.expected_error import error_factor
from gasp.emulator.tree.folds import Selection, leave_out
from gasp.emulator.tree.parts import Part, is_limit, is_per_cell, walk
from gasp.emulator.tree.process import Process
from gasp.errors import GaspError
from gasp.phrases import joined


def fit_automatically(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[Part, Selection]:
    if has_many_runs(points.values, options):
        check_runs(coding, points, outputs, options, notes)
        found = _Pilot(coding, points, outputs, options).for_many_runs()
        return found.best.part, found.selection
    found = _Stacked.of(coding, points, outputs, options, notes)
    if outputs.has_mixed_units and not is_table(outputs) and not options.outputs:
        notes += _neglected(found, outputs)
    if not (sites := thinned_size(found.best.part, coding, points)):
        return found.best.part, found.selection
    thinned = _Pilot(coding, points, outputs, options).for_sweeps(found, sites)
    if thinned.score > max(tuning.EXACT_ENOUGH, found.score):
        return found.best.part, found.selection  # the pilot has missed something
    notes.append(
        f"Along the few levels of {joined([*swept_inputs(coding, points)])}, many runs follow from the "
        f"others. So the model was chosen on {thinned.selection.pilot_runs:,} runs, though it predicts "
        "from all. New runs would tell more between the levels than on them."
    )
    return thinned.best.part, replace(thinned.selection, pilot_runs=None)


@dataclass(frozen=True)
class _Stacked:
    best: Candidate
    selection: Selection
    ranked: list[Part]  # the candidates, with those that are in the stack first
    limit: Transform | None
    check: CrossValidation

    @staticmethod
    def of(
        coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
    ) -> "_Stacked":
        check = CrossValidation(points, outputs, options.seed or 0)
        found, limit, published = candidates(check, coding, outputs, options, notes)
        return _Stacked.among(found, check, coding, limit, published)

    @staticmethod
    def among(
        found: list[Candidate],
        check: CrossValidation,
        coding: Coding,
        limit: Transform | None,
        published: Candidate | None = None,
    ) -> "_Stacked":
        ranked = [one.part for one in sorted(found, key=lambda one: check.score(one.left_out))]
        best = stacked(found, check, limit, coding)
        factor = error_factor(best.part, check.y, best.left_out.run, best.probed.run, best.fold_means)

        def nrmse(one: Candidate) -> float:
            squares = ((one.left_out.mean - check.y) ** 2).mean()
            return factor * float(np.sqrt(squares / check.y.var(axis=0).mean()))

        selection = Selection(best.folds, nrmse(best), nrmse(published) if published else None)
        used = set(walk(best.part))
        return _Stacked(best, selection, sorted(ranked, key=lambda part: part not in used), limit, check)

    @property
    def score(self) -> float:
        return self.check.score(self.best.left_out)

    @property
    def used(self) -> list[Part]:
        return [part for part in self.ranked if part in set(walk(self.best.part))]


def _neglected(found: _Stacked, outputs: Outputs) -> list[str]:
    """Columns that are too many for an emulator each share one, which may suit a few of them badly."""
    errors = np.sqrt((found.check.errors(found.best.left_out) ** 2).mean(axis=0))
    columns = found.check.block.columns[
        errors > max(tuning.SURPRISING_ERROR * np.median(errors), tuning.ALL_BUT_EXACT)
    ]
    names = [outputs.describe_cell(cell) for cell in outputs.active[columns]]
    return [
        f"These {len(outputs.active):,} outputs share one emulator, which predicts {joined(names, 5)} far "
        "worse than the others. Fit those alone, or set `outputs: separate`."
    ][: len(names)]


class _Pilot:
    def __init__(self, coding: Coding, points: Points, outputs: Outputs, options: Options) -> None:
        self._coding, self._points, self._outputs, self._options = coding, points, outputs, options
        self._subsets = Subsets(coding, points, outputs, every_cell=options.outputs == "separate")
        self._runs: Index = np.arange(len(points))

    def for_sweeps(self, misled: _Stacked, sites: int) -> _Stacked:
        parts, check = self._thinned(misled, sites), self._check()
        return self._stack(
            [check(self._extended(part, self._subsets.sites)) for part in parts], check, misled.limit
        )

    def for_many_runs(self) -> _Stacked:
        subsets = self._subsets
        found = self._search(tuning.EXACT_FIT_SITES // (2 if subsets.sites > tuning.EXACT_SITES else 1))
        fewer = thinned_size(found.best.part, self._coding, self._points[self._runs])
        parts = self._thinned(found, fewer) if fewer else found.used
        for process in (process for part in found.ranked for process in part.leaves()):
            process.release()
        progress.report("stages", 1, 3)
        processes, check = sum(1 for part in parts for _ in part.leaves()), self._check()
        affordable = int(
            np.clip(np.sqrt(tuning.EXACT_ENTRIES / processes), tuning.EXACT_FIT_SITES, tuning.EXACT_SITES)
        )
        near, most = (
            self._by_neighbours(parts + found.ranked, check) if subsets.sites > affordable else (None, np.inf)
        )
        progress.report("stages", 2, 3)
        exact = [self._extended(part, affordable) for part in parts]
        results = [near] if near and not self._is_lost_between_levels(near.part, exact[0], check) else []
        if not results or subsets.fair_sites <= affordable:
            results += [one for one in map(check, exact) if not results or check.score(one.left_out) < most]
        progress.report("stages", 3, 3)
        return self._stack(results, check, found.limit)

    def _search(self, sites: int) -> _Stacked:
        runs = self._runs = self._subsets.runs(sites)
        options, outputs = self._options, self._outputs
        if isinstance(options.noise, list):
            options = options.model_copy(update={"noise": [options.noise[run] for run in runs]})
        own = Outputs(outputs.array.isel(run=runs), (outputs.mean.copy(), outputs.variance.copy()))
        # Its notes are dropped, since they would count its own rows.
        found = _Stacked.of(self._coding, self._points[runs], own, options, [])
        if len(lost := np.setdiff1d(outputs.active, own.active)):
            cell = outputs.describe_cell(lost[0])
            raise GaspError(f"{cell} cannot be fitted with these options. Fit it alone to see why.")
        return found

    def _thinned(self, misled: _Stacked, sites: int) -> list[Part]:
        """With no kind of kernel or limit that more runs did not show, since a few may fit one by chance."""
        thinned = self._search(sites)
        kinds = {type(leaf.model.kernel) for part in misled.used for leaf in part.leaves()} | {ProductKernel}

        def is_shown(leaf: Process) -> bool:
            return type(leaf.model.kernel) in kinds and (leaf.rows is None or thinned.limit == misled.limit)

        shown = [part for part in thinned.ranked if all(map(is_shown, part.leaves()))]
        parts = [part for part in shown if part in thinned.used] or shown[:1]
        return (
            parts
            if thinned.limit == misled.limit
            else [part.part if is_limit(part) else part for part in parts]
        )

    def _check(self) -> CrossValidation:
        """At a sample of the runs, from outside the pilot as far as possible."""
        seed = self._options.seed or 0
        order = np.random.default_rng(seed).permutation(len(self._points))
        order = order[np.argsort(np.isin(order, self._runs), kind="stable")]
        runs = telling_sample(self._outputs, order, tuning.JUDGED_RUNS)
        return CrossValidation(self._points, self._outputs, seed, runs)

    def _stack(self, found: list[Candidate], check: CrossValidation, limit: Transform | None) -> _Stacked:
        result = _Stacked.among(found, check, self._coding, limit)
        return replace(result, selection=replace(result.selection, pilot_runs=len(self._runs)))

    def _extended(self, part: Part, sites: int, afresh: bool | None = None) -> Part:
        """Conditioned on so many sites; and if `afresh` is given, predicting from the nearest of them."""
        outputs, subset, given = self._outputs, self._subsets.runs(sites), self._options.noise

        def extend(process: Process, block: Block) -> Process:
            noise: Array | None = None
            if isinstance(given, list):
                table = np.reshape(given, (len(block.values), -1))
                noise = table[:, outputs.active[block.columns[0]] if table.shape[1] > 1 else 0]
            process = process.extended(self._points, block.values, self._runs, subset, noise)
            return process if afresh is None else by_neighbours(process, block.values, self._options, afresh)

        block = outputs.block(np.arange(len(outputs.active))) if is_per_cell(part) else tuning_block(outputs)
        return part.rebuilt(extend, block, self._runs)

    def _by_neighbours(self, parts: list[Part], check: CrossValidation) -> tuple[Candidate, float]:
        """The best fit from nearest runs, and the worst score at which an exact one may join it."""
        local = [
            part for part in parts if all(isinstance(leaf.model.kernel, Local) for leaf in part.leaves())
        ]
        first = check(self._extended(local[0], self._subsets.sites, afresh=False))
        squares = (check.errors(first.left_out) ** 2).sum(axis=1)
        if squares.max() <= tuning.SURPRISING_ERROR**2 * squares.mean():
            return first, np.inf
        # A few runs show something that the pilot did not. No search revives an input that it took for
        # inert, and a process that passes over runs on a limit cannot learn from them.
        whole = next((part for part in local if all(leaf.rows is None for leaf in part.leaves())), local[0])
        second = check(self._extended(whole, self._subsets.sites, afresh=True))
        best = min(first, second, key=lambda one: check.score(one.left_out))
        # A subset without the feature is the more exact everywhere else, and so would win the stack.
        return best, check.score(best.left_out)

    def _is_lost_between_levels(self, near: Part, exact: Part, check: CrossValidation) -> bool:
        """Whether the neighbours do worse than the exact fit, with each level of an input left out whole.

        If the runs lie thick along a few levels, a point's neighbours are all on the nearest one or two. A
        single run that is left out lies on a level too, and shows nothing of the error in between.
        """
        for _, level_of_run, inner in sweeps(self._coding, self._points, check.runs[: tuning.JUDGED_RUNS]):
            means = (
                leave_out(part, self._points, level_of_run, check.block, inner).mean for part in (near, exact)
            )
            by_near, by_exact = (
                (((mean - check.block.values[inner]) / check.scale) ** 2).mean() for mean in means
            )
            if level_of_run.max() + 1 >= tuning.FEWEST_LEVELS and by_near > by_exact:
                return True
        return False
