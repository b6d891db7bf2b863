"""Existing runs whose outputs lie in one file each."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from gasp.errors import GaspError
from gasp.ingest.pairing import RunLabels
from gasp.ingest.settings import Data
from gasp.ingest.sources import Source, Store, each_run, sample
from gasp.io import limits
from gasp.io.notices import reading_a_run
from gasp.io.outputs.axes import time_among
from gasp.io.outputs.contents import Contents, open_contents
from gasp.io.outputs.settings import Shaping
from gasp.io.tables.columns import find
from gasp.io.tables.numbers import numbers_in


class RunFiles(Store):
    """One file of any format for each run, read as a simulator's is. One that cannot be is a failed run."""

    def __init__(self, paths: dict[str, Path], place: str, data: Data) -> None:
        self.place, self._paths, self._data = place, list(paths.values()), data
        self._labels = RunLabels(len(paths), list(paths), is_ordered=False)
        self._parsed: dict[Path, Contents] = {}  # small tables, so that many outputs share one reading
        self._axis: str | None = None
        #: Everything that the sampled files hold, whether or not it could be an output.
        self.known: list[str] = []
        names: list[str] = []
        errors = []
        for run in sample(len(paths)):
            try:
                with reading_a_run(list(paths)[run]), self._open(self._paths[run]) as contents:
                    names += contents.names
                    self.known += contents.arrays
                    self._axis = self._axis or _axis_column(contents)
            except GaspError as error:
                errors.append(error)
        if not self.known:
            raise errors[0] if errors else GaspError(f"The files {place} hold no outputs.")
        axis = find(data.coordinate, self.known) or self._axis
        self.names = [name for name in dict.fromkeys(names) if name and name != axis]

    def candidates(self, wanted: str) -> list[str]:
        return list(dict.fromkeys(self.known)) if find(wanted, list(set(self.known))) else self.names

    def source(self, stored: str, name: str, shaping: Shaping) -> Source:
        own = {
            "coordinate": shaping.coordinate or self._axis,
            "status": shaping.status or find(self._data.status, self.known),
            "success": shaping.success or self._data.success,
        }
        reading = shaping.model_copy(update=own)

        def value(run: int) -> xr.DataArray:
            with self._open(self._paths[run]) as contents:
                field = contents.output(contents.locate(stored, "outputs"), reading)
                if self._axis and not shaping.coordinate and (time := time_among(field.coords)):
                    field = field.swap_dims({field.dims[0]: time})  # in place of a count of steps
                unnamed = [dim for dim in field.dims if contents.json and str(dim).startswith("dim_")]
                return field.rename({dim: f"{stored}_index{str(dim)[3:]}" for dim in unnamed})

        return each_run(value, self._labels, name, shaping)

    def whole(self, name: str, shaping: Shaping) -> Source | None:
        bare = shaping.model_copy(update={"coordinate": None})
        return self.source("", name, bare) if "" in self.known else None

    @contextmanager
    def _open(self, path: Path) -> Iterator[Contents]:
        if path in self._parsed:
            yield self._parsed[path]
            return
        with open_contents(path, self._data.output_options, self._data.outputs) as contents:
            if contents.table is not None:
                contents = _bare_numbers(contents, self._data.coordinate or "position")
                size = sum(array.nbytes for array in contents.arrays.values())
                if size * len(self._paths) < limits.MAX_BYTES:
                    self._parsed[path] = contents
            yield contents


def _axis_column(contents: Contents) -> str | None:
    """A table's first column, if it only rises or only falls."""
    if contents.table is None or min(contents.table.frame.shape) < 2 or not contents.table.has_names:
        return None
    first = contents.table.frame.iloc[:, 0]
    is_sorted = first.is_monotonic_increasing or first.is_monotonic_decreasing
    return str(first.name) if first.is_unique and is_sorted and first.name not in contents.outputs else None


def _bare_numbers(contents: Contents, dim: str) -> Contents:
    """A table that names nothing is one output: a series along its first column, or an array."""
    table = contents.table
    if table is None or table.has_names or len(contents.arrays) > table.frame.shape[1]:
        return contents
    table.require(table.flaws)
    columns = [numbers_in(column) for _, column in table.frame.items()]
    if len(columns) == 2 and len(table.frame) > 2 and (np.diff(columns[0]) >= 0).all():
        array = xr.DataArray(columns[1], {dim: table.frame.iloc[:, 0].to_numpy()})
    else:
        array = xr.DataArray(np.squeeze(np.stack(columns, 1)))
    return Contents(contents.path, {"": array})
