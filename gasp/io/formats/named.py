"""What the formats' readers share: arrays by name, made from plain objects or left on disk."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from gasp.io.limits import check_memory
from gasp.io.masking import UNREAD, valid_values
from gasp.io.netcdf import decode_time

# By path within the file, such as "results/depth". An array with no name of its own is called "".
Arrays = dict[str, xr.DataArray]
# The dimension of a table's columns.
ROW = "row"
# The attribute of series of unequal lengths, which are filled up with NaN.
PADDED = "gasp_padded"


def inside(group: str, name: object) -> str:
    return f"{group}/{name}".strip("/")


def texts(values: Any) -> list[str]:
    return [
        (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip() for cell in values
    ]


def unread(what: str) -> xr.DataArray:
    """A stand-in, so that what cannot be read is named when it is asked for or left out."""
    return xr.DataArray(None, attrs={UNREAD: what})


def from_object(content: Any, name: str = "") -> Arrays:
    """The arrays in nested mappings, records and lists."""
    if isinstance(content, list):
        content = objects(content, len(content))
    if isinstance(content, np.ndarray) and content.dtype.names:
        columns = {key: content[key] for key in content.dtype.names}
        content = as_columns(columns) if content.ndim == 1 else columns
    elif isinstance(content, np.ndarray) and content.dtype == object:
        kind = pd.api.types.infer_dtype(content.ravel())
        content = _stacked(content, name) if re.match("mixed|float|integer|bool|complex", kind) else content
    if isinstance(content, Mapping):
        parts = (from_object(part, inside(name, key)) for key, part in content.items())
        return {key: array for part in parts for key, array in part.items()}
    if isinstance(content, xr.DataArray | np.ndarray | np.generic | int | float | complex | str):
        return {name: xr.DataArray(content)}  # which turns a mask into NaN
    return {name: unread("an object that only its own program can read. Save it as plain arrays")}


def objects(items: Iterable[Any], shape: Any) -> NDArray[Any]:
    return np.fromiter(items, object).reshape(shape)


def as_columns(columns: Mapping[Any, Any], rows: Any = None) -> Arrays:
    """The columns of a data frame, any of which may be a matrix or a frame itself."""
    coords, arrays = xr.Coordinates({} if rows is None else {ROW: rows}), from_object(columns)
    for name, array in arrays.items():
        for dim in array.dims[:1]:
            arrays[name] = array.drop_vars([dim], errors="ignore").rename({dim: ROW}).assign_coords(coords)
    return arrays


def _stacked(cells: NDArray[Any], name: str) -> Any:
    """A cell array or list of like things as one array, or as one for each field. Empty cells are missing."""
    if any(isinstance(cell, Mapping) for cell in cells.flat):
        structs = [cell if isinstance(cell, Mapping) else {} for cell in cells.flat]
        keys = dict.fromkeys(key for struct in structs for key in struct)
        return {key: objects((struct.get(key) for struct in structs), cells.shape) for key in keys}
    filled = {at: cell for at, cell in enumerate(cells.flat) if cell is not None and np.size(cell)}
    parts = {at: np.asarray(xr.DataArray(one) if np.ma.isMA(one) else one) for at, one in filled.items()}
    # R has no single numbers, only vectors of one.
    shapes = sorted({part.shape if part.size > 1 else () for part in parts.values()}) or [()]
    kinds = {part.dtype.kind for part in parts.values()}
    if "O" in kinds:
        return unread("cells that are neither numbers nor text. Save them as plain arrays")
    if len(shapes) > 1 and (max(map(len, shapes)) > 1 or "U" in kinds):
        sizes = " and ".join("×".join(map(str, shape)) or "1" for shape in (shapes[0], shapes[-1]))
        return unread(
            f"cells of unequal sizes, such as {sizes}. Interpolate them to one size, or save a file for each "
            "run and give the output a `grid`"
        )
    check_memory(cells.size * math.prod(shapes[-1]), name)
    dtype = object if kinds - set("biufc") else complex if "c" in kinds else float
    stack = np.full((cells.size, math.prod(shapes[-1])), np.nan, dtype)
    for at, part in parts.items():
        stack[at, : part.size] = part.ravel()
    return xr.DataArray(stack.reshape(cells.shape + shapes[-1]), attrs={PADDED: 1} if len(shapes) > 1 else {})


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
