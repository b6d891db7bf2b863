"""What the formats' readers share: arrays by name, made from plain objects or left on disk."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gasp.io.limits import check_memory
from gasp.io.masking import valid_values
from gasp.io.netcdf import decode_time

# By path within the file, such as "results/depth". An array with no name of its own is called "".
Arrays = dict[str, xr.DataArray]
# The dimension of a table's columns.
ROW = "row"


def inside(group: str, name: object) -> str:
    return f"{group}/{name}".strip("/")


def texts(values: Any) -> list[str]:
    return [
        (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip() for cell in values
    ]


def from_object(content: Any, name: str = "") -> Arrays:
    """The arrays in nested mappings, data frames and records. Other things are passed over."""
    if isinstance(content, pd.DataFrame):
        return _from_frame(content, name)
    if isinstance(content, Mapping):
        parts = (from_object(part, inside(name, key)) for key, part in content.items())
        return {key: array for part in parts for key, array in part.items()}
    if isinstance(content, xr.DataArray):
        return {name: content}
    if isinstance(content, np.ndarray) and content.dtype.names:
        columns = {inside(name, key): content[key] for key in content.dtype.names}
        return {
            key: xr.DataArray(values).rename({"dim_0": ROW} if content.ndim == 1 else {})
            for key, values in columns.items()
        }
    if isinstance(content, np.ndarray | np.generic | int | float | str):
        return {name: xr.DataArray(content)}  # which turns a mask into NaN
    return {}


def _from_frame(frame: pd.DataFrame, name: str) -> Arrays:
    if any(frame.index.names):
        frame = frame.reset_index()
    if frame.columns.has_duplicates:
        raise ValueError(f"two columns are called {frame.columns[frame.columns.duplicated()][0]!r}")
    rows, arrays = xr.Coordinates({ROW: frame.index.to_numpy()}), {}
    for key, column in frame.items():
        if pd.api.types.is_numeric_dtype(column) and column.hasnans:
            values = column.to_numpy(float, na_value=np.nan)
        else:
            values = np.asarray(column)
        if values.dtype == object and any(isinstance(cell, np.ndarray) for cell in values[:100]):
            values = _padded(values, key)
        dims = [ROW, *(f"dim_{axis}" for axis in range(1, values.ndim))]
        arrays[inside(name, key)] = xr.DataArray(values, rows, dims)
    return arrays


def _padded(cells: Any, name: object) -> Any:
    """A column that holds a series in each cell, as a matrix."""
    lengths = [0 if cell is None else len(cell) for cell in cells]
    check_memory(len(cells) * max(lengths), name)
    matrix = np.full((len(cells), max(lengths)), np.nan)
    try:
        for row in np.flatnonzero(lengths):
            matrix[row, : lengths[row]] = cells[row]
    except (TypeError, ValueError):
        return cells
    return matrix


class _OnDisk(BackendArray):
    def __init__(self, stored: Any) -> None:
        self._stored, self.shape = stored, stored.shape
        self.dtype = np.dtype(object) if stored.dtype.kind == "T" else stored.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: Any) -> Any:
        return np.asarray(getattr(self._stored, "oindex", self._stored)[key], self.dtype)


def on_disk(stored: Any, dims: Any, attrs: Mapping[str, Any]) -> xr.Variable:
    """An HDF5 or Zarr array, which is read as far as it is indexed."""
    names = [dim or f"dim_{axis}" for axis, dim in enumerate(dims or [None] * len(stored.shape))]
    return xr.Variable(names, indexing.LazilyIndexedArray(_OnDisk(stored)), dict(attrs))


def nearest(name: str, user: str, known: Mapping[str, Any]) -> str | None:
    """What `name` means to the variable `user`: by CF, the one in its own group or the closest above."""
    groups = [] if name.startswith("/") else user.split("/")[:-1]
    paths = (
        inside("/".join(groups[:depth]), name.removeprefix("../")) for depth in range(len(groups), -1, -1)
    )
    return next((path for path in paths if path in known), None)


def with_coordinates(variables: Mapping[str, xr.Variable]) -> Arrays:
    """Each variable with those that are named after its dimensions, or in a `coordinates` attribute."""
    decoded: dict[str, xr.Coordinates] = {}

    def coordinate(path: str) -> xr.Coordinates:
        if path not in decoded:
            variable = variables[path]
            if variable.dtype.kind in "iuf":
                variable = decode_time(valid_values(_labelled(variable, path), keep_whole=True).variable)
            elif variable.dtype.kind in "SO":
                variable = variable.copy(data=np.reshape(texts(variable.values.ravel()), variable.shape))
            decoded[path] = xr.Coordinates({path.rpartition("/")[2]: variable.load()})
        return decoded[path]

    arrays = {}
    for name, variable in variables.items():
        coords: dict[Any, Any] = {}
        indexes: dict[Any, Any] = {}
        for key in [*map(str, variable.dims), *str(variable.attrs.get("coordinates", "")).split()]:
            path = nearest(key, name, variables)
            if path and variables[path].sizes.items() <= variable.sizes.items():
                coords |= coordinate(path).variables
                indexes |= coordinate(path).xindexes
        arrays[name] = _labelled(variable, name, xr.Coordinates(coords, indexes))
    return arrays


def _labelled(variable: xr.Variable, name: str, coords: xr.Coordinates | None = None) -> xr.DataArray:
    array = xr.DataArray(variable.to_base_variable(), coords, name=name)
    array.encoding = variable.encoding
    return array
