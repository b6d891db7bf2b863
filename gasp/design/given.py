"""Inputs' values from a user's own table."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.design.distributions import atom_index
from gasp.design.inputs import Input
from gasp.errors import GaspError, suggestion
from gasp.io.notices import notice
from gasp.io.tables.columns import Table, find
from gasp.io.tables.numbers import numbers_in
from gasp.phrases import listed

# Values copied from a printout may pass the end of a range, or miss a level, by this share of the range.
_ROUNDING = 1e-4


def checked_design(table: Table, specs: Mapping[str, Input], others: Collection[str] = ()) -> pd.DataFrame:
    """A design to simulate: a column for each input, in order, holding only values that it can take.

    Columns that are neither inputs nor `others` get a notice.
    """
    columns = match_inputs(specs, table, optional={name for name in specs if specs[name].kind == "fixed"})
    design = for_each_input(specs, lambda name: _allowed_values(table, columns.get(name), specs[name]))
    if unused := [name for name in table.frame if name not in {*columns.values(), *others}]:
        notice(f"{table.path.name}: columns that are not inputs of the study are left out: {listed(unused)}.")
    return pd.DataFrame(design)


def for_each_input(names: Iterable[str], read: Callable[[str], Any]) -> dict[str, Any]:
    """The mistakes in all the inputs are reported together."""
    found, mistakes = {}, []
    for name in names:
        try:
            found[name] = read(name)
        except GaspError as error:
            mistakes.append(str(error))
    if mistakes:
        raise GaspError("\n".join(mistakes))
    return found


def input_frame(table: Table, columns: Mapping[str, str], specs: Mapping[str, Input]) -> pd.DataFrame:
    return pd.DataFrame(
        for_each_input(columns, lambda name: input_values(table, columns[name], specs[name].categories))
    )


def match_inputs(names: Mapping[str, Any], table: Table, optional: set[str]) -> dict[str, str]:
    """The column of each input. One input's exact name is never taken for another's near one."""
    spare = [column for column in table.frame if column not in names]
    columns = {name: name if name in table.frame else find(name, spare) for name in names}
    if absent := [name for name, column in columns.items() if column is None and name not in optional]:
        raise GaspError(
            f"{table.path} has no column for the input {listed(absent)}.{suggestion(absent[0], spare)} "
            f"Its columns are: {listed(table.frame, 40)}."
        )
    return {name: column for name, column in columns.items() if column is not None}


def input_values(table: Table, column: str, labels: tuple[str, ...] | None) -> NDArray[Any]:
    """A column as finite numbers, or as the `labels` of a category."""
    table.require([column])
    cells = table.frame[column]
    if labels is None:
        values = cells.to_numpy() if cells.dtype.kind == "i" else numbers_in(cells)
        _require(np.isfinite(values), table, column, "a number")
        return values
    meaning = {cell: label_of(cell, labels) for cell in cells.dropna().unique()}
    blank = next((label for label in labels if label.lower() in ("none", "na", "n/a", "null")), None)
    values = np.array([meaning.get(cell, blank) for cell in cells], dtype=object)
    _require(pd.notna(values), table, column, f"one of {listed(labels)}")
    return values


def label_of(cell: Any, labels: Sequence[str]) -> str | None:
    """The label that a cell stands for, though a spreadsheet made 01 into 1 or true into TRUE."""
    if str(cell) in labels:
        return str(cell)
    number, *numbers = numbers_in(pd.Series([str(cell), *labels]))
    close = [
        label
        for label, value in zip(labels, numbers, strict=True)
        if value == number or label.casefold() == str(cell).casefold()
    ]
    return close[0] if len(close) == 1 else None


def outside(values: NDArray[Any], spec: Input) -> NDArray[np.bool_]:
    """Which numbers lie beyond the input's bounds by more than rounding."""
    low, high = spec.bounds()
    width = high - low if 0 < high - low < np.inf else min(abs(low), abs(high))
    slack = _ROUNDING * (width if np.isfinite(width) else 0)
    below = _ROUNDING * low if spec.distribution.startswith("logu") else slack
    return (values < low - below) | (values > high + slack)


def _allowed_values(table: Table, column: str | None, spec: Input) -> NDArray[Any]:
    if column is None:
        return spec.quantile(np.zeros(len(table.frame)))
    labels = (spec.value,) if isinstance(spec.value, str) else spec.categories
    values = input_values(table, column, labels)
    if labels:
        return values
    if spec.kind != "continuous":
        levels = spec.atoms()[0]
        nearest = levels[atom_index(spec, values)]
        on_level = np.isclose(
            values, nearest, rtol=0 if spec.integer else _ROUNDING, atol=1e-12 * np.ptp(levels)
        )
        _require(on_level, table, column, f"one of {listed(f'{level:g}' for level in levels)}")
        return nearest
    if spec.integer:
        _require(values % 1 == 0, table, column, "a whole number")
    beyond, span = outside(values, spec), "{:g} to {:g}".format(*spec.bounds())
    # A design may reach past the range on purpose. One that mostly lies outside is in other units.
    if beyond.mean() > 0.5:
        _require(~beyond, table, column, f"from {span}. Give the design in the inputs' own units")
    if spec.distribution in ("loguniform", "lognormal"):
        _require(values > 0, table, column, "above 0")
    if beyond.any():
        notice(f"{table.path.name}: {beyond.sum()} values of {column!r} lie outside its range, {span}.")
    return values.astype(np.int64 if spec.integer else float)


def _require(valid: NDArray[np.bool_], table: Table, column: str, expected: str) -> None:
    if not valid.all():
        row, count = int(valid.argmin()), np.sum(~valid)
        cell = table.frame[column].iloc[row]
        found = "has no value" if pd.isna(cell) else f"is '{cell}'"
        others = f" (and {count - 1} more)" if count > 1 else ""
        raise GaspError(f"{table.where(row)}{others}: the input {column!r} {found}, but must be {expected}.")
