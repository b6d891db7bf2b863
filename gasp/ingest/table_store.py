"""Existing runs whose outputs lie in a table."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.columns import id_column
from gasp.ingest.pairing import RunLabels
from gasp.ingest.settings import Data
from gasp.ingest.sources import Source, Store, each_run, shaped
from gasp.io.limits import check_cells
from gasp.io.notices import notice
from gasp.io.outputs.axes import is_time
from gasp.io.outputs.contents import as_dates
from gasp.io.outputs.settings import Shaping
from gasp.io.outputs.shaping import changes_values
from gasp.io.patterns import run_key
from gasp.io.tables.columns import Table, find, matches, select, split_unit
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.numbers import is_number, numbers_in, readings
from gasp.io.tables.options import option


class Columns(Store):
    """A table with a row for each run or, where it is plainly the other way up, a column for each."""

    def __init__(
        self, table: Table, data: Data, runs: int, *, is_design: bool = False, not_ids: Sequence[str] = ()
    ) -> None:
        self.table, self.place, self.names = table, table.path.name, list(table.frame)
        self.id = id_column(table, data.id, [*not_ids, *data.outputs, *data.ignore])
        table.require([self.id, find(data.status, self.names)])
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

    @property
    def labels(self) -> RunLabels:
        return RunLabels.of(self.table, self.id)

    def _numbers(self, name: str) -> NDArray[np.float64]:
        """A word marks a failed run, but one that starts like a number is a slip."""
        column, values = self.table.frame[name], self.table.output(name)
        for row in np.flatnonzero(np.isnan(values) & pd.notna(column.to_numpy())).tolist():
            if any(map(str.isdigit, column.iloc[row][:2])):
                raise GaspError(
                    f"{self.table.where(row)}: the output {name!r} is '{column.iloc[row]}', which is not a "
                    f"number. Correct it, or list it under {option('missing')}."
                )
        return values

    def source(self, stored: str, name: str, shaping: Shaping) -> Source:
        values = self._numbers(stored)
        source = self._source([stored], xr.DataArray(np.nan, attrs=self.table.attrs(stored)), values)
        words = self.table.frame[stored][np.isnan(values)].dropna()
        source.reasons = {row: f"{stored} is '{word}'" for row, word in words.items()}
        return shaped(source, name, shaping.model_copy(update={"reduce": None}))

    def field(self, name: str, columns: list[str], shaping: Shaping) -> Source:
        """Several columns as one output, along the coordinate that their names give."""
        found = _header_coordinate([split_unit(column)[0] for column in columns])
        prefix, points = found or ("", np.array(columns))
        is_sorted = not found or not (np.diff(points).astype(float) > 0).any()  # also if it only falls
        order = np.arange(len(points)) if is_sorted else np.argsort(points)
        own_name = prefix if prefix.lower() not in (name.lower(), "run", "x", "v", "column") else ""
        dim = self._data.coordinate or own_name or "position"
        has_one_unit = len({self.table.units.get(column) for column in columns}) == 1
        attrs = self.table.attrs(columns[0]) if has_one_unit else {}
        grid = xr.DataArray(np.full(len(points), np.nan), {dim: points[order]}, [dim], attrs=attrs)
        values = np.array([self._numbers(one) for one in columns]).T[:, order]
        return shaped(self._source(columns, grid, values), name, shaping)

    def whole(self, name: str, shaping: Shaping) -> Source | None:
        frame, others = self.table.frame, [column for column in self.names if column != self.id]
        if not self._is_design and (turned := self._turned()):
            return shaped(turned, name, shaping)
        if not self.table.has_names and not self._is_design:
            notice(f"{self.place} has no header, so all of it is taken as {name!r}.")
            kinds = [dtype.kind for dtype in frame.dtypes]
            if len(others) > 1 and kinds[0] != "f" and set(kinds[1:]) == {"f"}:
                self.id, others = others[0], others[1:]
            return self.field(name, others, shaping) if others[1:] else self.source(others[0], name, shaping)
        points = [c for c in others if is_number(c) or (c[:4].isdigit() and _header_coordinate([c]))]
        if not points and not self._is_design and len(others) > 3 and _header_coordinate(others):
            points = others
        if len(points) < 2:
            return None
        notice(f"{self.place}: the columns {points[0]} to {points[-1]} are taken as the field {name!r}.")
        return self.field(name, points, shaping)

    def _turned(self) -> Source | None:
        frame, given = self.table.frame, self._data.coordinate and find(self._data.coordinate, self.names)
        if not given and (self.id or len(frame) == self._runs or len(self.names) != self._runs + 1):
            return None
        axis = given or self.names[0]
        runs = [column for column in self.names if column != axis]
        notice(f"{self.place} is read with {axis!r} as the coordinate and a column for each run.")
        self.table.require(self.names)
        values = np.array([numbers_in(frame[column]) for column in runs])
        ids = list(map(run_key, runs)) if self.table.has_names else None
        grid = _series(self.table, axis, np.full(len(frame), np.nan))
        return Source(grid, values.__getitem__, RunLabels(len(runs), ids))

    def _source(self, columns: list[str], grid: xr.DataArray, values: NDArray[Any]) -> Source:
        self.used.update(columns)
        return Source(grid, values.__getitem__, RunLabels(len(values)) if self._is_design else self.labels)


class LongTable(Store):
    """A table with a row for each run and point."""

    def __init__(self, table: Table, run: str, coordinate: str | int | None) -> None:
        if not coordinate:
            raise GaspError(
                f"{table.path} has several rows for each {run!r}. Name the column that tells them apart, "
                f"such as the time, with {option('coordinate')}."
            )
        self._table, self.place = table, table.path.name
        self._axis = select([str(coordinate)], list(table.frame), "coordinate", table.path)[0]
        table.require([self._axis])
        self.names = [name for name in table.frame if name not in (run, self._axis)]
        keys = table.frame[[self._axis]].assign(**{run: RunLabels.of(table, run).ids})
        if (wrong := (keys.duplicated() | keys[self._axis].isna()).to_numpy()).any():
            raise GaspError(
                f"{table.where(int(wrong.argmax()))}: {self._axis!r} is missing or repeats within a run."
            )
        self._rows = list(keys.groupby(run, sort=False).indices.values())
        varying = table.frame.groupby(keys[run]).nunique(dropna=False).max() > 1
        firsts = [rows[0] for rows in self._rows]
        steady, lines = table.frame.loc[firsts, ~varying], [table.lines[row] for row in firsts]
        #: A row for each run, of the columns that are the same all through it.
        self.by_run = Table(table.path, steady.reset_index(drop=True), lines, table.units, flaws=table.flaws)
        self._labels = RunLabels.of(self.by_run, run)

    def source(self, stored: str, name: str, shaping: Shaping) -> Source:
        column = _series(self._table, self._axis, self._table.output(stored))
        (dim,), column.attrs = column.dims, self._table.attrs(stored)
        if changes_values(shaping):
            return each_run(lambda run: column[self._rows[run]].sortby(dim), self._labels, name, shaping)
        _, first, place = np.unique(column[dim].values, return_index=True, return_inverse=True)
        check_cells(len(self._rows) * len(first), self._table.path)
        values = np.full((len(self._rows), len(first)), np.nan)
        for run, rows in enumerate(self._rows):
            values[run, place[rows]] = column.values[rows]
        return Source(column[first], values.__getitem__, self._labels)


def repeated_run(table: Table, given: str | None) -> str | None:
    """The column of run ids, if each has several rows."""
    frame, names = table.frame, list(table.frame)
    run = find(given, names) or next(filter(ID_NAME.fullmatch, names), None)
    return run if run is not None and frame[run].nunique() <= len(frame) / 1.5 else None


def holds_histories(table: Table, run: str, data: Data, inputs: Sequence[str]) -> bool:
    """Whether a table of inputs has a row for each run and time, with the inputs repeated on each."""
    frame = table.frame
    times = [name for name in frame if is_time(name.strip("[]"), xr.DataArray(frame[name].to_numpy()))]
    axis = find(data.coordinate, list(frame)) if data.coordinate else next(iter(times), None)
    if axis is None or axis in inputs or frame[[run, axis]].duplicated().any():
        return False
    varying = frame.groupby(run).nunique().max() > 1
    return bool(((frame.nunique() > 1).drop(run) & ~varying).any())


def _series(table: Table, axis: str, values: NDArray[Any]) -> xr.DataArray:
    """Values along the coordinate in a table's column."""
    dim, points = split_unit(axis)[0].strip("[]"), table.frame[axis].to_numpy()
    if points.dtype == object and (dates := as_dates(points.astype(str).tolist())) is not None:
        points = dates
    return xr.DataArray(values, {dim: (dim, points, table.attrs(axis))}, [dim])


def _header_coordinate(names: Sequence[str]) -> tuple[str, NDArray[Any]] | None:
    """The prefix and the numbers or dates in column names such as day2, day3 or 0.5, 1.0."""
    if (dates := as_dates(list(names))) is not None:
        return "time", dates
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
