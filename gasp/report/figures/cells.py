"""A field's cells on the page: which dimensions become axes, and how their coordinates are drawn."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.collections import QuadMesh
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gasp.errors import GaspError, suggestion
from gasp.io.outputs.axes import is_time
from gasp.report.figures import scales
from gasp.report.figures.meshes import raster
from gasp.report.figures.sheet import HALF, QUARTER, THIRD
from gasp.report.figures.style import RULE, number, text

# About the pixels that a panel has.
_MOST_CELLS = {1: 2000, 2: 400}
_ACROSS = re.compile(r"x|lon(gitude)?|east(ing)?", re.I)
_UPWARDS = re.compile(r"[yz]|lat(itude)?|north(ing)?|depth|height|alt(itude)?|p?lev(el)?|pressure", re.I)
_LENGTHS = re.compile(r"[kcmµ]?m|met(er|re)s?|ft|deg.*|°.*")


@dataclass(frozen=True)
class Ruler:
    """One dimension as an axis: its cells in rising order, merged into blocks if there are too many."""

    coordinate: xr.DataArray
    kind: str
    units: str
    order: np.ndarray
    places: np.ndarray
    block: int

    @classmethod
    def of(cls, coordinate: xr.DataArray, most: int) -> "Ruler":
        values, units, kind = coordinate.values, _units(coordinate), "linear"
        if values.dtype.kind == "M":
            kind, places = "date", dates.date2num(values)
        elif values.dtype.kind == "m":
            span = np.abs(values).max() / np.timedelta64(1, "s")
            units, seconds = ("days", 86400) if span > 4e5 else ("h", 3600) if span > 1e4 else ("s", 1)
            places = values / np.timedelta64(seconds, "s")
        elif hasattr(values[0], "calendar"):
            kind, places = "calendar", np.array([(day - values[0]) / timedelta(1) for day in values])
        elif (
            values.dtype.kind in "iuf" and np.isfinite(values).all() and len(np.unique(values)) == len(values)
        ):
            places = values.astype(float)
            kind = "log" if _is_geometric(np.sort(places)) else "linear"
        else:
            kind, places = "label", np.arange(len(values), dtype=float)
        order, block = np.argsort(places, kind="stable"), -(-len(places) // most)
        return cls(coordinate, kind, units, order, _block_means(places[order], 0, block), block)

    @property
    def edges(self) -> np.ndarray:
        places = np.log(self.places) if self.kind == "log" else self.places
        beyond = np.pad(places, 1, "reflect", reflect_type="odd") if len(places) > 1 else places + np.r_[-1:2]
        edges = (beyond[1:] + beyond[:-1]) / 2
        return np.exp(edges) if self.kind == "log" else edges

    def apply(self, axis: Axis, limits: np.ndarray) -> None:
        name, values = self.coordinate.name, self.coordinate.values
        low, high = limits[[0, -1]] if len(limits) > 1 else self.edges
        is_down = self.kind == "label" or self.coordinate.attrs.get("positive") == "down" or name == "depth"
        scales.limit(axis, *((high, low) if is_down and isinstance(axis, YAxis) else (low, high)))
        axis.set_label_text(text(name))
        if self.kind == "label":
            scales.named(axis, np.arange(len(values)), values.tolist(), text(name))
        elif self.kind == "log":
            scales.logarithmic(axis, name, self.units)
        elif self.kind == "linear":
            scales.linear(axis, name, self.units, bins=5, whole=values.dtype.kind in "iu")
        else:
            self._apply_dates(axis, high - low)

    def _apply_dates(self, axis: Axis, days: float) -> None:
        form = "%Y" if days > 1500 else "%Y-%m" if days > 150 else "%Y-%m-%d"
        form += "\n%H:%M" * bool(days < 6) + ":%S" * bool(days < 0.005)
        start = self.coordinate.values[0]
        if self.kind == "date":
            axis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=7))
            axis.set_major_formatter(dates.DateFormatter(form))
            return
        if days > 150:
            firsts = _first_days(min(self.coordinate.values), max(self.coordinate.values), days > 1500)
            axis.set_ticks([(day - start) / timedelta(1) for day in firsts])
        else:
            axis.set_major_locator(MaxNLocator(4, integer=days >= 6))
        axis.set_major_formatter(FuncFormatter(lambda day, _: (start + timedelta(day)).strftime(form)))


class View:
    """The curve or map that is drawn of a field: one or two dimensions, at one place along any others."""

    def __init__(self, field: xr.DataArray, at: Mapping[str, int] | None = None) -> None:
        """Where `at` is silent, the view passes through the largest value of `field`."""
        self._at = checked_place(field, at)
        rest = field.isel(self._at)
        if not rest.ndim:
            raise GaspError("`at` leaves a single cell. Keep one or two dimensions to draw.")
        self.dims = drawn_dims(rest)
        self._at |= {dim: position for dim, position in peak(rest).items() if dim not in self.dims}
        self._raster = raster(rest)
        axes = [self._raster.y, self._raster.x] if self._raster else [field[dim] for dim in self.dims]
        self.rulers = [Ruler.of(axis, _MOST_CELLS[len(axes)]) for axis in axes]
        self.place = describe(field, {dim: at for dim, at in self._at.items() if field.sizes[dim] > 1})
        self.is_map = len(self.rulers) == 2

    def values(self, field: xr.DataArray, average: bool = True) -> np.ndarray:
        """In the order of the rulers. A block has its cells' mean, or else its first cell's value."""
        values = field.variable.isel(self._at).load().transpose(*self.dims).values.astype(float)
        if self._raster:
            return self._raster.of(values)
        for axis, ruler in enumerate(self.rulers):
            values = values.take(ruler.order if average else ruler.order[:: ruler.block], axis)
            values = _block_means(values, axis, ruler.block) if average else values
        return values

    def titled(self, words: str) -> str:
        return f"{words}\n{text(self.place, 60)}" if self.place else words

    def size(self, count: int) -> tuple[float, float]:
        """Of each of `count` panels, in inches."""
        across = self.rulers[-1]
        extra = 0.16 * bool(self.place) + 0.6 * (across.kind == "label" and len(across.places) > 4)
        if not self.is_map:
            return (HALF, 2.7 + extra) if count <= 2 else (THIRD, 2.2 + extra)
        shape, width = self._true_shape() or 0.62, HALF if count in (1, 2, 4) else THIRD
        if shape > 0.9:
            width = QUARTER if count == 4 else THIRD
        return width, (width - 0.8) * shape + 1.1 + extra

    def map(self, ax: Axes, values: np.ndarray, **colouring: Any) -> QuadMesh:
        down, across = self.rulers
        mesh = ax.pcolormesh(across.edges, down.edges, values, rasterized=True, **colouring)
        across.apply(ax.xaxis, across.edges)
        down.apply(ax.yaxis, down.edges)
        ax.set_facecolor(RULE)
        ax.spines[:].set_visible(False)
        if self._true_shape():
            ax.set_aspect("equal")
        return mesh

    def curve(self, ax: Axes, values: np.ndarray, **style: Any) -> Any:
        (ruler,) = self.rulers
        known = np.pad(np.isfinite(values), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        if len(values) <= 15 or alone.any():
            style |= {"marker": "o", "markersize": 3.5, "markevery": None if len(values) <= 15 else alone}
        (line,) = ax.plot(ruler.places, values, **style)
        ruler.apply(ax.xaxis, ruler.edges if len(values) <= 15 else ruler.places)
        return line

    def _true_shape(self) -> float | None:
        """Height over width, if both axes measure the same kind of distance and that shape is not extreme."""
        if any(ruler.kind != "linear" for ruler in self.rulers):
            return None
        down, across = (ruler.units for ruler in self.rulers)
        alike = _LENGTHS.fullmatch(down) and (down == across or down[0] == across[:1] == "°")
        is_plan = self._raster or (_UPWARDS.fullmatch(self.dims[0]) and _ACROSS.fullmatch(self.dims[1]))
        named = not down + across and is_plan
        shape = float(np.ptp(self.rulers[0].edges) / np.ptp(self.rulers[1].edges))
        return shape if (alike or named) and 0.25 <= shape <= 1.6 else None


def drawn_dims(field: xr.DataArray) -> list[str]:
    """The vertical dimension, if there are two, then the horizontal one. Space is preferred to time."""
    if mesh := raster(field):
        return mesh.dims

    def across(dim: str) -> int:
        return 2 if is_time(dim, field[dim]) else bool(_ACROSS.fullmatch(dim)) - bool(_UPWARDS.fullmatch(dim))

    def merit(dim: str) -> tuple[bool, bool, bool, int]:
        is_level = _ACROSS.fullmatch(dim) or dim.lower().startswith(("y", "lat", "north"))
        return (
            field[dim].dtype.kind not in "UST",
            not is_time(dim, field[dim]),
            bool(is_level),
            field.sizes[dim],
        )

    dims = [str(dim) for dim in field.dims if field.sizes[dim] > 1] or [str(field.dims[0])]
    best = sorted(dims, key=merit)[-2:]
    return sorted((dim for dim in dims if dim in best), key=across)


def slices(field: xr.DataArray, most: int) -> list[dict[str, int]]:
    """Places spread along the dimensions that are not drawn, the one with the largest value first."""
    others = [str(dim) for dim in field.dims if dim not in drawn_dims(field) and field.sizes[dim] > 1]
    if not others:
        return [{}]
    shape, top = [field.sizes[dim] for dim in others], peak(field)
    first = np.ravel_multi_index([top[dim] for dim in others], shape)
    usable = np.flatnonzero((field > 0).any([dim for dim in field.dims if dim not in others]).values)
    picks = usable[np.unique(np.linspace(0, len(usable) - 1, min(most, len(usable))).round().astype(int))]
    rest = np.delete(picks, np.abs(picks - first).argmin()) if len(picks) else picks
    return [dict(zip(others, map(int, np.unravel_index(at, shape)), strict=True)) for at in [first, *rest]]


def checked_place(field: xr.DataArray, at: Mapping[str, int] | None) -> dict[str, int]:
    for dim, position in (at or {}).items():
        if dim not in field.dims:
            raise GaspError(f"The output has no dimension {dim!r}.{suggestion(dim, map(str, field.dims))}")
        if not (isinstance(position, int | np.integer) and 0 <= position < field.sizes[dim]):
            raise GaspError(f"`at` needs a position from 0 to {field.sizes[dim] - 1} along {dim!r}.")
    return dict(at or {})


def peak(field: xr.DataArray) -> dict[str, int]:
    where = np.unravel_index(np.nan_to_num(field.values, nan=-np.inf).argmax(), field.shape)
    return {str(dim): int(at) for dim, at in zip(field.dims, where, strict=True)}


def describe(field: xr.DataArray, at: Mapping[str, int]) -> str:
    return ", ".join(f"{dim} = {_written(field[dim][position])}" for dim, position in at.items())


def _units(coordinate: xr.DataArray) -> str:
    units = str(coordinate.attrs.get("units", ""))
    compass = re.fullmatch(r"degrees?_?(north|east|N|E)", units)
    return f"°{compass[1][0].upper()}" if compass else units


def _written(coordinate: xr.DataArray) -> str:
    value = coordinate.values[()]
    if coordinate.dtype.kind == "f":
        return f"{number(float(value), 5)} {_units(coordinate)}".strip().replace(" °", "°")
    if coordinate.dtype.kind in "mM":
        value = pd.Series([value])[0]
    return str(value).removesuffix(" 00:00:00")


def _first_days(first: Any, last: Any, of_years: bool) -> list[Any]:
    """A few round dates in a model calendar, of which matplotlib knows nothing."""
    low, high = (12 * day.year + day.month - 1 for day in (first, last))
    steps = [12 * k * 10**power for power in range(9) for k in (1, 2, 5)]
    step = next(
        months for months in [*([] if of_years else [1, 2, 3, 6]), *steps] if high - low <= 6 * months
    )
    starts = [divmod(month, 12) for month in range(-(-low // step) * step, high + 1, step)]
    days = [first.replace(year=year, month=month + 1, day=1, hour=0, minute=0) for year, month in starts]
    return [day for day in days if day >= first]


def _is_geometric(places: np.ndarray) -> bool:
    if len(places) < 4 or places[0] <= 0 or places[-1] < 20 * places[0]:
        return False
    even, ratios = np.diff(places), np.diff(np.log(places))
    return bool(ratios.std() / ratios.mean() < 0.5 * even.std() / even.mean())


def _block_means(values: np.ndarray, axis: int, block: int) -> np.ndarray:
    if block == 1:
        return values
    starts = np.arange(0, values.shape[axis], block)
    counts = np.add.reduceat(np.isfinite(values), starts, axis, dtype=float)
    return np.add.reduceat(np.nan_to_num(values), starts, axis) / np.where(counts, counts, math.nan)
