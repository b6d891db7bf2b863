"""Existing runs whose outputs lie in one file each."""

import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError, GaspWarning
from gasp.ingest.settings import Data
from gasp.ingest.sources import Positions, Source, output_options, series
from gasp.io.fields import hidden_cells, load_array, on_grid, valid_values
from gasp.io.netcdf import is_netcdf, open_dataset
from gasp.io.tables.columns import select
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.numbers import numbers_in
from gasp.io.tables.table import MAX_BYTES, Table, load_table
from gasp.io.text import decode, read_bytes


class RunFiles:
    """One netCDF, .npy, JSON or table file for each run. A file that cannot be read is a failed run."""

    ordered = False

    def __init__(self, paths: dict[str, Path], place: str, data: Data) -> None:
        self.place, self._ids, self._paths, self._data = place, list(paths), list(paths.values()), data
        self._parsed: dict[Path, xr.Dataset] = {}  # small tables, so that many outputs share one reading
        self._sample = self._paths[:: len(self._paths) // 7 + 1]
        names: list[str] = []
        errors = []
        for path in self._sample:
            try:
                with self._open(path) as dataset:
                    names += map(str, dataset.data_vars)
            except GaspError as error:
                errors.append(error)
        if not names:
            raise errors[0] if errors else GaspError(f"The files {place} hold no outputs.")
        self._unnamed = "" in names
        self.names = [name for name in dict.fromkeys(names) if name]

    def source(self, name: str) -> Source:
        examples = []
        for path in self._sample:
            with suppress(GaspError):
                examples.append(self._value(path, name))
        examples = examples or [self._value(self._sample[0], name)]
        grid = max(examples, key=lambda example: sum(not _misfit(other, example) for other in examples))
        reasons: dict[int, str] = {}
        misfits: set[int] = set()

        def read_one(position: int) -> NDArray[Any]:
            path = self._paths[position]
            try:
                value = self._value(path, name)
                if not (cause := _misfit(value, grid)):
                    return on_grid(value, grid).to_numpy()
                reasons[position] = f"{name} in {path} is not on the grid of the other runs: {cause}"
                misfits.add(position)
            except GaspError as error:
                reasons[position] = str(error)
            if len(misfits) > max(1, len(self._paths) / 5):
                raise GaspError(f"{reasons[position]}. Many runs differ so; put all on one grid.")
            return np.full(grid.shape, np.nan, grid.dtype)

        def read(positions: Positions) -> NDArray[Any]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", GaspWarning)  # the sample has given them already
                return np.array([read_one(int(position)) for position in positions])

        return Source(grid, read, self._ids, len(self._paths), reasons)

    def whole(self, name: str) -> Source | None:
        return self.source("") if self._unnamed else None

    def _value(self, path: Path, name: str) -> xr.DataArray:
        with self._open(path) as dataset:
            if name not in dataset:
                raise GaspError(f"{path} does not hold {name!r}")
            variable = dataset[name]
            own_run = [
                dim for dim in variable.dims if variable.sizes[dim] == 1 and ID_NAME.fullmatch(str(dim))
            ]
            variable = variable.squeeze(own_run, drop=True)
            hidden = hidden_cells(dataset, variable, self._data.mask, path)
            return variable.copy(data=np.where(hidden, np.nan, valid_values(variable))).load().drop_encoding()

    def _open(self, path: Path) -> xr.Dataset:
        """A file's outputs. One that has no name of its own is called ""."""
        if path.suffix.lower() == ".npy":
            return xr.Dataset({"": load_array(path)})
        if path.suffix.lower() == ".json":
            return _json_numbers(path)
        if is_netcdf(path):
            return open_dataset(path)
        if path in self._parsed:
            return self._parsed[path]
        outputs = _table_outputs(load_table(path, output_options(self._data), runs=0), self._data.coordinate)
        if outputs.nbytes * len(self._paths) < MAX_BYTES:
            self._parsed[path] = outputs
        return outputs


def _misfit(value: xr.DataArray, grid: xr.DataArray) -> str:
    try:
        return "" if on_grid(value, grid).ndim == grid.ndim else f"its dimensions are {value.dims}"
    except GaspError as error:
        return str(error)


def _json_numbers(path: Path) -> xr.Dataset:
    try:
        content = json.loads(
            decode(read_bytes(path, MAX_BYTES, "Use netCDF."), path, None, "Save it as UTF-8.")
        )
    except (json.JSONDecodeError, RecursionError) as error:
        raise GaspError(f"{path} is not valid JSON ({error})") from error
    outputs = {}
    for key, value in content.items() if isinstance(content, dict) else [("", content)]:
        with suppress(TypeError, ValueError):
            array = np.array(value, dtype=float)
            outputs[key] = ([f"{key}_index_{axis}" for axis in range(array.ndim)], array)
    return xr.Dataset(outputs)


def _table_outputs(table: Table, coordinate: str | None) -> xr.Dataset:
    """One run's table: a row of results, name and value pairs, series along a coordinate, or bare numbers."""
    frame, names = table.frame, list(table.frame)
    first = frame[names[0]]
    if not table.has_names:
        if len(names) == 2 and first.dtype.kind not in "if":
            return xr.Dataset(dict(zip(first, numbers_in(frame[names[1]]), strict=True)))
        if len(names) == 2 and len(frame) > 2 and first.is_monotonic_increasing:
            dim = coordinate or "position"
            return xr.Dataset({"": (dim, numbers_in(frame[names[1]]))}, {dim: first.to_numpy()})
        return xr.Dataset({"": xr.DataArray(np.squeeze(np.stack([numbers_in(frame[c]) for c in names], 1)))})
    rising = len(frame) > 1 and len(names) > 1 and first.is_unique and _is_sorted(first)
    axis = (
        select([coordinate], names, "coordinate", table.path)[0]
        if coordinate
        else names[0]
        if rising
        else None
    )
    outputs = {}
    for name in names:
        if name != axis:
            values = numbers_in(frame[name])
            outputs[name] = series(table, axis, values) if axis else xr.DataArray(np.squeeze(values))
            outputs[name].attrs = {"units": table.units[name]} if name in table.units else {}
    return xr.Dataset(outputs)


def _is_sorted(column: "pd.Series[Any]") -> bool:
    return bool(column.is_monotonic_increasing or column.is_monotonic_decreasing)
