"""The `auto` emulator: rival models, averaged, with intervals scaled by cross-validation."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from gasp import progress
from gasp.core.arrays import Array
from gasp.core.kernels.product import RATE
from gasp.core.kernels.radial import RadialKernel
from gasp.core.kernels.regimes import RegimeKernel
from gasp.emulator.auto import heuristics, tuning
from gasp.emulator.auto.censoring import fit_censored
from gasp.emulator.auto.other_kernels import other_kernels
from gasp.emulator.auto.rivals import fit_rivals
from gasp.emulator.auto.scaling import LEVEL
from gasp.emulator.auto.stacking import CrossValidated, stacked
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import held_out_groups, is_gridded, is_on_a_shell, probe_points
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.data.training import sites_of
from gasp.emulator.data.transform import Transform
from gasp.emulator.estimation.layouts import fit_separately, principal_components
from gasp.emulator.estimation.published import fit_layout
from gasp.emulator.estimation.single import fit_process
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import Selection, leave_out, refit_folds
from gasp.emulator.tree.parts import Average, Components, Part, Separate, Transformed, split_components
from gasp.emulator.tree.process import Process
from gasp.emulator.tree.runaway import runs_away
from gasp.emulator.tree.values import Mean
from gasp.errors import GaspError


def fit_auto(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[Part, Selection]:
    groups, probes = held_out_groups(points.values), probe_points(points)
    parts, published = _contenders(coding, points, outputs, options, notes)
    tuning_cells, judging = _tuning_block(outputs), outputs.block(outputs.spread(tuning.JUDGING_CELLS))
    y = judging.values

    def tested(part: Part) -> CrossValidated:
        def probe(tree: Part) -> None:
            fold_means.append(tree.evaluate(lambda process, y: Mean(process.mean(probes, y)), judging).mean)

        fold_means: list[Array] = []
        folds = refit_folds(part, groups, tuning_cells, options.seed or 0)
        left_out = leave_out(part, folds, points, groups, judging, LEVEL, probe)
        probed = part.evaluate(lambda process, y: process.predict(probes, y, LEVEL, True), judging)
        return CrossValidated(part, folds, left_out, probed, np.array(fold_means))

    results = [tested(part) for part in parts]
    baseline = next((result for result in results if result.part is published), None) or tested(published)
    # On a grid, a run that is left out has neighbours at each of its levels, which new points have not.
    # Its errors can neither vouch for a richer kernel nor narrow the intervals.
    on_grid = all(is_gridded(column) for column in points.values.T)
    if len(outputs.active) == 1 and not (on_grid or _is_arranged(options)):
        hopeless = tuning.HOPELESS_ERROR**2 * min(((one.left_out.mean - y) ** 2).mean() for one in results)
        # With few runs the folds think too little of a rich product rival, whose own quick error then
        # shows it.
        own = leave_out(parts[0], None, points, groups, judging, LEVEL)
        hopeless = min(hopeless, tuning.HOPELESS_QUICK_ERROR**2 * ((own.mean - y) ** 2).mean())
        with suppress(GaspError):  # a matrix that no jitter mends ends this search, but not the fit
            for part in other_kernels(parts[0], coding, y, options):
                quick = leave_out(part, None, points, groups, judging, LEVEL)
                if ((quick.mean - y) ** 2).mean() < hopeless and not runs_away(part, probes, judging):
                    results.append(_hedged(tested(part), y, is_on_a_shell(points, probes)))
    limit = heuristics.limits(y) if len(outputs.active) == 1 and options.transform is None else None
    leaves = list(published.leaves())
    if limit and not any(process.training.has_repeats or process.model.known_noise for process in leaves):
        results += map(tested, fit_censored(coding, points, y, options, limit))
    is_lost = min(one.left_out_nrmse(y) for one in results) > tuning.NO_BETTER_THAN_MEAN
    if (
        is_lost
        and isinstance(published, Process)
        and len(published.training.first_runs) >= tuning.LEAST_SITES
    ):
        results.append(replace(tested(_cautious(published, probes)), greatest_weight=tuning.CAUTIOUS_WEIGHT))
    # A table's columns may be in different units; a field's cells are in the same.
    scale = y.std(axis=0) if _is_table(outputs) else np.sqrt(y.var(axis=0).mean())
    # The few runs near a cliff cannot show that the doubt about it is too great.
    has_cliff = any(leaf.model.kernel.is_brittle for one in results for leaf in one.part.leaves())
    best = stacked(results, y, scale, limit, 1.0 if on_grid or has_cliff else tuning.LEAST_FACTOR)
    return best.part, Selection(best.folds, best.nrmse(y), baseline.nrmse(y))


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


def _is_arranged(options: Options) -> bool:
    """Whether the options say how the outputs are to be laid out, transformed or weighed."""
    is_transformed = options.transform not in (None, "none")
    return bool(
        options.outputs
        or options.components
        or is_transformed
        or options.noise is not None
        or options.replicates
    )


def _is_table(outputs: Outputs) -> bool:
    named = "output" in outputs.array.coords and outputs.array["output"].dtype.kind not in "iufM"
    return len(outputs.active) <= tuning.MAX_SEPARATE * (4 if named else 1)


def _tuning_block(outputs: Outputs) -> Block:
    """A few cells that stand for a field, drawn in proportion to their standard deviation."""
    if len(outputs.active) <= tuning.TUNING_CELLS:
        return outputs.block(np.arange(len(outputs.active)))
    edges = np.cumsum(np.sqrt(outputs.variance[outputs.active]))
    places = (
        np.arange(tuning.TUNING_CELLS) + np.random.default_rng(0).random(tuning.TUNING_CELLS)
    ) / tuning.TUNING_CELLS
    return outputs.block(np.unique(np.searchsorted(edges, places * edges[-1])))


def _contenders(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[list[Part], Part]:
    """The arrangements of the outputs worth cross-validating, and the published model."""
    if _is_arranged(options):

        def averaged(coding: Coding, points: Points, y: Array, options: Options, notes: list[str]) -> Part:
            scores = options.completed().outputs == "components"
            return fit_rivals(
                coding, points, y, options.model_copy(update={"transform": "none"} if scores else {}), notes
            )[0]

        tree = fit_layout(coding, points, outputs, options, notes, averaged)
        return [tree], fit_layout(coding, points, outputs, options, notes)
    block = _tuning_block(outputs)
    shared, published = fit_rivals(coding, points, block.values, options, notes)
    if len(outputs.active) == 1:
        if any(
            process.noise_surface for process in shared.leaves()
        ):  # errors alone cannot see what that adds
            return [shared], published
        return list(dict.fromkeys([shared, published])), published
    if shared is published and len(published.training.first_runs) < tuning.LEAST_SITES_TO_ARRANGE:
        return [published], published
    if _is_table(outputs):
        separate = fit_separately(
            outputs, lambda y, _: fit_rivals(coding, points, y, options, notes)[0], notes
        )
        return list(dict.fromkeys([shared, separate, published])), published
    is_large = len(outputs.active) > tuning.MAX_TRANSFORMED_CELLS
    if is_large and isinstance(shared, Average):  # each member would cost a pass over every cell
        shared = shared.parts[0]
    parts = [shared, _components(coding, points, outputs, block, options, None), published]
    if options.transform is None and not is_large:
        for transform in _helpful_transform(coding, points, outputs, block, options, published):
            part = Transformed(_components(coding, points, outputs, block, options, transform), transform)
            if not runs_away(part, probe_points(points), block):
                parts.append(part)
    return list(dict.fromkeys(parts)), published


def _components(
    coding: Coding,
    points: Points,
    outputs: Outputs,
    block: Block,
    options: Options,
    transform: Transform | None,
) -> Components:
    forward = transform.forward if transform else np.asarray
    scores, shares = principal_components((forward(every.values) for every in outputs.blocks()), len(points))
    count = int(
        np.clip((shares > tuning.COMPONENT_SHARE).sum(), 1, min(tuning.MAX_COMPONENTS, len(points) // 4))
    )
    scores, options = scores[:, :count].copy(), options.model_copy(update={"transform": "none"})
    leading = []
    for c in range(count):
        leading.append(fit_rivals(coding, points, scores[:, [c]], options, [])[0])
        progress.report("principal components", c + 1, count)
    remainder = split_components(scores, Block(forward(block.values), block.columns))[1]
    # What is left is rough and mostly unpredictable, which the plain model with noise describes well.
    plain = options.model_copy(
        update={"nugget": options.nugget or "estimate", "starts": 1, "tolerance": 0.05}
    )
    rest = fit_process(coding, points, remainder.values, plain, []) if count < len(shares) else leading[0]
    return Components(scores, Separate(tuple(leading)), rest)


def _helpful_transform(
    coding: Coding, points: Points, outputs: Outputs, block: Block, options: Options, published: Part
) -> Iterator[Transform]:
    """The transform, if any, that clearly lowers the published model's error on a field of one sign."""

    def error(part: Part) -> float:
        return float(
            (
                (leave_out(part, None, points, sites_of(points.values), block, LEVEL).mean - block.values)
                ** 2
            ).mean()
        )

    values = outputs.block(np.arange(len(outputs.active))).values
    sign = 1.0 if values.max() > 0 else -1.0
    errors = {
        transform: error(
            Transformed(fit_process(coding, points, transform.forward(block.values), options, []), transform)
        )
        for transform in (Transform("log", sign=sign), Transform("sqrt", sign=sign))
        if transform.admits(values)
    }
    if errors and min(errors.values()) < tuning.FIELD_TRANSFORM_GAIN * error(published):
        yield min(errors, key=errors.__getitem__)
