"""What the formats' readers share: arrays by name, made from plain objects or left on disk."""

import math
from collections.abc import Mapping
from contextlib import suppress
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
    """The arrays in nested mappings, data frames, records and lists."""
    if isinstance(content, pd.DataFrame):
        frame = content.reset_index() if any(content.index.names) else content
        twice = unread("more than one column. Give each its own name")
        columns = {key: twice if frame[key].ndim > 1 else frame[key] for key in frame}
        return from_object(as_columns(columns, frame.index.to_numpy()), name)
    if isinstance(content, np.ndarray) and content.dtype.names:
        columns = {key: content[key] for key in content.dtype.names}
        content = as_columns(columns) if content.ndim == 1 else columns
    if isinstance(content, Mapping):
        parts = (from_object(part, inside(name, key)) for key, part in content.items())
        return {key: array for part in parts for key, array in part.items()}
    if isinstance(content, xr.DataArray):
        return {name: content}
    if isinstance(content, list):
        content = np.fromiter(content, object, len(content))
    elif isinstance(content, pd.Series | pd.api.extensions.ExtensionArray):
        has_gaps = (
            pd.api.types.is_numeric_dtype(content) and content.dtype.kind != "c" and pd.isna(content).any()
        )
        content = content.to_numpy(float, na_value=np.nan) if has_gaps else np.asarray(content)
    if not isinstance(content, np.ndarray | np.generic | int | float | complex | str):
        return {name: unread("an object that only its own program can read. Save it as plain arrays")}
    is_nested = np.ndim(content) and np.asarray(content).dtype == object
    if is_nested and any(
        isinstance(cell, np.ndarray | xr.DataArray | Mapping | list) for cell in np.ravel(content)
    ):
        return from_object(_stacked(np.asarray(content), name), name)
    if is_nested and not any(isinstance(cell, str) for cell in np.ravel(content)):
        with suppress(TypeError, ValueError):
            content = np.asarray(content).astype(float)
    return {name: xr.DataArray(content)}  # which turns a mask into NaN


def as_columns(columns: Mapping[Any, Any], rows: Any = None) -> Arrays:
    """The columns of a data frame, any of which may be a matrix or a frame itself."""
    coords = xr.Coordinates({} if rows is None else {ROW: rows})
    return {
        name: array.drop_vars(array.dims[:1], errors="ignore")
        .rename({array.dims[0]: ROW})
        .assign_coords(coords)
        if array.ndim
        else array
        for name, array in from_object(columns).items()
    }


def _stacked(cells: NDArray[Any], name: str) -> Any:
    """A cell array or list of like things as one array, or as one for each field. Empty cells are missing."""
    if any(isinstance(cell, Mapping | pd.DataFrame) for cell in cells.flat):
        fields = [
            from_object(cell) if isinstance(cell, Mapping | pd.DataFrame) else {} for cell in cells.flat
        ]
        return {
            key: np.fromiter((one.get(key) for one in fields), object, cells.size).reshape(cells.shape)
            for key in dict.fromkeys(key for one in fields for key in one)
        }
    parts = [from_object(np.empty(0) if cell is None else cell).get("") for cell in cells.flat]
    if any(part is None or UNREAD in part.attrs for part in parts):
        return unread("cells that are neither numbers nor text. Save them as plain arrays")
    filled = {at: part.values for at, part in enumerate(parts) if part is not None and part.size}
    # R has no single numbers, only vectors of one.
    shapes = sorted({part.shape if part.size > 1 else () for part in filled.values()}) or [()]
    kinds = {part.dtype.kind for part in filled.values()}
    if len(shapes) > 1 and (max(map(len, shapes)) > 1 or kinds - set("biufc")):
        sizes = " and ".join("×".join(map(str, shape)) or "1" for shape in (shapes[0], shapes[-1]))
        return unread(
            f"cells of unequal sizes, such as {sizes}. Interpolate them to one size, or save a file for each "
            "run and give the output a `grid`"
        )
    check_memory(cells.size * math.prod(shapes[-1]), name)
    dtype = object if kinds - set("biufc") else np.result_type(float, *{one.dtype for one in filled.values()})
    stack = np.full((cells.size, math.prod(shapes[-1])), np.nan, dtype)
    for at, part in filled.items():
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
