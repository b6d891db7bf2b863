"""The `auto` emulator: contenders, cross-validated and stacked."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from gasp.core.arrays import Array
from gasp.core.kernels.product import RATE
from gasp.core.kernels.radial import RadialKernel
from gasp.core.kernels.regimes import RegimeKernel
from gasp.emulator.auto import heuristics, tuning
from gasp.emulator.auto.arrangements import arrangements, is_table, tuning_block
from gasp.emulator.auto.censoring import fit_censored
from gasp.emulator.auto.other_kernels import other_kernels
from gasp.emulator.auto.scaling import LEVEL, Caution
from gasp.emulator.auto.stacking import CrossValidated, stacked
from gasp.emulator.auto.sweeps import factor_between_levels, lost_spread
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import held_out_groups, is_gridded, is_on_a_shell, probe_points
from gasp.emulator.data.outputs import Outputs
from gasp.emulator.data.transform import Transform
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import leave_out, refit_folds
from gasp.emulator.tree.parts import Part, has_cliff
from gasp.emulator.tree.process import Process
from gasp.emulator.tree.runaway import runs_away
from gasp.emulator.tree.values import Mean
from gasp.errors import GaspError


@dataclass(frozen=True)
class Contest:
    """The cross-validated contenders, and the terms on which they are stacked."""

    contenders: list[CrossValidated]
    published: CrossValidated
    y: Array
    is_table: bool
    limit: Transform | None
    caution: Caution

    @property
    def _scale(self) -> Array:
        """A table's columns may be in different units; a field's cells are in the same."""
        return self.y.std(axis=0) if self.is_table else np.sqrt(self.y.var(axis=0).mean())

    def winner(self) -> CrossValidated:
        return stacked(self.contenders, self.y, self._scale, self.limit, self.caution)

    def errors(self, one: CrossValidated) -> Array:
        mean = self.limit.inverse(one.left_out.mean) if self.limit else one.left_out.mean
        return (mean - self.y) / self._scale

    def error(self, one: CrossValidated) -> float:
        return float(np.sqrt((self.errors(one) ** 2).mean()))


def contest(coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]) -> Contest:
    parts, published = arrangements(coding, points, outputs, options, notes)
    check = _CrossValidation(points, outputs, options.seed or 0)
    y, is_single = check.block.values, len(outputs.active) == 1
    results = [check(part) for part in parts]
    baseline = next((result for result in results if result.part is published), None) or check(published)
    # On a grid, a run that is left out has neighbours at each of its levels, which new points have not.
    # Its errors can neither vouch for a richer kernel nor narrow the intervals.
    on_grid = all(is_gridded(column) for column in points.values.T)
    if is_single and not (on_grid or options.outputs or options.components):
        results += _promising(partial(other_kernels, parts[0], coding, y, options), results, check)
    limit = heuristics.limits(y) if is_single and options.transform is None else None
    if limit and not any(leaf.training.has_repeats or leaf.model.known_noise for leaf in published.leaves()):
        results += map(check, fit_censored(coding, points, y, options, limit))
    is_lost = min(one.left_out_nrmse(y) for one in results) > tuning.NO_BETTER_THAN_MEAN
    if (
        is_lost
        and isinstance(published, Process)
        and len(published.training.first_runs) >= tuning.LEAST_SITES
    ):
        cautious = check(_cautious(published, check.probes))
        results.append(replace(cautious, greatest_weight=tuning.CAUTIOUS_WEIGHT))
    # The few runs near a cliff cannot show that the doubt about it is too great.
    may_jump = any(has_cliff(one.part) for one in results)
    leader = min(results, key=lambda one: one.left_out_nrmse(y)).part
    between_levels = factor_between_levels(leader, points, check.block)
    caution = Caution(
        least=max(
            1.0 if on_grid or may_jump else tuning.LEAST_FACTOR,
            between_levels and max(between_levels, lost_spread(leader, coding, points)),
        ),
        scarcity=max(1.0, tuning.RUNS_PER_INPUT * len(coding.names) / len(points)),
    )
    return Contest(results, baseline, y, is_table(outputs), limit, caution)


class _CrossValidation:
    """Puts every contender through the same folds, cells and probe points."""

    def __init__(self, points: Points, outputs: Outputs, seed: int) -> None:
        self.points, self.probes = points, probe_points(points)
        self.block = outputs.block(outputs.spread(tuning.JUDGING_CELLS))
        self._groups, self._tuning_cells, self._seed = (
            held_out_groups(points.values),
            tuning_block(outputs),
            seed,
        )

    def __call__(self, part: Part) -> CrossValidated:
        probes, block, fold_means = self.probes, self.block, []

        def probe(tree: Part) -> None:
            fold_means.append(tree.evaluate(lambda process, y: Mean(process.mean(probes, y)), block).mean)

        folds = refit_folds(part, self._groups, self._tuning_cells, self._seed)
        left_out = leave_out(part, folds, self.points, self._groups, block, LEVEL, probe)
        probed = part.evaluate(lambda process, y: process.predict(probes, y, LEVEL, True), block)
        return CrossValidated(part, folds, left_out, probed, np.array(fold_means))

    def quick_nrmse(self, part: Part) -> float:
        """At the part's own parameters, which flatters it."""
        y, left_out = self.block.values, leave_out(part, None, self.points, self._groups, self.block, LEVEL)
        return float(np.sqrt(((left_out.mean - y) ** 2).mean() / y.var(axis=0).mean()))


def _promising(
    search: Callable[[Callable[[Part], float]], Iterator[Part]],
    known: list[CrossValidated],
    check: _CrossValidation,
) -> list[CrossValidated]:
    """The parts found whose quick error gives them a chance against the `known` ones, cross-validated.

    The search ends once any model is exact enough.
    """
    y = check.block.values
    found: list[CrossValidated] = []
    # With few runs the folds think too little of a rich product rival, as its own quick error then shows.
    hopeless = min(
        tuning.HOPELESS_ERROR * min(one.left_out_nrmse(y) for one in known),
        tuning.HOPELESS_QUICK_ERROR * check.quick_nrmse(known[0].part),
    )

    def shortfall(part: Part) -> float:
        return check.quick_nrmse(part) / (hopeless + 1e-300)

    parts = search(shortfall)
    with suppress(GaspError):  # a matrix that no jitter mends ends this search, but not the fit
        while min(one.left_out_nrmse(y) for one in known + found) > tuning.EXACT_ENOUGH:
            if (part := next(parts, None)) is None:
                break
            if shortfall(part) < 1 and not runs_away(part, check.probes, check.block):
                found.append(_hedged(check(part), y, is_on_a_shell(check.points, check.probes)))
    return found


def _hedged(result: CrossValidated, y: Array, on_a_shell: bool) -> CrossValidated:
    """On a shell, a sum of squares is linear in the inputs, so a direction or a plane can pass for a sphere.

    No run that is left out can tell the two apart, unless the fit is all but exact.
    """
    kernel = next(result.part.leaves()).model.kernel
    is_oblique = isinstance(kernel, RegimeKernel) or (
        isinstance(kernel, RadialKernel) and kernel.directions.size
    )
    if on_a_shell and is_oblique and result.left_out_nrmse(y) > tuning.ALL_BUT_EXACT:
        return replace(result, greatest_weight=tuning.OBLIQUE_WEIGHT_ON_A_SHELL)
    return result


def _cautious(published: Process, probes: Points) -> Process:
    """Passes through the runs and reverts to their mean in between, so it can be little worse than that."""
    spacing = np.median(cdist(published.locate(probes)[0], published.training.sites.x).min(axis=1))
    kernel = published.model.product_kernel.with_row(
        RATE, -np.log(tuning.CAUTIOUS_RANGE * max(spacing, 1e-3))
    )
    held = replace(published.objective, lower=published.objective.upper)
    return replace(published, model=replace(published.model, kernel=kernel), objective=held, starts=())
