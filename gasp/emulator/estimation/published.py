"""The emulator that the options describe exactly, with no choice left to the data."""

from collections.abc import Callable

import numpy as np

from gasp.core.arrays import Array
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.outputs import Outputs
from gasp.emulator.data.transform import NAMED
from gasp.emulator.estimation.layouts import (
    component_count,
    estimation_block,
    fit_separately,
    principal_components,
    truncation,
)
from gasp.emulator.estimation.setup import prepare
from gasp.emulator.estimation.single import fit_process
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import Components, Part, Separate, Transformed
from gasp.errors import GaspError

_CHECKED_CELLS = 48

FitColumns = Callable[[Coding, Points, Array, Options, list[str]], Part]


def fit_layout(
    coding: Coding,
    points: Points,
    outputs: Outputs,
    options: Options,
    notes: list[str],
    fit: FitColumns = fit_process,
) -> Part:
    """Apply `fit` to the outputs as arranged and transformed by the options."""
    settled = options.completed()
    transform = NAMED.get(settled.transform or "none")
    many = len(outputs.active) > 1
    per_output_noise = options.noise is not None or settled.replicates != "all"
    layout = (
        "separate" if per_output_noise and not (options.outputs or options.components) else settled.outputs
    )
    if many and per_output_noise and layout != "separate":
        raise GaspError("`noise` and `replicates` describe one output at a time. Set `outputs: separate`.")

    def forward(values: Array) -> Array:
        _check_transform(values, settled, outputs)
        return transform.forward(values) if transform else values

    def fit_cell(values: Array, cell: int) -> Part:
        return fit(coding, points, forward(values), _for_cell(options, outputs, cell), notes)

    part: Part
    if not many:
        part = fit_cell(estimation_block(outputs).values, int(outputs.active[0]))
    elif layout == "separate":
        part = fit_separately(outputs, fit_cell, notes)
    elif layout == "components":
        scores, shares = principal_components(
            (forward(block.values) for block in outputs.blocks()), len(points)
        )
        count = component_count(shares, settled.components, notes)
        leading = Separate(tuple(fit(coding, points, scores[:, [c]], options, notes) for c in range(count)))
        part = Components(scores[:, :count].copy(), leading, truncation(next(leading.leaves())))
    else:
        block = estimation_block(outputs)
        if transform and len(block.columns) < len(outputs.active):
            for every in outputs.blocks():
                forward(every.values)
        part = fit(coding, points, forward(block.values), options, notes)
    return Transformed(part, transform) if transform else part


def check_runs(coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]) -> None:
    """The refusals and notes that fitting every run would give, without fitting."""
    settled = _for_cell(options, outputs, int(outputs.active[0])).completed()
    for block in outputs.blocks():
        _check_transform(block.values, settled, outputs)
    y = outputs.block(outputs.spread(_CHECKED_CELLS)).values
    prepare(coding, points, y, settled.model_copy(update={"condition_bound": False}), notes)


def _check_transform(values: Array, options: Options, outputs: Outputs) -> None:
    transform = NAMED.get(options.transform or "none")
    if transform and not transform.admits(values):
        row = next(row for row, own in enumerate(values) if not transform.admits(own))
        value = next(value for value in values[row] if not transform.admits(np.array([value])))
        is_zero = value == 0 and transform.kind == "log"
        raise GaspError(
            f"The {options.transform} transform cannot take {value:g}, in row {row} (counting "
            f"from 0) of {outputs.name!r}. "
            + ("Use log1p or sqrt, which allow zeros." if is_zero else "Leave out `transform`.")
        )


def _for_cell(options: Options, outputs: Outputs, cell: int) -> Options:
    if not (isinstance(options.noise, list) and options.noise and isinstance(options.noise[0], list)):
        return options
    if {np.size(row) for row in options.noise} != {outputs.size}:
        raise GaspError(f"`noise` needs one row a run and a column for each of the {outputs.size} outputs.")
    return options.model_copy(update={"noise": np.array(options.noise)[:, cell].tolist()})
