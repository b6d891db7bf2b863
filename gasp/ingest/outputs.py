"""One output of existing runs: which runs have it, whether it varies, and its values block by block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.sources import Positions, Source
from gasp.io.fields import on_grid
from gasp.io.tables.numbers import readings
from gasp.io.tables.options import option
from gasp.io.text import notice

BLOCK_VALUES = 4_000_000

# When more than this share of runs lack some cells, the cells are at fault (dry land, say), not the runs.
_PATCHY_SHARE = 0.2
_FILL_VALUES = np.array([-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, 9999, 99999, 999999])
_FILL_VALUES = np.append(_FILL_VALUES, np.outer([-1, 1], [1e20, 1e30, 1e35, 1e36, 9.96921e36, 1e38, 1e99]))


@dataclass
class Completeness:
    """`reasons` holds the rows that have no value, and `cells` marks those that the others all have."""

    reasons: dict[int, str]
    cells: NDArray[np.bool_]
    varies: bool


class ImportedOutput:
    """A source's runs in the order of the table's rows, of which `positions` is -1 for any that it lacks."""

    def __init__(
        self, name: str, source: Source, positions: Positions, place: str, missing: tuple[str, ...] | None
    ) -> None:
        self.name, self.grid = name, source.grid
        self._source, self._positions, self._place, self._missing = source, positions, place, missing
        self._only_block: NDArray[Any] | None = None

    def _read(self, positions: Positions) -> NDArray[Any]:
        present = positions >= 0
        dtype = np.float32 if self.grid.dtype == np.float32 else np.float64
        values = np.full((len(positions), *self.grid.shape), np.nan, dtype)
        if present.any():
            values[present] = self._source.read(positions[present])
        values[np.isinf(values)] = np.nan
        for marker in self._missing or ():
            if number := readings(marker).get("."):
                values[np.isclose(values, float(number), rtol=1e-6, atol=0)] = np.nan
        return values

    def _blocks(self, rows: Positions) -> Iterator[tuple[Positions, NDArray[Any]]]:
        step = max(1, BLOCK_VALUES // max(1, self.grid.size))
        if step >= 4 * len(self._positions) and self._only_block is None:
            self._only_block = self._read(self._positions)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            yield (
                some,
                self._read(self._positions[some]) if self._only_block is None else self._only_block[some],
            )

    def present(self) -> NDArray[np.bool_]:
        """Which rows have any value."""
        blocks = self._blocks(np.arange(len(self._positions)))
        return np.concatenate(
            [np.isfinite(values).reshape(len(some), -1).any(axis=1) for some, values in blocks]
        )

    def survey(self, rows: Positions) -> Completeness:
        """Look over the `rows` that are not known to have failed."""
        filled = np.zeros(len(self._positions), int)
        counts = np.zeros(self.grid.size, int)
        low, high = np.full(self.grid.size, np.inf), np.full(self.grid.size, -np.inf)
        for some, block in self._blocks(rows):
            values = block.reshape(len(some), -1)
            finite = np.isfinite(values)
            filled[some], counts = finite.sum(axis=1), counts + finite.sum(axis=0)
            low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
        cells, live = counts > 0, np.count_nonzero(filled)
        reasons = {int(row): self._reason(row) for row in rows if not filled[row]}
        patchy = np.flatnonzero((filled > 0) & (filled < cells.sum()))
        if len(patchy) <= max(1, _PATCHY_SHARE * live):
            lacking = cells.sum() - filled
            reasons |= {
                int(row): f"{self.name} lacks {lacking[row]} of {cells.sum()} cells" for row in patchy
            }
        else:
            notice(
                f"{np.sum(cells & (counts < live))} of the {cells.sum()} cells of {self.name!r} have a "
                "value in only some runs, and are left out. To keep them, fill the gaps (with 0, say)."
            )
            cells = counts == live
        if cells.any() and self._missing is None:
            self._refuse_fill_values(rows, low[cells].min(), high[cells].max())
        # Values that differ in their last digits alone differ by rounding.
        noise = 4 * np.finfo(float).eps * np.maximum(np.abs(low[cells]), np.abs(high[cells]))
        return Completeness(
            reasons, cells.reshape(self.grid.shape), bool(np.any(high[cells] - low[cells] > noise))
        )

    def _reason(self, row: int) -> str:
        position = int(self._positions[row])
        if position < 0:
            return f"the run is not in {self._place}"
        return self._source.reasons.get(position, f"{self.name} is missing")

    def _refuse_fill_values(self, rows: Positions, low: float, high: float) -> None:
        """An extreme such as -9999, with nothing near it, probably stands for a failed run."""
        for extreme in (low, high):
            if low < high and np.isclose(extreme, _FILL_VALUES, rtol=1e-6, atol=0).any():
                near = (
                    np.abs(values - extreme)[values != extreme] < abs(extreme) / 2
                    for _, values in self._blocks(rows)
                )
                if not any(map(np.any, near)):
                    raise GaspError(
                        f"The output {self.name!r} holds {extreme:g}, far from all its other values. "
                        f"If that marks a missing result, set {option('missing')} to {extreme:g}; "
                        "if it is real, set it to NA."
                    )

    def clean_blocks(
        self, rows: Positions, survey: Completeness, grid: xr.DataArray
    ) -> Iterator[xr.DataArray]:
        """The `rows` on `grid`, with NaN for failed runs and for cells that are left out."""
        for some, values in self._blocks(rows):
            values[np.isin(some, list(survey.reasons))] = np.nan
            values = np.where(survey.cells, values, np.nan)
            block = xr.DataArray(values, self.grid.coords, ("", *self.grid.dims), attrs=self.grid.attrs)
            try:
                if block.ndim != grid.ndim + 1:
                    raise GaspError(f"its dimensions are {self.grid.dims}, not {grid.dims}")
                block = on_grid(block, grid)
            except GaspError as error:
                raise GaspError(
                    f"{self.name!r} of the test runs does not fit the other runs: {error}."
                ) from None
            yield block
