"""The ways of arranging the outputs that `auto` tries: one kernel, separate emulators, or components."""

from collections.abc import Iterator

import numpy as np

from gasp import progress
from gasp.core.arrays import Array
from gasp.emulator.auto import tuning
from gasp.emulator.auto.rivals import fit_rivals
from gasp.emulator.auto.scaling import LEVEL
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
from gasp.emulator.tree.parts import Average, Components, Part, Separate, Transformed, split_components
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
    named = "output" in outputs.array.coords and outputs.array["output"].dtype.kind not in "iufM"
    return len(outputs.active) <= tuning.MAX_SEPARATE * (4 if named else 1)


def tuning_block(outputs: Outputs) -> Block:
    """A few cells that stand for a field, drawn in proportion to their standard deviation."""
    if len(outputs.active) <= tuning.TUNING_CELLS:
        return outputs.block(np.arange(len(outputs.active)))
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

        def averaged(coding: Coding, points: Points, y: Array, options: Options, notes: list[str]) -> Part:
            scores = options.completed().outputs == "components"
            return fit_rivals(
                coding, points, y, options.model_copy(update={"transform": "none"} if scores else {}), notes
            )[0]

        tree = fit_layout(coding, points, outputs, options, notes, averaged)
        return [tree], fit_layout(coding, points, outputs, options, notes)
    block = tuning_block(outputs)
    shared, published = fit_rivals(coding, points, block.values, options, notes)
    if len(outputs.active) == 1:
        if any(
            process.noise_surface for process in shared.leaves()
        ):  # errors alone cannot see what that adds
            return [shared], published
        return list(dict.fromkeys([shared, published])), published
    if shared is published and len(published.training.first_runs) < tuning.LEAST_SITES_TO_ARRANGE:
        return [published], published
    if is_table(outputs):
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
