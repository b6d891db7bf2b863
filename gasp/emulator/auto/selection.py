"""The `auto` emulator: rival models, averaged, with intervals scaled by cross-validation."""

from collections.abc import Iterator

import numpy as np

from gasp import progress
from gasp.core.arrays import Array
from gasp.emulator.auto import heuristics, tuning
from gasp.emulator.auto.censoring import fit_censored
from gasp.emulator.auto.rivals import fit_rivals
from gasp.emulator.auto.stacking import LEVEL, CrossValidated, stacked
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.data.transform import Transform
from gasp.emulator.estimation.layouts import fit_separately, principal_components
from gasp.emulator.estimation.published import fit_layout
from gasp.emulator.estimation.single import fit_process
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import Selection, leave_out, refit_folds
from gasp.emulator.tree.parts import Average, Components, Part, Separate, Transformed, split_components


def fit_auto(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[Part, Selection]:
    parts, published = _contenders(coding, points, outputs, options, notes)
    tuning_cells, judging = _tuning_block(outputs), outputs.block(outputs.spread(tuning.JUDGING_CELLS))
    y = judging.values

    def tested(part: Part) -> CrossValidated:
        folds = refit_folds(part, points, tuning_cells, options.seed or 0)
        return CrossValidated(part, folds, leave_out(part, folds, points, judging, LEVEL))

    results = [tested(part) for part in parts]
    baseline = next((result for result in results if result.part is published), None) or tested(published)
    # A table's columns may be in different units; a field's cells are in the same.
    scale = y.std(axis=0) if _is_table(outputs) else np.sqrt(y.var(axis=0).mean())
    if len(outputs.active) == 1 and options.transform is None and (limit := heuristics.hard_limit(y)):
        if not any(
            process.training.has_repeats or process.model.known_noise for process in published.leaves()
        ):
            results += map(tested, fit_censored(coding, points, y, options, limit))
        best = stacked([result.limited(y, limit) for result in results], y, scale).stopped_at(limit)
    else:
        best = stacked(results, y, scale).scaled(y)
    return best.part, Selection(best.folds, best.nrmse(y), baseline.nrmse(y))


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
    if (
        options.outputs
        or options.components
        or options.transform not in (None, "none")
        or options.noise is not None
        or options.replicates
    ):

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
            parts.append(
                Transformed(_components(coding, points, outputs, block, options, transform), transform)
            )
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
        return float(((leave_out(part, None, points, block, LEVEL).mean - block.values) ** 2).mean())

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
