"""Read all runs once, in bounded memory, to learn which are whole and whether they share a grid."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp import progress
from gasp.errors import GaspError
from gasp.simulation.failures import Failure
from gasp.simulation.outputs.fields import grid_difference, is_cut_short
from gasp.simulation.outputs.readers import read_outputs, returned_outputs
from gasp.simulation.outputs.settings import Reading
from gasp.simulation.store import Record

# Runs past this many bytes are read a second time rather than kept.
_KEPT_BYTES = 200_000_000


class _Grid:
    """The grid of one output, and its cells that are missing in every run: those are a mask, not a fault."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.example: tuple[int, xr.DataArray] | None = None
        self._mask: Any = True
        self._seen: dict[int, tuple[int, int]] = {}

    def add(self, run: int, value: float | xr.DataArray) -> None:
        if isinstance(value, float) and self.example and not self.example[1].dims:
            return
        field = xr.DataArray(value)
        missing = np.isnan(field.values)
        if self.example is None or is_cut_short(self.example[1], field):
            self.example, self._mask = (run, field), missing
        elif not is_cut_short(field, self.example[1]):
            if difference := grid_difference(field, self.example[1]):
                raise GaspError(
                    f"The output {self.name!r} lies on different grids in runs {run} and {self.example[0]}: "
                    f"{difference}. {self._remedy()} No run is repeated for that."
                )
            self._mask = self._mask & missing
        self._seen[run] = field.size, int(missing.sum())

    def faults(self) -> Iterator[tuple[int, str]]:
        masked = int(np.sum(self._mask))
        for run, (size, missing) in self._seen.items():
            if size < np.size(self._mask):
                yield (
                    run,
                    f"output {self.name}: ends early, at {size} of {self._mask.size} values. "
                    f"{self._remedy()}",
                )
            elif missing > masked:
                yield (
                    run,
                    (
                        f"output {self.name}: not finite in {missing - masked} cells that other runs have. "
                        "If such cells stand for a number, give it as `fill`."
                    ),
                )

    def _remedy(self) -> str:
        along = next(iter(self.example[1].indexes), None) if self.example else None
        if along is None:
            return "If that is normal, give the output a `coordinate` and a `grid`, or `reduce` it."
        example = f"grid: {{{along}: {{start: 0, stop: 1, count: 50}}}}"
        return f"If that is normal, name the points for all runs, as in `{example}`."


class Survey:
    def __init__(
        self, records: Mapping[int, Record], outputs: Mapping[str, Reading], study_folder: Path
    ) -> None:
        """`records` are by run number."""
        self._records, self._folder = records, study_folder
        self.outputs = outputs or returned_outputs([record for record in records.values() if record.ok])
        self.failures: dict[int, Failure] = {}
        self._kept: dict[int, dict[str, Any]] = {}
        grids, room = {name: _Grid(name) for name in self.outputs}, _KEPT_BYTES
        for done, (run, record) in enumerate(records.items(), 1):
            if (values := self._read(run, record)) is not None:
                for name, value in values.items():
                    grids[name].add(run, value)
                if (room := room - sum(_bytes(value) for value in values.values())) > 0:
                    self._kept[run] = values
            progress.report("Reading outputs", done, len(records))
        for grid in grids.values():
            for run, reason in grid.faults():
                self.failures.setdefault(run, Failure(reason, records[run]))

    def whole_runs(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for run, record in self._records.items():
            if run not in self.failures:
                yield run, self._kept.pop(run, {}) or read_outputs(self.outputs, record, self._folder)

    def _read(self, run: int, record: Record) -> dict[str, Any] | None:
        try:
            if record.ok:
                return read_outputs(self.outputs, record, self._folder)
            self.failures[run] = Failure(record.reason, record)
        except GaspError as error:
            self.failures[run] = Failure(str(error), record)
        return None


def _bytes(value: float | xr.DataArray) -> int:
    return (
        100
        if isinstance(value, float)
        else 5000 + value.nbytes + sum(c.nbytes for c in value.coords.values())
    )
