"""The cells of an output that a user asks for, and the labelled results for them."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from gasp.core.arrays import Array, Index, Mask
from gasp.emulator.data.outputs import Block, Outputs

STATISTICS = ("mean", "sd", "lower", "upper")
_KEPT_VALUES = 2**18


class ChosenCells:
    """It keeps what does not depend on the points, since xarray takes longer than a prediction does."""

    def __init__(self, outputs: Outputs, positions: xr.DataArray) -> None:
        #: Each cell's position in the flattened output, with its labels.
        self.positions, flat = positions, positions.values.ravel()
        self._outputs, self.constants = outputs, outputs.mean[flat]
        self.varies = np.flatnonzero(outputs.variance[flat] > 0)
        #: The columns to compute, and which of them goes to each cell that varies.
        self.columns, self.source = np.unique(
            np.searchsorted(outputs.active, flat[self.varies]), return_inverse=True
        )

    def blocks(self) -> Iterable[tuple[Block, Index, Index]]:
        """Each block of the runs' outputs, with which of its columns goes to which of these cells."""
        return self._read_blocks() if self._kept_blocks is None else self._kept_blocks

    @cached_property
    def _kept_blocks(self) -> list[tuple[Block, Index, Index]] | None:
        is_small = len(self._outputs.array) * len(self.columns) <= _KEPT_VALUES
        return list(self._read_blocks()) if is_small else None

    def _read_blocks(self) -> Iterator[tuple[Block, Index, Index]]:
        for block in self._outputs.blocks(self.columns):
            offset = self.source - np.searchsorted(self.columns, block.columns[0])
            inside = (offset >= 0) & (offset < len(block.columns))
            yield block, offset[inside], self.varies[inside]

    def unfilled(self, count: int) -> list[Array]:
        """Points × cells for each of the `STATISTICS`, already right for the cells that do not vary."""
        return [(self.constants * (name != "sd"))[None].repeat(count, axis=0) for name in STATISTICS]

    def dataset(self, statistics: list[Array], level: float, extrapolated: Mask | None = None) -> xr.Dataset:
        shaped = [values.reshape(len(values), *self.positions.shape) for values in statistics]
        if extrapolated is None or len(extrapolated) != 1:
            return self._new_dataset(shaped, level, extrapolated)
        # An optimiser asks for one point at a time, and a copy is several times as quick as a new Dataset.
        result = self._one_point.copy()
        for name, values in zip((*STATISTICS, "extrapolated"), (*shaped, extrapolated), strict=True):
            result.variables[name].data = values
        result.attrs["level"] = level
        return result

    @cached_property
    def _one_point(self) -> xr.Dataset:
        return self._new_dataset([np.zeros((1, *self.positions.shape))] * 4, 0.0, np.zeros(1, bool))

    def _new_dataset(self, shaped: list[Array], level: float, extrapolated: Mask | None) -> xr.Dataset:
        dims, outputs = ("run", *self.positions.dims), self._outputs
        variables = {
            name: (dims, values, outputs.units) for name, values in zip(STATISTICS, shaped, strict=True)
        }
        result = xr.Dataset(variables, self.positions.coords, {"output": outputs.name, "level": level})
        return result if extrapolated is None else result.assign_coords(extrapolated=("run", extrapolated))
