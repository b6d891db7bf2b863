"""Read all runs once, in bounded memory, to learn which are whole and whether they share a grid."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp import progress
from gasp.errors import GaspError
from gasp.io.notices import reading_a_run
from gasp.io.outputs.grids import OffGrid, grid_remedy, is_cut_short, on_grid
from gasp.io.outputs.histories import DURATION, doubt_early_ends
from gasp.io.outputs.markers import check_markers
from gasp.io.outputs.tally import Tally
from gasp.simulation.failures import Failure
from gasp.simulation.outputs.readers import read_outputs, returned_outputs
from gasp.simulation.outputs.settings import Reading
from gasp.simulation.store import Record

# Runs past this many bytes are read a second time rather than kept.
_KEPT_BYTES = 200_000_000


class _Output:
    """One output over the runs so far: the longest grid, and the runs that end before it does."""

    def __init__(self, name: str, runs: int) -> None:
        self.name, self.tally, self.grid = name, Tally(runs, 1), xr.DataArray(np.nan)
        self._example: int | None = None
        self._sizes: dict[int, int] = {}
        self.durations: dict[int, float] = {}

    def add(self, run: int, value: float | xr.DataArray) -> float | xr.DataArray:
        """The value on the grid."""
        self._sizes[run] = np.size(value)
        if isinstance(value, xr.DataArray) and DURATION in value.encoding:
            self.durations[run] = value.encoding[DURATION]
        if self._example is None or isinstance(value, xr.DataArray) or self.grid.ndim:
            value = xr.DataArray(value)
            if self._example is None or is_cut_short(self.grid, value):
                self._example, self.grid, self.tally = run, value, Tally(len(self.tally.filled), value.size)
            if is_cut_short(value, self.grid):
                return value
            try:
                value = on_grid(value, self.grid)
            except OffGrid as difference:
                raise GaspError(
                    f"The output {self.name!r} lies on different grids in runs {run} and {self._example}: "
                    f"{difference}. {grid_remedy(self.grid, difference)} No run is repeated for that."
                ) from None
        self.tally.add([run], np.asarray(value))
        return value

    def faults(self) -> Iterator[tuple[int, str]]:
        for run, size in self._sizes.items():
            if size < self.grid.size:
                yield run, f"ends early, at {size} of {self.grid.size} values. {grid_remedy(self.grid)}"
        remedy = "If such cells stand for a number, give it as `fill`."
        for run, count in self.tally.gaps().items():
            yield run, f"not finite in {count} cells that other runs have. {remedy}"


class Survey:
    def __init__(
        self,
        records: Mapping[int, Record],
        outputs: Mapping[str, Reading],
        study_folder: Path,
        weights: Mapping[str, str] | None = None,
    ) -> None:
        """`records` are by run number. `weights` are for the outputs that the study does not list."""
        self._records, self._folder = records, study_folder
        self.outputs = outputs or returned_outputs(
            [record for record in records.values() if record.ok], weights
        )
        self.failures: dict[int, Failure] = {}
        self._kept: dict[int, dict[str, Any]] = {}
        self._seen = {name: _Output(name, max(records, default=0) + 1) for name in self.outputs}
        room = _KEPT_BYTES
        for done, (run, record) in enumerate(records.items(), 1):
            if (values := self._read(run, record)) is not None:
                values = {name: self._seen[name].add(run, value) for name, value in values.items()}
                if (room := room - sum(_bytes(value) for value in values.values())) > 0:
                    self._kept[run] = values
            progress.report("Reading outputs", done, len(records))
        for name, output in self._seen.items():
            for run, reason in output.faults():
                self.failures.setdefault(run, Failure(f"output {name}: {reason}", records[run]))
        for name, output in self._seen.items():
            doubt_early_ends(name, [one for run, one in output.durations.items() if run not in self.failures])

    def check_markers(self) -> None:
        tallies = {name: [output.tally] for name, output in self._seen.items()}
        missing = {
            name: one.missing or (one.table.missing if one.table else None)
            for name, one in self.outputs.items()
        }
        check_markers(tallies, missing, "the output's `missing` (no run is repeated for that)")

    def whole_runs(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for run, record in self._records.items():
            if run in self._kept and run not in self.failures:
                yield run, self._kept.pop(run)
            elif run not in self.failures:
                with reading_a_run(run):
                    values = read_outputs(self.outputs, record, self._folder).items()
                yield (
                    run,
                    {name: on_grid(xr.DataArray(value), self._seen[name].grid) for name, value in values},
                )

    def _read(self, run: int, record: Record) -> dict[str, Any] | None:
        try:
            if record.ok:
                with reading_a_run(run):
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
