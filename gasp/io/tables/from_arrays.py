"""A table from a file of arrays: a data frame, or vectors and matrices of one length."""

import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.errors import GaspError
from gasp.io.formats.named import ROW, Arrays, texts
from gasp.io.limits import check_cells
from gasp.io.masking import UNREAD, is_among, not_numbers, valid_values
from gasp.io.notices import notice
from gasp.io.tables.columns import Table, matches
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.numbers import marker_numbers
from gasp.io.tables.options import TableOptions, option
from gasp.io.tables.workbook import chosen_sheet
from gasp.phrases import listed

DESIGN_NAME = re.compile(r"(?i)x|pars?|(input|param|design|theta|sample|factor|lhs)\w*")


def in_group(arrays: Arrays, sheet: str | int | None, path: Path) -> Arrays:
    """The arrays of the data frame, struct or group that `sheet` names, or the one matrix."""
    if sheet is None:
        return arrays
    groups = [name.rpartition("/")[0] for name in arrays]
    matrices = [name for name in arrays if arrays[name].ndim == 2]
    title = chosen_sheet(list(filter(None, dict.fromkeys(groups + matrices))), sheet, path)
    inside = {
        name.removeprefix(f"{title}/"): one for name, one in arrays.items() if name.startswith(f"{title}/")
    }
    return inside or {title: arrays[title]}


def is_data_frame(arrays: Arrays) -> bool:
    groups = {name.rpartition("/")[0] for name in arrays}
    return len(groups) == 1 and {array.dims for array in arrays.values()} - {()} == {(ROW,)}


def table_of(arrays: Arrays, path: Path, options: TableOptions, fields: Collection[str] = ()) -> Table:
    """A matrix gives a column for each of its own, unless `fields` names it."""
    arrays = in_group(arrays, options.sheet, path)
    wanted = {name: arrays[name] for item in fields for name in matches(item, list(arrays))}
    outputs = [array for array in wanted.values() if array.ndim]
    others = [name for name, one in arrays.items() if one.ndim and name not in wanted and not _is_axis(one)]
    designs = [name for name in others if len(others) == 1 or DESIGN_NAME.fullmatch(name.rpartition("/")[2])]
    arrays = arrays | {name: _upright(arrays[name], outputs) for name in designs}
    unfit = [name for name, one in arrays.items() if UNREAD in one.attrs or one.dtype.kind == "c"]
    why = "".join(f" {name} holds {not_numbers(arrays[name])}." for name in unfit[:3])
    shaped = [name for name, one in arrays.items() if one.ndim == 1 or (name in others and _is_matrix(one))]
    usable = {name: arrays[name] for name in shaped if name not in unfit}
    if not usable:
        remedy = why or f" If it holds outputs, give it as {option('output_file')}."
        raise GaspError(f"{path} holds no table.{remedy}")
    rows = _rows(usable, outputs)
    kept = {name: array for name, array in usable.items() if _fits(array, rows)}
    frames = sorted({name.rpartition("/")[0] for name, array in usable.items() if ROW in array.dims})
    if not all(inner.startswith(f"{frames[0]}/".lstrip("/")) for inner in frames[1:]):
        raise GaspError(f"{path} has the tables {listed(frames)}. Choose one with {options.sheet_option}.")
    described = {str(key) for array in wanted.values() for key in array.coords}
    if others := [name for name in arrays if name not in {*kept, *wanted, *described}]:
        notice(f"{path.name}: the table has {len(rows)} rows, and leaves out {listed(others, 40)}.{why}")
    check_cells(sum(array.size for array in kept.values()), path)
    leaves = Counter(name.rpartition("/")[2] for name in kept)
    columns: dict[str, Any] = {}
    units: dict[str, str] = {}
    for name, array in kept.items():
        leaf = name.rpartition("/")[2]
        for label, column in _columns(leaf if leaves[leaf] == 1 else name, array):
            if label in columns:
                raise GaspError(
                    f"{path} has more than one column called {label}. Choose with {options.sheet_option}."
                )
            columns[label] = _cells(column, options)
            units |= {label: str(column.attrs["units"])} if column.attrs.get("units") else {}
    row_names = texts(rows[rows.dims[0]].values) if rows.dims[0] in rows.coords else None
    return Table(path, pd.DataFrame(columns), list(range(1, len(rows) + 1)), units, row_names)


def _upright(design: xr.DataArray, outputs: list[xr.DataArray]) -> xr.DataArray:
    """With a row for each run, where only its columns are as many as the outputs allow."""
    fits = [all(size in output.shape for output in outputs) for size in design.shape]
    if fits != [False, True] or ROW in design.dims:
        return design
    swapped = {"dim_0": "dim_1", "dim_1": "dim_0"}
    return design.T.rename({dim: swapped.get(str(dim), dim) for dim in design.dims})


def _is_axis(array: xr.DataArray) -> bool:
    """A coordinate, or numbers that only rise as times do."""
    rises = array.ndim == 1 and array.dtype.kind in "iuf" and np.all(np.diff(array[:99].astype(float)) > 0)
    return bool(rises) or array.dims == (array.name,)


def _is_matrix(array: xr.DataArray) -> bool:
    """Columns side by side, and not a field over a dimension of its own."""
    across = array[array.dims[-1]]
    return array.ndim == 2 and (across.dtype.kind in "OSU" or str(across.name).startswith("dim_"))


def _rows(usable: Arrays, outputs: list[xr.DataArray]) -> xr.DataArray:
    """An array that lies along the table's rows: of a length that the outputs have, and most columns."""

    def merit(array: xr.DataArray) -> tuple[int, ...]:
        dim = array.dims[0]
        sizes = [other.size for other in usable.values() if _fits(other, array) and not _is_axis(other)]
        is_shared = all(len(array) in output.shape for output in outputs)
        is_named = dim == ROW or bool(ID_NAME.fullmatch(str(dim)))
        return is_shared, is_named, sum(sizes) // max(len(array), 1), dim in array.coords

    return max({(one.dims[0], len(one), len(one.coords)): one for one in usable.values()}.values(), key=merit)


def _fits(array: xr.DataArray, rows: xr.DataArray) -> bool:
    return len(array) == len(rows) and len({array.dims[0], rows.dims[0]} - {"dim_0"}) < 2


def _columns(name: str, array: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    if array.ndim == 1 or (array.shape[1] == 1 and array.dims[1] not in array.coords):
        return [(name or "column_1", array if array.ndim == 1 else array[:, 0])]
    across = array[array.dims[1]].values
    numbered = [f"{name or 'column'}_{place}" for place in range(1, len(across) + 1)]
    labels = texts(across) if across.dtype.kind in "OSU" else numbered
    return list(zip(labels, array.load().transpose(), strict=True))


def _cells(column: xr.DataArray, options: TableOptions) -> Any:
    """As the reader of text gives them: integers, floats with NaN, or text with None."""
    if column.dtype.kind in "iuf":
        values = valid_values(column, keep_whole=True).values
        if (marked := is_among(values, marker_numbers(options.missing))).any():
            return np.where(marked, np.nan, values.astype(float))
        return values.astype(float if values.dtype.kind == "f" else np.int64)
    cells = zip(texts(column.values), pd.isna(column.values), strict=True)
    missing = {"", *(options.missing or ())}
    return np.array([None if is_absent or cell in missing else cell for cell, is_absent in cells], object)
