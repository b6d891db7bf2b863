"""The ways of arranging the outputs that `auto` tries: one kernel, separate emulators, or components."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gasp import progress
from gasp.core.arrays import Array
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates.modes import are_too_few
from gasp.emulator.auto.candidates.product_models import product_and_published, product_model
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import probe_points
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.data.training import sites_of
from gasp.emulator.data.transform import Transform
from gasp.emulator.estimation.layouts import fit_separately, principal_components
from gasp.emulator.estimation.published import fit_layout
from gasp.emulator.estimation.single import fit_process
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import leave_out
from gasp.emulator.tree.parts import Components, Part, Separate, Transformed
from gasp.emulator.tree.runaway import runs_away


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


def is_table(outputs: Outputs) -> bool:
    return len(outputs.active) <= tuning.MAX_SEPARATE * (4 if outputs.has_mixed_units else 1)


def tuning_block(outputs: Outputs) -> Block:
    """A few cells that stand for a field, drawn in proportion to their standard deviation."""
    if len(outputs.active) <= tuning.TUNING_CELLS:
        return outputs.block(np.arange(len(outputs.active)))
    if outputs.has_mixed_units:
        return outputs.block(outputs.spread(tuning.TUNING_CELLS))
    edges = np.cumsum(np.sqrt(outputs.variance[outputs.active]))
    places = (
        np.arange(tuning.TUNING_CELLS) + np.random.default_rng(0).random(tuning.TUNING_CELLS)
    ) / tuning.TUNING_CELLS
    return outputs.block(np.unique(np.searchsorted(edges, places * edges[-1])))


def arrangements(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[list[Part], Part]:
    """The arrangements of the outputs worth cross-validating, and the published model."""
    if _is_arranged(options):

        def best(coding: Coding, points: Points, y: Array, options: Options, notes: list[str]) -> Part:
            scores = options.completed().outputs == "components"
            return product_model(
                coding, points, y, options.model_copy(update={"transform": "none"} if scores else {}), notes
            )

        tree = fit_layout(coding, points, outputs, options, notes, best)
        return [tree], fit_layout(coding, points, outputs, options, notes)
    block = tuning_block(outputs)
    shared, published = product_and_published(coding, points, block.values, options, notes)
    if are_too_few(published):
        return [published], published
    if len(outputs.active) == 1:
        # Errors alone cannot see what a model of uneven noise adds.
        is_uneven = next(shared.leaves()).noise_surface is not None
        return [shared] if is_uneven else [shared, published], published
    if is_table(outputs):
        separate = fit_separately(
            outputs, lambda y, _: product_model(coding, points, y, options, notes), notes
        )
        return [shared, separate, published], published
    parts = [shared, _components(coding, points, outputs, block, options, None), published]
    if options.transform is None and len(outputs.active) <= tuning.MAX_TRANSFORMED_CELLS:
        for transform in _helpful_transform(coding, points, outputs, block, options, published):
            part = Transformed(_components(coding, points, outputs, block, options, transform), transform)
            if not runs_away(part, probe_points(points), block):
                parts.append(part)
    return parts, published


def _components(
    coding: Coding,
    points: Points,
    outputs: Outputs,
    block: Block,
    options: Options,
    transform: Transform | None,
) -> Components:
    forward = transform.forward if transform else np.asarray
    blocks = (forward(every.values) for every in outputs.blocks())
    scaled = (values / values.std(axis=0) if outputs.has_mixed_units else values for values in blocks)
    scores, shares = principal_components(scaled, len(points))
    count = int(
        np.clip((shares > tuning.COMPONENT_SHARE).sum(), 1, min(tuning.MAX_COMPONENTS, len(points) // 4))
    )
    scores, options = scores[:, :count].copy(), options.model_copy(update={"transform": "none"})
    leading = []
    for c in range(count):
        leading.append(product_model(coding, points, scores[:, [c]], options, []))
        progress.report("principal components", c + 1, count)
    components = Components(scores, Separate(tuple(leading)), leading[0])
    remainder = components.split(replace(block, values=forward(block.values)))[1][1]
    # What is left is rough and mostly unpredictable, which the plain model with noise describes well.
    plain = options.model_copy(
        update={"nugget": options.nugget or "estimate", "starts": 1, "tolerance": 0.05}
    )
    if count == len(shares):
        return components
    return replace(components, rest=fit_process(coding, points, remainder.values, plain, []))


def _helpful_transform(
    coding: Coding, points: Points, outputs: Outputs, block: Block, options: Options, published: Part
) -> Iterator[Transform]:
    """The transform, if any, that most lowers the published model's error on a field of one sign."""

    scale = block.values.var(axis=0) if outputs.has_mixed_units else 1.0

    def error(part: Part) -> float:
        left_out = leave_out(part, points, sites_of(points.values), block, np.arange(len(points)))
        return float(((left_out.mean - block.values) ** 2 / scale).mean())

    values = outputs.block(np.arange(len(outputs.active))).values
    sign = 1.0 if values.max() > 0 else -1.0
    errors = {
        transform: error(
            Transformed(fit_process(coding, points, transform.forward(block.values), options, []), transform)
        )
        for transform in (Transform("log", sign=sign), Transform("sqrt", sign=sign))
        if transform.admits(values)
    }
    if errors and min(errors.values()) < error(published):
        yield min(errors, key=errors.__getitem__)
