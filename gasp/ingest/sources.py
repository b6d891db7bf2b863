"""The places where existing runs keep their outputs, behind one interface."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.columns import id_column
from gasp.ingest.settings import Data
from gasp.io.fields import header_coordinate, hidden_cells, load_array, run_dimension, valid_values
from gasp.io.netcdf import is_netcdf, open_dataset
from gasp.io.patterns import run_key
from gasp.io.tables.columns import find, matches, select
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.numbers import is_number, numbers_in
from gasp.io.tables.options import TableOptions, option
from gasp.io.tables.rows import refuse_large
from gasp.io.tables.table import Table, load_table, split_unit
from gasp.io.text import listed, notice

Positions = NDArray[np.intp]


@dataclass
class Source:
    """One output. `read` gives some runs' values on the `grid`, and may note `reasons` for missing ones."""

    grid: xr.DataArray
    read: Callable[[Positions], NDArray[Any]]
    ids: list[str] | None
    count: int
    reasons: dict[int, str] = field(default_factory=dict)


class Store(Protocol):
    place: str
    names: list[str]
    ordered: bool  # whether the runs have an order of their own, which files do not

    def source(self, name: str) -> Source: ...

    def whole(self, name: str) -> Source | None:
        """The one output that a wide table or a bare array holds, under a name of the user's choice."""


def open_store(path: Path, runs: int, data: Data, files: ExitStack) -> Store:
    """A file that holds the outputs of all the runs. `files` closes it."""
    if path.suffix.lower() == ".npy":
        return Variables(xr.Dataset({"": load_array(path)}), path, runs, data)
    if is_netcdf(path) or path.suffix.lower() in (".nc", ".nc4"):
        return Variables(files.enter_context(open_dataset(path)), path, runs, data)
    table = load_table(path, output_options(data), runs=runs, sheet_key="output_sheet")
    if stacked := _unstack(table, runs, data):
        return Variables(stacked, path, runs, data.model_copy(update={"run_dimension": "run"}))
    if not table.has_names and len(data.outputs) == table.frame.shape[1] > 1:
        notice(f"{path.name} has no header, so its columns are taken as {listed(data.outputs)}.")
        table.frame.columns = pd.Index(data.outputs)
    return Columns(table, data, runs)


def _unstack(table: Table, runs: int, data: Data) -> xr.Dataset | None:
    """A long table, which has a row for each run and point, as fields."""
    frame, names = table.frame, list(table.frame)
    run = find(data.id or "", names) or next(filter(ID_NAME.fullmatch, names), None)
    if run is None or len(frame) < 1.5 * runs or frame[run].nunique() > len(frame) / 1.5:
        return None
    if not data.coordinate:
        raise GaspError(
            f"{table.path} has several rows for each {run!r}. Name the column that tells them apart, "
            f"such as the time, with {option('coordinate')}."
        )
    axis = select([data.coordinate], names, "coordinate", table.path)[0]
    index = pd.MultiIndex.from_arrays(
        [table_ids(table, run), frame[axis]], names=["run", split_unit(axis)[0]]
    )
    if (wrong := index.duplicated() | frame[axis].isna().to_numpy()).any():
        raise GaspError(f"{table.where(int(wrong.argmax()))}: {axis!r} is missing or repeats within a run.")
    refuse_large(index.levshape[0] * index.levshape[1], table.path)
    fields = pd.DataFrame(
        {name: numbers_in(frame[name]) for name in names if name not in (run, axis)}, index
    ).to_xarray()
    for name, unit in table.units.items():
        if name != run:
            fields[split_unit(axis)[0] if name == axis else name].attrs["units"] = unit
    return fields


def output_options(data: Data) -> TableOptions:
    """Options about a country's habits hold for every table; those about layout, for the design alone."""
    return TableOptions(
        decimal=data.decimal, encoding=data.encoding, missing=data.missing, sheet=data.output_sheet
    )


def _blank(
    shape: Sequence[int], dims: Any = (), coords: Any = None, units: str | None = None
) -> xr.DataArray:
    return xr.DataArray(np.broadcast_to(np.nan, shape), coords, dims, attrs={"units": units} if units else {})


def table_ids(table: Table, column: str | None) -> list[str] | None:
    """The run ids in a column, or else row names that are more than a count of the rows."""
    if column is not None:
        if (blank := table.frame[column].isna().to_numpy()).any():
            raise GaspError(f"{table.where(int(blank.argmax()))}: the run id {column!r} is missing.")
        return [run_key(cell) for cell in table.frame[column]]
    counts = [[str(start + row) for row in range(len(table.frame))] for start in (0, 1)]
    return None if not table.row_names or table.row_names in counts else list(map(run_key, table.row_names))


class Columns:
    """A table with a row for each run or, where it is plainly the other way up, a column for each."""

    ordered = True

    def __init__(
        self, table: Table, data: Data, runs: int, *, is_design: bool = False, not_ids: Sequence[str] = ()
    ) -> None:
        self.table, self.place, self.names = table, table.path.name, list(table.frame)
        self.id = id_column(table, data.id, [*not_ids, *data.outputs, *data.ignore])
        self.used: set[str] = set()
        self._data, self._runs, self._is_design = data, runs, is_design

    def candidates(self, wanted: str) -> list[str]:
        """The columns that may be chosen as outputs. A pattern passes over the id and the like."""
        if find(wanted, self.names):
            return self.names
        data = self._data
        spoken_for = [*data.ignore, *(data.inputs or ()), *filter(None, [self.id, data.status])]
        taken = {name for item in spoken_for for name in matches(item, self.names)}
        words = {name for name, dtype in self.table.frame.dtypes.items() if dtype.kind not in "if"}
        taken |= {name for name in words if np.isnan(numbers_in(self.table.frame[name])).all()}
        return [name for name in self.names if name not in taken]

    def source(self, name: str) -> Source:
        column, values = self.table.frame[name], numbers_in(self.table.frame[name])
        if np.isnan(values).all() and column.notna().any():
            row = int(column.notna().to_numpy().argmax())
            raise GaspError(f"{self.table.where(row)}: the output {name!r} holds text, '{column.iloc[row]}'.")
        texts = np.flatnonzero(np.isnan(values) & column.notna().to_numpy()).tolist()
        for row in texts:
            if any(map(str.isdigit, column.iloc[row][:2])):
                raise GaspError(
                    f"{self.table.where(row)}: the output {name!r} is '{column.iloc[row]}', which is not a "
                    f"number. Correct it, or list it under {option('missing')}."
                )
        source = self._source([name], _blank((), units=self.table.units.get(name)), values)
        source.reasons = {row: f"{name} is '{column.iloc[row]}'" for row in texts}
        return source

    def field(self, name: str, columns: list[str]) -> Source:
        """Several columns as one output, along the coordinate that their names give."""
        found = header_coordinate([split_unit(column)[0] for column in columns])
        prefix, points = found or ("", np.array(columns))
        order = (
            np.argsort(points)
            if found and (np.diff(points).astype(float) > 0).any()
            else np.arange(len(points))
        )
        own_name = prefix if prefix.lower() not in (name.lower(), "run", "x", "v", "column") else ""
        dim = self._data.coordinate or own_name or "position"
        units = {self.table.units.get(column) for column in columns}
        grid = _blank([len(points)], [dim], {dim: points[order]}, units.pop() if len(units) == 1 else None)
        block = self.table.frame[columns]
        if all(dtype.kind in "if" for dtype in block.dtypes):
            return self._source(columns, grid, block.to_numpy(dtype=float)[:, order])
        rows = np.arange(len(block))
        return self._source(
            columns, grid, np.stack([self.source(c).read(rows) for c in columns], 1)[:, order]
        )

    def whole(self, name: str) -> Source | None:
        frame, others = self.table.frame, [column for column in self.names if column != self.id]
        if not self._is_design and (turned := self._turned()):
            return turned
        if not self.table.has_names and not self._is_design:
            notice(f"{self.place} has no header, so all of it is taken as {name!r}.")
            if (
                len(others) > 1
                and frame.iloc[:, 0].dtype.kind != "f"
                and (frame.dtypes.iloc[1:] == np.float64).all()
            ):
                self.id, others = others[0], others[1:]
            return self.field(name, others) if len(others) > 1 else self.source(others[0])
        points = [c for c in others if is_number(c) or (c[:4].isdigit() and header_coordinate([c]))]
        if not points and not self._is_design and len(others) > 3 and header_coordinate(others):
            points = others
        if len(points) < 2:
            return None
        notice(f"{self.place}: the columns {points[0]} to {points[-1]} are taken as the field {name!r}.")
        return self.field(name, points)

    def _turned(self) -> Source | None:
        frame, given = self.table.frame, self._data.coordinate and find(self._data.coordinate, self.names)
        if not given and (self.id or len(frame) == self._runs or len(self.names) != self._runs + 1):
            return None
        axis = given or self.names[0]
        runs = [column for column in self.names if column != axis]
        notice(f"{self.place} is read with {axis!r} as the coordinate and a column for each run.")
        values = np.array([numbers_in(frame[column]) for column in runs])
        ids = list(map(run_key, runs)) if self.table.has_names else None
        return Source(
            series(self.table, axis, np.full(len(frame), np.nan)), values.__getitem__, ids, len(runs)
        )

    def _source(self, columns: list[str], grid: xr.DataArray, values: NDArray[Any]) -> Source:
        self.used.update(columns)
        ids = None if self._is_design else table_ids(self.table, self.id)
        return Source(grid, values.__getitem__, ids, len(values))


def series(table: Table, axis: str, values: NDArray[Any]) -> xr.DataArray:
    """Values along the coordinate in a table's column."""
    dim, points = split_unit(axis)[0], table.frame[axis].to_numpy()
    if points.dtype == object and (dates := header_coordinate(points.astype(str).tolist())):
        points = dates[1] if dates[0] == "time" else points
    units = {"units": table.units[axis]} if axis in table.units else {}
    return xr.DataArray(values, {dim: (dim, points, units)}, [dim])


class Variables:
    """A netCDF file, or a .npy array, that holds all the runs."""

    ordered = True

    def __init__(self, dataset: xr.Dataset, path: Path, runs: int, data: Data) -> None:
        self.place, self.names = path.name, [str(name) for name in dataset.data_vars if name]
        self._dataset, self._path, self._runs, self._data = dataset, path, runs, data

    def source(self, name: str) -> Source:
        variable = self._dataset[name]
        dim = run_dimension(variable, self._runs, self._data.run_dimension, self._path)
        for key, points in variable.coords.items():
            if dim in points.dims and points.ndim > 1 and (points != points.isel({dim: 0})).any():
                raise GaspError(f"{self._path}: {key!r} differs between runs. Put all runs on one grid.")
        grid = variable.isel({dim: 0}, drop=True)
        hidden = hidden_cells(self._dataset, grid, self._data.mask, self._path)

        if self._data.mask is None:
            self._point_out_masks(grid)

        def read(positions: Positions) -> NDArray[Any]:
            values = np.moveaxis(valid_values(variable.isel({dim: positions})), variable.dims.index(dim), 0)
            return np.where(hidden, np.nan, values)

        return Source(grid, read, self._ids(dim), variable.sizes[dim])

    def whole(self, name: str) -> Source | None:
        return self.source("") if "" in self._dataset else None

    def _point_out_masks(self, grid: xr.DataArray) -> None:
        for name in self.names:
            if "mask" in name.lower() and set() < set(self._dataset[name].dims) <= set(grid.dims):
                hidden = hidden_cells(self._dataset, grid, name, self._path)
                if np.isfinite(valid_values(grid)[hidden]).any():
                    notice(f"{self.place}: {name!r} is not applied. To apply it, set {option('mask')}.")

    def _ids(self, dim: str) -> list[str] | None:
        along = [str(name) for name, item in self._dataset.variables.items() if item.dims == (dim,)]
        named = [name for name in along if name != dim and ID_NAME.fullmatch(name)]
        for name in [find(self._data.id or "", along), *named, dim]:
            if name in along:
                values = self._dataset[name].to_numpy()
                if values.dtype.kind in "iuOSU" or (values.dtype.kind == "f" and not (values % 1).any()):
                    return [run_key(item.decode() if isinstance(item, bytes) else item) for item in values]
        return None
