"""What a file of outputs holds, by name, whatever its format."""

import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.errors import GaspError
from gasp.io.formats.arrays import open_arrays
from gasp.io.formats.detect import SHEETS, format_of
from gasp.io.formats.json_files import descend, leaves, load_json
from gasp.io.formats.named import Arrays, texts
from gasp.io.fortran import printed_number
from gasp.io.masking import valid_values
from gasp.io.netcdf import decode_time
from gasp.io.notices import doubt
from gasp.io.outputs.axes import ROLE, guess_labels, is_time, kind_of, scattered_places
from gasp.io.outputs.geometry import attached, describing, over, with_geometry
from gasp.io.outputs.settings import Shaping
from gasp.io.outputs.status import check_run_status, success_by_name
from gasp.io.outputs.weights import weights_variable
from gasp.io.tables.columns import Table, find, split_unit
from gasp.io.tables.from_arrays import in_group, is_data_frame, table_of
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.numbers import numbers_in
from gasp.io.tables.options import TableOptions
from gasp.io.tables.table import load_table
from gasp.io.text import absent_name

_POINT_NAME = re.compile(r"(?i)(node|cell|element|elem|point|station|site|gauge|sensor)[ _]?(id|no|number)?")


@dataclass
class Contents:
    """A table's columns and a JSON file's keys are arrays like any others."""

    path: Path
    arrays: Arrays
    table: Table | None = None
    json: Any = None
    # The stored names of the study's outputs, none of which is taken for a coordinate or a status.
    outputs: Collection[str] = ()

    @property
    def names(self) -> list[str]:
        """Of the arrays that could be outputs."""
        if self.table is not None:
            columns = {name: pd.Series(array.values.ravel()) for name, array in self.arrays.items()}
            return [name for name, cells in columns.items() if np.isfinite(numbers_in(cells)).any()]
        numeric = [name for name, array in self.arrays.items() if array.dtype.kind in "biuf"]
        described = describing(self.arrays)
        return [name for name in numeric if name.rpartition("/")[2] not in described]

    def stand_in(self, name: str, is_alone: bool) -> str:
        """`name`, or else what the file calls its only content. `is_alone` if there is no other output."""
        if find(name, list(self.arrays)) is not None:
            return name
        if "" in self.arrays or (self.table is not None and len(self.arrays) == 1):
            return next(iter(self.arrays))
        return self.names[0] if is_alone and self.table is None and len(self.names) == 1 else name

    def locate(self, wanted: str | int, key: str) -> str:
        """The stored name for `wanted`, which came from the setting `key`."""
        known = list(self.arrays)
        if self.json is not None and str(wanted) not in known:
            self.arrays[str(wanted)] = as_array(descend(self.json, str(wanted), self.path.name))
            return str(wanted)
        if (name := find(str(wanted), known)) is not None:
            if self.table is not None:
                self.table.require([name])
            return name
        if isinstance(wanted, int) and self.table is not None:
            if not 1 <= wanted <= len(known):
                raise GaspError(f"`{key}` is {wanted}, but {self.path.name} has columns 1 to {len(known)}")
            return known[wanted - 1]
        raise absent_name(str(wanted), known, self.path.name, key)

    def stored(self, name: str, shaping: Shaping, runs: str | None = None) -> xr.DataArray:
        """An array as it is stored, with all its coordinates. `runs` is the dimension of the runs, if any."""
        field = self.arrays[name]
        if self.table is not None and name in self.table.frame:
            field = field.copy(data=self.table.output(name))
        if runs is not None and field.dims[0] != runs:
            field = field.transpose(runs, ...)
        if shaping.coordinate is not None:
            field = self._along(field, self.locate(shaping.coordinate, "coordinate"), runs)
        elif self.table is not None and field.size > 1 and (first := self._label_column(name)):
            field = field.assign_coords({_word(first): self._points(first, field.dims[0], "guessed")})
        for dim in shaping.grid.keys() - {*field.coords, *(shaping.dims or ())}:
            if (key := find(dim, list(self.arrays))) is not None:
                field = attached(field, dim, xr.DataArray(self._points(key, self.arrays[key].dims)))
        if field.size > 1:
            field = self._labelled(with_geometry(field, name, self.arrays), name, shaping, runs)
        if (key := weights_variable(shaping.weights)) and key not in field.coords:
            field = attached(field, key, self.arrays.get(find(key, list(self.arrays)) or key), "weights")
        return field

    def hidden(self, field: xr.DataArray, mask: str | None) -> Any:
        """The cells that a mask leaves out."""
        if mask is None or not field.dims:
            return False
        array = self.arrays[self.locate(mask, "mask")]
        if (keep := over(field, array)) is None:
            raise GaspError(
                f"{self.path}: the `mask` lies over {array.dims}, but the output over {field.dims}."
            )
        return (keep.fillna(0) == 0).set_dims(dict(field.sizes)).values

    def values(self, stored: xr.DataArray, mask: str | None) -> xr.DataArray:
        """One run's values, with NaN wherever it has none."""
        field = valid_values(stored)
        if mask is not None:
            hidden = self.hidden(field, mask)
            field = field.copy(data=np.where(hidden, np.nan, field.values))
            field.encoding = {"hidden": hidden}
        return field

    def output(self, name: str, shaping: Shaping) -> xr.DataArray:
        """The output of the one run that the file is of."""
        statuses = [key for key in self.arrays if key == shaping.status or success_by_name(key) is not None]
        cells = {key: texts(one.values.ravel())[0] for key in statuses if (one := self.arrays[key]).size == 1}
        check_run_status(cells, shaping.status, shaping.success, self.outputs, self.path.name)
        field = self.stored(name, shaping)
        for dim, points in field.indexes.items():
            if points.hasnans and dim not in shaping.grid:
                raise GaspError(
                    f"ends early: {points.isna().sum()} of its {len(points)} values of {dim} are missing"
                )
        own_run = [dim for dim in field.dims if field.sizes[dim] == 1 and ID_NAME.fullmatch(str(dim))]
        is_one_row = self.table is not None and field.shape == (1,) and shaping.coordinate is None
        return self.values(field.squeeze(field.dims if is_one_row else own_run, drop=True), shaping.mask)

    def _along(self, field: xr.DataArray, key: str, runs: str | None) -> xr.DataArray:
        """With the array `key` as the coordinate of the dimension that has its length."""
        name = split_unit(key.rpartition("." if self.json is not None else "/")[2])[0]
        points = self.arrays[key]
        if points.ndim > 1 and (own := over(field, points)) is not None:  # each run's own
            return field.assign_coords({name: own})
        fitting = [dim for dim in field.dims if points.shape == (field.sizes[dim],) and dim != runs]
        if not fitting:
            raise GaspError(
                f"its shape is {field.shape}, but that of its `coordinate` {key!r} is {points.shape}"
            )
        dim = points.dims[0] if points.dims[0] in fitting else fitting[0]
        field = field.assign_coords({name: self._points(key, dim)})
        return field if dim == name else field.swap_dims({dim: name})

    def _labelled(self, field: xr.DataArray, name: str, shaping: Shaping, runs: str | None) -> xr.DataArray:
        """With the arrays beside it that say where its cells are: those that `dims` names, then by guess."""
        spoken_for = {name, *self.outputs, *field.coords}
        others = {
            key: one for key, one in self.arrays.items() if one.ndim and not {key, _word(key)} & spoken_for
        }
        own = [dim for dim in field.dims if dim != runs]
        for dim, word in zip(own, shaping.dims or (), strict=False):
            if word not in field.dims and (key := find(word, list(others))) and others[key].ndim == 1:
                if others.pop(key).size == field.sizes[dim]:
                    field = field.assign_coords({word: self._points(key, dim, "guessed")})
                else:
                    doubt(f"{key!r} is not used, since {name!r} has another length along it. Check `dims`.")
        if not own or scattered_places(field.coords) or not _only_counts(field[own[-1]]):
            return field
        found = guess_labels(field.isel({runs: 0}, drop=True) if runs else field, others)
        field = field.assign_coords({_word(key): self._points(key, found[key], "guessed") for key in found})
        # A map is drawn along its dimensions' own coordinates.
        is_map = 1 < len(found) == len(set(found.values())) and shaping.dims is None
        axes = {along[0]: _word(key) for key, along in found.items() if is_map and len(along) == 1}
        return field.swap_dims({dim: axis for dim, axis in axes.items() if dim.startswith("dim_")})

    def _points(self, key: str, dim: Any, role: str = "") -> xr.Variable:
        array = self.arrays[key]
        if array.dtype.kind in "iuf":
            array = valid_values(array, keep_whole=True)
        elif array.dtype.kind in "OSU" and (dates := as_dates(texts(array.values))) is not None:
            array = array.copy(data=dates)
        points = decode_time(xr.Variable(dim, array.values, array.attrs))
        points.attrs |= {ROLE: role} if role else {}
        return points

    def _label_column(self, output: str) -> str | None:
        """A first column that plainly says which row is which."""
        first, array = next(iter(self.arrays.items()))
        if first in {output, *self.outputs} or array.ndim != 1 or pd.isna(array.values).any():
            return None
        is_label = array.dtype.kind == "O" or ID_NAME.fullmatch(first) or _POINT_NAME.fullmatch(first)
        return first if is_time(first, array) or (is_label and len(set(array.values)) == len(array)) else None


def _word(key: str) -> str:
    """An array's name without its group and unit."""
    return split_unit(key)[0].rpartition("/")[2]


def _only_counts(points: xr.DataArray) -> bool:
    is_count = points.dtype.kind == "f" and np.all(np.diff(points) == 1).item()
    return points.dtype.kind in "iuOSU" or is_count or kind_of(points.name, points) == "step"


def as_dates(cells: list[str]) -> Any:
    """ISO dates, or None."""
    if all(re.fullmatch(r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?", cell) for cell in cells):
        dates = pd.to_datetime(cells, format="ISO8601", errors="coerce")
        return None if dates.hasnans else dates.to_numpy()
    return None


def as_array(value: Any) -> xr.DataArray:
    """What a JSON file or a Python function gives, as an array."""
    if isinstance(value, dict):
        raise GaspError(f"`key` leads to a group, not a number; add one of: {', '.join(list(value)[:12])}")
    if isinstance(value, pd.Series):
        return value.to_xarray()
    if isinstance(value, xr.DataArray | np.ma.MaskedArray):
        return xr.DataArray(value)
    array = np.asarray(printed_number(value) if isinstance(value, str) else value)
    if array.dtype.kind in "OSU":
        dates = as_dates(texts(array)) if array.ndim == 1 else None
        array = array.astype(float) if dates is None else dates
    return xr.DataArray(array)


@contextmanager
def open_contents(
    path: Path, options: TableOptions, outputs: Collection[str] = (), content: Any = None
) -> Iterator[Contents]:
    """One run's file, or the `content` of one that has been read as JSON."""
    kind = format_of(path) if content is None else "json"
    with ExitStack() as files:
        if kind == "json":
            content = load_json(path) if content is None else content
            contents = Contents(path, _json_arrays(content), json=content)
        elif kind in SHEETS:
            contents = _of_table(load_table(path, options, runs=0))
        elif is_data_frame(arrays := in_group(open_arrays(path, kind, files), options.sheet, path)):
            contents = _of_table(table_of(arrays, path, options.model_copy(update={"sheet": None})))
        else:
            contents = Contents(path, arrays)
        contents.outputs = [find(name, list(contents.arrays)) or name for name in outputs]
        yield contents


def _json_arrays(content: Any) -> Arrays:
    arrays = {}
    for key, value in leaves(content):
        try:
            arrays[key] = as_array(value)
        except (TypeError, ValueError):
            with suppress(ValueError):
                arrays[key] = xr.DataArray(np.array(value, str))
    return arrays


def _of_table(table: Table) -> Contents:
    frame = table.frame
    arrays = {name: xr.DataArray(frame[name].to_numpy(), attrs=table.attrs(name)) for name in frame}
    if not table.has_names and frame.shape[1] == 2 and np.isnan(numbers_in(frame.iloc[:, 0])).all():
        # A name and a value on each line.
        cells = zip(frame.iloc[:, 0], frame.iloc[:, 1], numbers_in(frame.iloc[:, 1]), strict=True)
        pairs = {str(key).rstrip(" :="): cell if np.isnan(number) else number for key, cell, number in cells}
        arrays |= {name: xr.DataArray(cell) for name, cell in pairs.items() if len(pairs) == len(frame)}
    return Contents(table.path, arrays, table)
