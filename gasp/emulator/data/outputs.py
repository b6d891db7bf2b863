"""The runs' outputs: their labels, which cells vary, and reading them in blocks of bounded size."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gasp.core.arrays import Array, Index, slices
from gasp.emulator.data.labels import with_pandas_labels
from gasp.errors import GaspError
from gasp.io.masking import COMPLEX
from gasp.io.outputs.geometry import only_field, with_geometry

BLOCK_VALUES = 2**22
IN_MEMORY_VALUES = 2**24
_UNLIKE_DECADES, _RELATED = 2, 0.7
# Results add these dimensions and variables beside the output's own.
_RESERVED = frozenset(
    re.findall(
        r"\S+",
        "run input other group pair point other_point draw nominal probability threshold cell bin "
        "value label mean sd lower upper first second total variance average main joint observed coverage",
    )
)


def as_labelled(y: Any) -> xr.DataArray:
    """Outputs as a DataArray whose first dimension is `run`. One that is on disk stays there."""
    y = with_pandas_labels(y)
    if isinstance(y, xr.Dataset):
        y = only_field(y)
    elif isinstance(y, xr.DataArray) and "cell_measures" in {**y.attrs, **y.encoding}:
        y = with_geometry(y, str(y.name), {})
    elif isinstance(y, Mapping):
        y = pd.DataFrame(y)
    if isinstance(y, pd.DataFrame):
        if y.columns.has_duplicates:
            raise GaspError(f"y has two columns named {y.columns[y.columns.duplicated()][0]!r}. Rename one.")
        labels = (
            y.columns.to_numpy() if y.columns.dtype.kind in "iufM" else y.columns.map(str).to_numpy(object)
        )
        y = xr.DataArray(_numbers(y), dims=("run", "output"), coords={"output": labels})
    elif not isinstance(y, xr.DataArray):
        values = _numbers(y)
        extra = ["output"] if values.ndim == 2 else [f"dim_{axis}" for axis in range(1, values.ndim)]
        name = str(y.name) if isinstance(y, pd.Series) and y.name is not None else None
        y = xr.DataArray(values, dims=["run", *extra][: values.ndim], name=name)
        if values.ndim and values.size:
            return y
    if y.dtype.kind == "c":
        raise GaspError(f"y holds {COMPLEX}.")
    if y.ndim == 0 or 0 in y.shape[1:] or y.dtype.kind not in "biuf":
        raise GaspError("y must hold numbers, with one value or one row for each run.")
    if "run" in y.dims[1:]:
        y = y.transpose("run", ...)
    y = y.drop_vars(
        [name for name, coordinate in y.coords.items() if y.dims[0] in coordinate.dims or name == "run"]
    )
    clashes = {name: f"{name}_" for name in {*y.dims[1:], *y.coords} & _RESERVED}
    return y.rename({**clashes, **({} if y.dims[0] == "run" else {y.dims[0]: "run"})})


def _numbers(y: Any) -> Array:
    try:
        if any(
            map(np.iscomplexobj, [column for _, column in y.items()] if isinstance(y, pd.DataFrame) else [y])
        ):
            raise GaspError(f"y holds {COMPLEX}.")
        if isinstance(y, pd.DataFrame | pd.Series):
            return y.to_numpy(float, na_value=np.nan, copy=True)
        return np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else np.array(y, float)
    except (TypeError, ValueError) as error:
        raise GaspError(f"y must be a table of real numbers with one row a run ({error}).") from error


def read_cells(array: xr.DataArray, cells: Index) -> Array:
    """Runs × the given cells, which are ascending positions in the flattened output."""
    shape = array.shape[1:]
    if not shape:
        return np.asarray(array.values, float)[:, None]
    out = np.empty((len(array), len(cells)))
    axis = next(
        a
        for a in range(len(shape))
        if len(array) * math.prod(shape[a + 1 :]) <= BLOCK_VALUES or a == len(shape) - 1
    )
    inner = math.prod(shape[axis + 1 :])
    thickness = max(1, BLOCK_VALUES // (max(len(array), 1) * inner))
    done = 0
    while done < len(cells):
        *outer, row = (int(i) for i in np.unravel_index(cells[done] // inner, shape[: axis + 1]))
        origin = cells[done] // inner * inner
        stop = int(np.searchsorted(cells, origin + min(thickness, shape[axis] - row) * inner))
        rows = (cells[stop - 1] - origin) // inner + 1
        slab = array.variable[(slice(None), *outer, slice(row, row + rows))].values
        np.take(
            slab.reshape(len(array), -1).astype(float, copy=False),
            cells[done:stop] - origin,
            1,
            out[:, done:stop],
        )
        done = stop
    return out


@dataclass(frozen=True, eq=False)
class Block:
    """Runs × some of the cells that vary; `columns` are their positions among those."""

    values: Array
    columns: Index
    outputs: "Outputs | None" = None  # that the cells belong to; scores and indicators belong to none

    def only(self, places: Index | slice) -> "Block":
        return Block(self.values[:, places], self.columns[places], self.outputs)

    @property
    def coordinates(self) -> dict[str, NDArray[Any]]:
        """Where each cell lies along each of the field's dimensions."""
        if self.outputs is None or not self.outputs.shape:
            return {}
        array, places = (
            self.outputs.array,
            np.unravel_index(self.outputs.active[self.columns], self.outputs.shape),
        )
        return {str(dim): array[dim].values[at] for dim, at in zip(array.dims[1:], places, strict=True)}


class Outputs:
    """A cell that is constant is predicted as that constant; one that any run lacks is undefined."""

    def __init__(self, array: xr.DataArray, moments: tuple[Array, Array] | None = None) -> None:
        self.array = array
        if array.size <= IN_MEMORY_VALUES:  # a copy, so that the caller's later edits change no prediction
            self.array = array.copy(deep=False, data=np.array(array.values))
            self.array.values.flags.writeable = False
        self.shape = array.shape[1:]
        self.size = math.prod(self.shape)
        self.partly_missing: list[tuple[int, int]] = []  # (run, cell), the first for each cell
        #: Of every cell, flattened.
        self.mean, self.variance = moments or self._scan()
        self.active = np.flatnonzero(self.variance > 0)

    def _scan(self) -> tuple[Array, Array]:
        mean, variance = np.empty((2, self.size))
        self.present = np.zeros(len(self.array), bool)
        for part in slices(self.size, BLOCK_VALUES // len(self.array)):
            values = read_cells(self.array, np.arange(part.start, part.stop))
            finite = np.isfinite(values)
            self.present |= finite.any(axis=1)
            whole = finite.all(axis=0)
            gaps = np.flatnonzero(~whole & finite.any(axis=0))
            self.partly_missing += zip(
                finite[:, gaps].argmin(axis=0).tolist(), (gaps + part.start).tolist(), strict=True
            )
            values = np.where(whole, values, np.nan)
            # Variation in the last few bits is rounding, not signal.
            varies = np.ptp(values, axis=0) > 1e-14 * np.abs(values[0])
            mean[part] = np.where(varies, values.mean(axis=0), values[0])
            variance[part] = values.var(axis=0) * varies
        return mean, variance

    def give_up(self, cells: list[int]) -> None:
        self.mean[cells] = self.variance[cells] = np.nan
        self.active = np.flatnonzero(self.variance > 0)

    @property
    def name(self) -> str:
        return "y" if self.array.name is None else str(self.array.name)

    @cached_property
    def has_mixed_units(self) -> bool:
        """Whether its cells are columns that each count on their own scale, and not a field's.

        Columns without labels are so if two neighbours are unrelated, and of altogether different sizes.
        """
        if self.array.dims[1:] != ("output",) or "output" in self.array.coords:
            return "output" in self.array.coords and self.array["output"].dtype.kind not in "iufM"
        sd = np.sqrt(self.variance[self.active])
        jumps = np.flatnonzero(
            (np.abs(np.diff(np.log10(sd))) > _UNLIKE_DECADES) & (np.diff(self.active) == 1)
        )
        pairs = (pd.DataFrame(self.block(np.array([c, c + 1])).values) for c in jumps)
        # Where a curve sets in, most of its runs are still alike.
        return any(
            pair.nunique().min() > len(pair) / 2 and pair.corr("spearman").abs().min().min() < _RELATED
            for pair in pairs
        )

    @property
    def units(self) -> dict[str, Any]:
        """As attributes, for results in the output's units."""
        return {"units": self.array.attrs["units"]} if "units" in self.array.attrs else {}

    @property
    def template(self) -> xr.DataArray:
        """Each cell's position in the flattened output, with the output's dimensions and coordinates."""
        return xr.DataArray(np.arange(self.size).reshape(self.shape), self.array.coords, self.array.dims[1:])

    def describe_cell(self, cell: int) -> str:
        where = (
            zip(self.array.dims[1:], np.unravel_index(cell, self.shape), strict=True) if self.shape else ()
        )
        return ", ".join(f"{dim}={_short(self.array[dim].values[i])}" for dim, i in where) or self.name

    def block(self, columns: Index) -> Block:
        return Block(read_cells(self.array, self.active[columns]), columns, self)

    def blocks(self, columns: Index | None = None, rows: int = 0) -> Iterator[Block]:
        """Blocks that stay small even when the work on them makes `rows` values for each cell."""
        columns = np.arange(len(self.active)) if columns is None else columns
        for part in slices(len(columns), BLOCK_VALUES // max(len(self.array), rows)):
            yield self.block(columns[part])

    def spread(self, limit: int) -> Index:
        """At most `limit` columns, one from each of as many equal stretches of the cells that vary."""
        count = len(self.active)
        if count <= limit:
            return np.arange(count)
        # Evenly spaced cells could all fall in one column of a grid.
        edges = np.linspace(0, count, limit + 1).astype(np.intp)
        return np.random.default_rng(0).integers(edges[:-1], edges[1:])

    def labelled(self, values: Array, *leading: str, fill: Array | float = np.nan) -> xr.DataArray:
        """Values (…, cells that vary) on the output's own dimensions; `fill` is for the other cells."""
        if len(self.active) < self.size:
            full = np.empty((*values.shape[:-1], self.size))
            full[...] = fill
            full[..., self.active] = values
            values = full
        shaped = values.reshape((*values.shape[:-1], *self.shape))
        return xr.DataArray(shaped, self.array.coords, (*leading, *self.array.dims[1:]))


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
