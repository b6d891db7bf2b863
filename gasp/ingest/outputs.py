"""One output of existing runs: which runs have it, whether it varies, and its values block by block."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.sources import FEW_RUNS, Positions, Source
from gasp.io.masking import is_among
from gasp.io.notices import doubt, notice
from gasp.io.outputs.grids import OffGrid, on_grid
from gasp.io.outputs.histories import doubt_early_ends
from gasp.io.outputs.settings import Shaping
from gasp.io.outputs.tally import Tally
from gasp.io.tables.numbers import marker_numbers

BLOCK_VALUES = 4_000_000


class ImportedOutput:
    """A source's runs in the order of the table's rows, of which `positions` is -1 for any that it lacks."""

    def __init__(self, name: str, source: Source, positions: Positions, place: str, shaping: Shaping) -> None:
        self.name, self.grid, self.shaping = name, source.grid, shaping
        self._source, self._positions, self._place = source, positions, place
        self._only_block: NDArray[Any] | None = None
        self.tally = Tally(len(positions), self.grid.size)
        #: After `survey`, the rows that have no value, and the cells that the others all have.
        self.reasons: dict[int, str] = {}
        self.cells = self.tally.cells

    def _read(self, positions: Positions) -> NDArray[Any]:
        present = positions >= 0
        dtype = np.float32 if self.grid.dtype == np.float32 else np.float64
        values = np.full((len(positions), *self.grid.shape), np.nan, dtype)
        if present.any():
            values[present] = self._source.read(positions[present])
        values[np.isinf(values) | is_among(values, marker_numbers(self.shaping.missing))] = np.nan
        return values

    def _blocks(self, rows: Positions) -> Iterator[tuple[Positions, NDArray[Any]]]:
        step = max(1, BLOCK_VALUES // max(1, self.grid.size))
        if step >= 4 * len(self._positions) and self._only_block is None:
            self._only_block = self._read(self._positions)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            kept = self._only_block
            yield some, self._read(self._positions[some]) if kept is None else kept[some]

    def typical(self) -> NDArray[np.float64]:
        """For each row the mean of its values, or NaN if it has none."""
        blocks = self._blocks(np.arange(len(self._positions)))
        means = [
            np.ma.masked_invalid(values.reshape(len(some), -1)).mean(axis=1, dtype=float)
            for some, values in blocks
        ]
        return np.ma.concatenate(means).filled(np.nan)

    def survey(self, rows: Positions, failed: dict[int, str]) -> None:
        """Look over the `rows`, except those that are known to have `failed`."""
        rows, tally = np.setdiff1d(rows, list(failed)).astype(np.intp), self.tally
        for some, block in self._blocks(rows):
            tally.add(some, block)
        cells, live, gaps = tally.cells, np.count_nonzero(tally.filled), tally.gaps()
        why = self._source.reasons | {-1: f"the run is not in {self._place}"}
        empty = rows[tally.filled[rows] == 0].tolist()
        reasons = {row: why.get(self._positions[row], f"{self.name} is missing") for row in empty}
        if len(gaps) <= max(1, FEW_RUNS * live):
            reasons |= {
                row: f"{self.name} lacks {count} of {cells.sum()} cells" for row, count in gaps.items()
            }
        else:  # the cells are at fault (dry land, say), and not the runs
            total, cells = cells.sum(), tally.counts == live
            tell = doubt if cells.sum() < total / 2 else notice
            tell(
                f"{total - cells.sum()} of the {total} cells of {self.name!r} have a value in only some "
                "runs, and are left out. To keep them, give the output a `fill` (0, say) or a `grid`."
            )
        durations = self._source.durations
        doubt_early_ends(self.name, [durations[at] for at in self._positions[rows] if at in durations])
        self.reasons, self.cells = reasons | failed, cells

    def clean_blocks(self, rows: Positions, grid: xr.DataArray) -> Iterator[xr.DataArray]:
        """The `rows` on `grid`, with NaN for failed runs and for cells that are left out."""
        for some, values in self._blocks(rows):
            values[np.isin(some, list(self.reasons))] = np.nan
            values = np.where(self.cells.reshape(self.grid.shape), values, np.nan)
            block = xr.DataArray(values, self.grid.coords, ("", *self.grid.dims), attrs=self.grid.attrs)
            try:
                block = on_grid(block, grid, leading=1)
            except OffGrid as difference:
                raise GaspError(
                    f"{self.name!r} of the test runs does not fit the other runs: it has {difference}."
                ) from None
            yield block.assign_attrs(self.shaping.labels)
