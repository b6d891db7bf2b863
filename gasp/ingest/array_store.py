"""Existing runs whose outputs lie in arrays that have a dimension for the runs."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.columns import id_column, is_whole_or_text
from gasp.ingest.pairing import RunLabels
from gasp.ingest.settings import Data
from gasp.ingest.sources import Positions, Source, Store, each_run
from gasp.io.formats.named import PADDED, ROW, Arrays, texts
from gasp.io.limits import check_memory
from gasp.io.masking import not_numbers, valid_values, without_storage
from gasp.io.netcdf import decode_time
from gasp.io.notices import notice
from gasp.io.outputs.axes import is_time
from gasp.io.outputs.contents import Contents
from gasp.io.outputs.settings import Shaping
from gasp.io.outputs.shaping import changes_values
from gasp.io.patterns import run_key
from gasp.io.tables.columns import find, matches
from gasp.io.tables.from_arrays import DESIGN_NAME, table_of
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.options import TableOptions, option
from gasp.phrases import listed

_MOST_INPUTS = 500


class Variables(Store):
    """One file that holds all the runs."""

    def __init__(self, arrays: Arrays, path: Path, runs: int, data: Data) -> None:
        outputs = [find(name, list(arrays)) or name for name in data.outputs]
        self._contents, self._runs, self._data = Contents(path, arrays, outputs=outputs), runs, data
        self.known = list(arrays)
        self.place, self.names = path.name, list(filter(None, self._contents.names))

    def candidates(self, wanted: str) -> list[str]:
        """A pattern passes over what does not vary by run, such as the cells' areas."""
        arrays = self._contents.arrays
        of_runs = [name for name in self.names if self._runs in arrays[name].shape]
        for names in (self.names, self.known):
            if wanted and find(wanted, names):
                return names
        if others := [key for key in matches(wanted, self.known) if key and not_numbers(arrays[key])]:
            notice(f"{self.place}: {wanted} leaves out {listed(others)}, which hold no real numbers.")
        return of_runs or self.names

    def source(self, stored: str, name: str, shaping: Shaping) -> Source:
        contents, array = self._contents, self._contents.arrays[stored]
        if what := not_numbers(array):
            raise GaspError(f"{stored or 'The array'} in {self.place} holds {what}.")
        dim = self._run_dimension(array, stored or name)
        labels = self._labels(stored, dim, array.sizes[dim])
        check_memory(array.size // max(labels.count, 1), name)
        variable = contents.stored(stored, shaping, runs=dim)
        single = [d for d in variable.dims if variable.sizes[d] == 1 and str(d).startswith("dim_")]
        variable = variable.squeeze(single)
        of_runs = [key for key, item in variable.coords.items() if item.dims == (dim,)]
        variable = variable.drop_vars(of_runs)
        if shaping.mask is None:
            self._point_out_masks(variable.isel({dim: 0}))
        if changes_values(shaping) or any(dim in item.dims for item in variable.coords.values()):
            return each_run(
                lambda run: contents.values(_own_points(variable.isel({dim: run})), shaping.mask),
                labels,
                name,
                shaping,
            )
        grid = variable.isel({dim: 0})
        grid.attrs, hidden = without_storage(grid.attrs), contents.hidden(grid, shaping.mask)

        def read(positions: Positions) -> NDArray[Any]:
            values = valid_values(variable.isel({dim: positions})).transpose(dim, ...).values
            return np.where(hidden, np.nan, values)

        return Source(grid, read, labels)

    def whole(self, name: str, shaping: Shaping) -> Source | None:
        return self.source("", name, shaping) if "" in self._contents.arrays else None

    def _run_dimension(self, array: xr.DataArray, name: str) -> str:
        """The dimension that counts runs: the one given, named like it, or alone in having their number."""
        sizes, given = {str(dim): size for dim, size in array.sizes.items()}, self._data.run_dimension
        named = {dim for dim in sizes if ID_NAME.fullmatch(dim.rstrip("s")) or dim in ("ens", "number")}
        fitting = {dim for dim in sizes if sizes[dim] == self._runs}
        ways = [{given}, {given.removeprefix("phony_")}] if given else [named & fitting, named, fitting]
        for found in (way for way in ways if len(way) == 1 and way <= set(sizes)):
            return found.pop()
        shape = listed(f"{dim} ({size})" for dim, size in sizes.items()) or "none"
        remedy = "Name" if fitting or given else "Give both the same runs, or else run ids, and name"
        raise GaspError(
            f"{self.place}: the dimensions of {name!r} are {shape}, and the table has {self._runs} runs. "
            f"{remedy} the dimension that counts the runs with {option('run_dimension')}."
        )

    def _point_out_masks(self, first_run: xr.DataArray) -> None:
        for name in (name for name in self.names if "mask" in name.lower()):
            fits = set() < set(self._contents.arrays[name].dims) <= set(first_run.dims)
            hidden = fits and self._contents.hidden(first_run, name)
            if fits and np.isfinite(valid_values(first_run).values[hidden]).any():
                notice(f"{self.place}: {name!r} is not applied. To apply it, set {option('mask')}.")

    def _labels(self, stored: str, dim: str, count: int) -> RunLabels:
        """From the arrays that have one value for each run."""
        arrays, group = self._contents.arrays, stored.rpartition("/")[0]
        along: Arrays = {}
        for name, array in arrays.items():
            place, _, leaf = name.rpartition("/")
            is_along = array.shape == (count,) and array.dims[0] in (dim, "dim_0")
            if is_along and f"{group}/".startswith(f"{place}/" if place else ""):
                along[leaf] = array if ROW in array.dims else xr.DataArray(array.variable.to_base_variable())
            elif name not in (stored, *self._contents.outputs) and _is_design(leaf, array, count):
                along[leaf] = _by_run(array, dim, count)
        labels = RunLabels(count)
        if along:
            table = table_of(along, self._contents.path, TableOptions())
            labels = RunLabels.of(table, id_column(table, self._data.id, [*self._data.outputs, dim]))
        points = arrays[stored][dim] if dim in arrays[stored].coords else None
        if labels.ids is None and points is not None and dim != ROW and is_whole_or_text(points.to_series()):
            labels.ids = list(map(run_key, texts(points.values))) if points.dtype.kind in "iufOSU" else None
        return labels


def _is_design(name: str, array: xr.DataArray, count: int) -> bool:
    """Whether a matrix is named like a copy of the design."""
    is_shaped = array.ndim == 2 and count in array.shape and array.size <= _MOST_INPUTS * count
    return is_shaped and array.dtype.kind == "f" and bool(DESIGN_NAME.fullmatch(name))


def _by_run(array: xr.DataArray, dim: str, count: int) -> xr.DataArray:
    array = array if array.dims[1] != dim and len(array) == count else array.T
    across = array[array.dims[1]].values
    labels = {"dim_1": across} if across.dtype.kind in "OSU" else {}
    return xr.DataArray(valid_values(array).values, labels, ["dim_0", "dim_1"])


def _own_points(field: xr.DataArray) -> xr.DataArray:
    """Without the padding that makes a short history as long as the others."""
    if PADDED in field.attrs and field.ndim == 1:
        field = field[: np.flatnonzero(field.notnull()).max(initial=0) + 1]
    for key, points in field.coords.items():
        if points.ndim == 1 and is_time(key, points):
            field = field.isel({points.dims[0]: field[key].notnull().values})
            field = field.assign_coords({key: decode_time(field[key].variable)})
    return field
