"""What all the runs of one output have in common, gathered a block of runs at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Tally:
    """Cells that are missing in every run are a mask. A run that lacks any other has gaps."""

    def __init__(self, runs: int, cells: int) -> None:
        self.filled, self.counts = np.zeros(runs, int), np.zeros(cells, int)
        self.low, self.high = np.full(cells, np.inf), np.full(cells, -np.inf)
        #: Of each run, the two lowest and the two highest values that differ.
        self.extremes = np.full((runs, 4), np.nan)

    def add(self, rows: Any, block: NDArray[Any]) -> None:
        values = block.reshape(len(rows), -1)
        finite = np.isfinite(values)
        self.filled[rows] = finite.sum(axis=1)
        self.counts += finite.sum(axis=0)
        self.low = np.fmin(self.low, np.fmin.reduce(values))
        self.high = np.fmax(self.high, np.fmax.reduce(values))
        for column, extreme in [(0, np.fmin), (2, np.fmax)]:
            first = extreme.reduce(values, axis=1)
            second = extreme.reduce(values, axis=1, where=values != first[:, np.newaxis], initial=np.nan)
            self.extremes[rows, column], self.extremes[rows, column + 1] = first, second

    @property
    def cells(self) -> NDArray[np.bool_]:
        """Those that any run has."""
        return self.counts > 0

    def gaps(self) -> dict[int, int]:
        """For each run that has some cells but not all, the number that it lacks."""
        lacking = self.cells.sum() - self.filled
        return {int(row): int(lacking[row]) for row in np.flatnonzero((self.filled > 0) & (lacking > 0))}

    def varies(self, cells: NDArray[np.bool_]) -> bool:
        """Whether any of these cells differs between runs by more than rounding."""
        low, high = self.low[cells], self.high[cells]
        return bool(np.any(high - low > 4 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))))
