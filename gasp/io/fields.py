"""Outputs as arrays: from netCDF variables, from columns, and put on one grid."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.io.tables.columns import select
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.numbers import readings
from gasp.io.tables.options import option
from gasp.io.text import listed, require_file

# What the netCDF library leaves where a run never wrote, when the file names no fill value.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "i4": -2147483647}


def run_dimension(variable: xr.DataArray, runs: int, given: str | None, path: Path) -> str:
    """The dimension that counts runs: the one given, named like it, or alone in having their number."""
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    named = [dim for dim in sizes if ID_NAME.fullmatch(dim.rstrip("s")) or dim in ("ens", "number")]
    fitting = [dim for dim in sizes if sizes[dim] == runs]
    for found in [[given]] if given else [[dim for dim in named if dim in fitting], named, fitting]:
        if len(found) == 1 and found[0] in sizes:
            return found[0]
    shape = listed(f"{dim} ({size})" for dim, size in sizes.items()) or "none"
    raise GaspError(
        f"{path}: the dimensions of {variable.name!r} are {shape}, and the table has {runs} runs. "
        f"Name the one that counts the runs with {option('run_dimension')}."
    )


def valid_values(variable: xr.DataArray) -> NDArray[Any]:
    """The values as floats, with NaN wherever netCDF's conventions say that there is none."""
    if variable.dtype.kind not in "biuf":
        raise GaspError(f"The output {variable.name!r} holds {variable.dtype} values, not real numbers.")
    try:
        values = np.array(variable, dtype=np.float32 if variable.dtype == np.float32 else float)
    except (OSError, RuntimeError) as error:
        raise GaspError(f"Could not read {variable.name!r}: the file is damaged ({error}).") from error
    attrs, packing = variable.attrs, variable.encoding
    stored = np.dtype(packing.get("dtype", variable.dtype))
    scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
    if "_FillValue" not in packing and (fill := _DEFAULT_FILLS.get(stored.str[1:])):
        values[np.isclose(values, fill * scale + offset, rtol=1e-10, atol=abs(scale) / 4)] = np.nan
    limits = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    for limit, side in zip(np.ravel(limits), [-1, 1], strict=False):
        if isinstance(limit, np.number | int | float):
            # A limit of the packed type is in packed units.
            if stored.kind in "iu" and isinstance(limit, np.integer | int):
                limit, side = (int(limit) + side / 2) * scale + offset, side * np.sign(scale)
            values[side * values > side * limit] = np.nan
    return values


def hidden_cells(dataset: xr.Dataset, grid: xr.DataArray, mask: str | None, path: Path) -> NDArray[np.bool_]:
    if mask is None or not grid.dims:
        return np.zeros((), bool)
    keep = dataset[select([mask], list(map(str, dataset.variables)), "mask", path)[0]]
    keep = keep.squeeze([dim for dim in keep.dims if dim not in grid.dims and keep.sizes[dim] == 1])
    if not set(keep.dims) <= set(grid.dims):
        raise GaspError(f"{path}: {option('mask')} lies over {keep.dims}, but the output over {grid.dims}.")
    return (keep.variable.fillna(0) == 0).set_dims(dict(grid.sizes)).to_numpy()


def load_array(path: Path) -> xr.DataArray:
    """A .npy file, mapped and not read."""
    require_file(path)
    try:
        return xr.DataArray(np.load(path, mmap_mode="r", allow_pickle=False))
    except (OSError, ValueError, EOFError) as error:
        raise GaspError(f"{path} is not a NumPy array of numbers ({error}).") from error


def header_coordinate(names: Sequence[str]) -> tuple[str, NDArray[Any]] | None:
    """The prefix and the numbers or dates in column names such as day2, day3 or 0.5, 1.0."""
    if all(re.fullmatch(r"\d{4}-\d\d(-\d\d([ T][\d:]+)?)?", name) for name in names):
        dates = pd.to_datetime(list(names), format="ISO8601", errors="coerce")
        return None if dates.hasnans else ("time", dates.to_numpy())
    # The number ends the name. A sign is its own unless it follows a letter, as in "day-2".
    parts = [re.fullmatch(r"(.*?)((?:(?<![^\W\d])[-+])?\d[\d.,]*(?:[eE][-+]?\d+)?)", name) for name in names]
    if len(prefixes := {part and part[1] for part in parts}) > 1 or (prefix := prefixes.pop()) is None:
        return None
    ways = [readings(name[len(prefix) :]) for name in names]
    mark = "." if all("." in way for way in ways) else ","
    numbers = [way.get(mark) for way in ways]
    if None in numbers or len(set(values := np.array(numbers, dtype=float))) < len(names):
        return None
    return prefix.strip(" _=.:@-"), values.astype(np.int64) if np.all(values % 1 == 0) else values


def on_grid(values: xr.DataArray, grid: xr.DataArray) -> xr.DataArray:
    """`values` with its last dimensions in the order of `grid`. The error says how the two differ."""
    if any(values.sizes.get(dim) != size for dim, size in grid.sizes.items()):
        raise GaspError(f"its shape is {dict(values.sizes)}, not {dict(grid.sizes)}")
    values = values.transpose(..., *grid.dims)
    for dim in grid.dims:
        if dim not in grid.coords or dim not in values.coords:
            continue
        wanted, found = grid[dim].to_numpy(), values[dim].to_numpy()
        if not _same_points(wanted, found):
            if not _same_points(np.sort(wanted), np.sort(found)):
                raise GaspError(f"its values of {dim!r} differ")
            values = values.isel({dim: np.argsort(found)[np.argsort(np.argsort(wanted))]})
    units, expected = values.attrs.get("units"), grid.attrs.get("units")
    if units and expected and units != expected:
        raise GaspError(f"its units are {units}, not {expected}")
    return values


def _same_points(first: NDArray[Any], second: NDArray[Any]) -> bool:
    if first.dtype.kind in "iuf" and second.dtype.kind in "iuf":
        steps = np.diff(np.unique(first))
        slack = 1e-3 * steps.min() if len(steps) else 0
        single = np.float32 in (first.dtype, second.dtype)
        return bool(np.allclose(first, second, rtol=2e-7 if single else 1e-12, atol=slack))
    return first.astype(str).tolist() == second.astype(str).tolist() or (
        first.dtype.kind == second.dtype.kind == "M" and bool(np.array_equal(first, second))
    )
