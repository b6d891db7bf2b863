"""A figure as a grid of equal panels, each complete with its own labels.

The page cuts figures along that grid, so that panels flow to the width of a phone. The margins come from
the labels' measured widths: matplotlib's layout engines would draw every figure three times.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator
from matplotlib.transforms import Affine2D, ScaledTranslation, blended_transform_factory, offset_copy

from gasp.errors import GaspError
from gasp.report.figures.style import NORMAL, SMALL, house_style, inches

Target: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None

# Panel widths in inches: a row holds two, three or four.
PAGE = 9.6
HALF, THIRD, QUARTER = PAGE / 2, PAGE / 3, PAGE / 4
_LINE, _EDGE, _TICK = 0.15, 0.07, 0.08


@dataclass(frozen=True)
class Tiling:
    count: int
    columns: int
    width: float
    height: float


_tilings: ContextVar[list[Tiling] | None] = ContextVar("tilings", default=None)


@contextmanager
def offscreen() -> Iterator[list[Tiling]]:
    """Within this, figures are unknown to pyplot. The list gains each one's tiling."""
    tilings: list[Tiling] = []
    token = _tilings.set(tilings)
    try:
        yield tilings
    finally:
        _tilings.reset(token)


class Sheet:
    def __init__(self, ax: Target, tiling: Tiling) -> None:
        self._tiling, self._rows = tiling, -(-tiling.count // tiling.columns)
        self._is_ours = ax is None
        self._titles: dict[Axes, tuple[str, dict[str, Any]]] = {}
        self._keys: dict[Axes, float] = {}
        self._bars: list[Axes] = []
        self.axes = self._new_axes() if ax is None else self._given_axes(ax)
        self.figure = cast(Figure, self.axes[0].figure.figure)

    def _new_axes(self) -> list[Axes]:
        tiling, tilings = self._tiling, _tilings.get()
        size = (tiling.columns * tiling.width, self._rows * tiling.height)
        if tilings is None:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=size, layout="none")
        else:
            figure = Figure(figsize=size)
            tilings.append(tiling)
        return [figure.add_axes((0, 0, 1, 1)) for _ in range(tiling.count)]

    def _given_axes(self, ax: Target) -> list[Axes]:
        axes, count = list(np.ravel(np.array(ax, object))), self._tiling.count
        if not all(isinstance(one, Axes) for one in axes):
            raise GaspError("`ax` must be a matplotlib Axes, or a list or array of them.")
        if len(axes) >= count:
            return axes[:count]
        if len(axes) != 1 or (place := axes[0].get_subplotspec()) is None:
            raise GaspError(
                f"This figure has {count} panels, but `ax` holds {len(axes)}. Give {count} Axes, or one "
                "subplot to divide."
            )
        figure, grid = axes[0].figure, place.subgridspec(self._rows, self._tiling.columns)
        axes[0].set_subplotspec(grid[0])
        return [axes[0], *(figure.add_subplot(grid[at]) for at in range(1, count))]

    def title(self, ax: Axes, words: str, **style: Any) -> None:
        self._titles[ax] = (words, style)

    def reserve(self, ax: Axes, height: float) -> None:
        """Keep so many inches free between the title and the axes."""
        self._keys[ax] = height

    def legend(self, ax: Axes, entries: Sequence[tuple[Artist | tuple[Artist, ...], str]]) -> None:
        """Between the title and the axes."""
        # matplotlib leaves out a label that starts with an underscore.
        labels = [f"\u200b{label}" if label.startswith("_") else label for _, label in entries]
        widths, room = np.array([inches(label) + 0.33 for label in labels]), self._tiling.width - 0.65
        columns = len(labels)
        while columns > 1 and sum(part.max() for part in np.array_split(widths, columns)) > room:
            columns -= 1
        ax.legend(
            [handle for handle, _ in entries],
            labels,
            ncols=columns,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            frameon=False,
            borderaxespad=0.3,
            borderpad=0,
            handlelength=1.3,
            handletextpad=0.45,
            columnspacing=1.1,
            labelspacing=0.3,
        )
        self.reserve(ax, -(-len(labels) // columns) * _LINE + 0.04)

    def colour_bar(self, ax: Axes, image: ScalarMappable, extend: Any = "neither") -> Axis:
        """Between the title and the axes. Returns the bar's axis, to be given a scale."""
        in_inches = self.figure.dpi_scale_trans
        upwards = in_inches + ScaledTranslation(0, 1, cast(Affine2D, ax.transAxes))
        bar = ax.inset_axes((0, 0.07, 1, 0.07), transform=blended_transform_factory(ax.transAxes, upwards))
        key = self.figure.colorbar(image, bar, orientation="horizontal", ticklocation="top", extend=extend)
        key.ax.spines["outline"].set_visible(False)
        key.minorticks_off()
        bar.tick_params(length=2, pad=1)
        self.reserve(ax, 0.31)
        self._bars.append(bar)
        return bar.xaxis

    def finish(self) -> None:
        if self._is_ours:
            self._lay_out()
        for ax, (words, style) in self._titles.items():
            pad = 72 * (self._keys.get(ax, 0) + 0.07)
            ax.set_title(words, loc="left", y=1, pad=pad, **style)

    def _lay_out(self) -> None:
        tiling = self._tiling
        ticks = [(_widest(ax.yaxis), _depth(ax.xaxis)) for ax in self.axes]
        beside, below = np.max(ticks, axis=0) + _TICK
        right = max([0.16, *(0.03 + _widest(ax.xaxis) / 2 for ax in self.axes if _is_level(ax.xaxis))])
        lines = max(_wrap(ax.yaxis.label, tiling.height - 0.6) for ax in self.axes)
        left = _EDGE + beside + lines * _LINE
        width = tiling.width - left - right
        lines = max(_wrap(ax.xaxis.label, width + 2 * min(left, right) - _EDGE) for ax in self.axes)
        bottom = _EDGE + below + lines * _LINE + 0.03
        for ax, (words, style) in self._titles.items():
            self._titles[ax] = (_wrapped(words, width + right - _EDGE, style.get("size", NORMAL)), style)
        lines = max((words.count("\n") + 1 for words, _ in self._titles.values()), default=0)
        height = tiling.height - bottom - max(self._keys.values(), default=0) - lines * 0.16 - 0.14
        across, down = self.figure.get_size_inches()
        for at, ax in enumerate(self.axes):
            row, column = divmod(at, tiling.columns)
            x, y = column * tiling.width + left, (self._rows - row - 1) * tiling.height + bottom
            ax.set_position((x / across, y / down, width / across, max(height, 0.2) / down))
            ax.set_anchor("NW")
            ax.apply_aspect()
            _thin(ax.xaxis)
            ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, self.figure, x=-ticks[at][0] - 0.12))
            ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, self.figure, y=-ticks[at][1] - 0.11))
        for bar in self._bars:
            bar.set_title("", y=1)
            bar.xaxis.set_label_coords(0, 0)
            bar.yaxis.set_visible(False)
            _thin(bar.xaxis)
        for ax in self.axes:
            ax.set_title("", y=1)


@contextmanager
def panels(ax: Target, count: int, width: float, height: float) -> Iterator[Sheet]:
    """`count` panels, of this size in inches unless `ax` says where to draw."""
    with house_style():
        sheet = Sheet(ax, Tiling(count, min(count, max(int(PAGE / width + 0.01), 1)), width, height))
        yield sheet
        sheet.finish()


def _ticks(axis: Axis) -> tuple[np.ndarray, list[str]]:
    if not (axis.get_visible() and axis.axes.axison):
        return np.array([]), []
    places = np.asarray(axis.get_majorticklocs(), float)
    labels = axis.get_major_formatter().format_ticks(list(places))
    low, high = sorted(axis.get_view_interval())
    shown = np.abs(places - np.clip(places, low, high)) <= 1e-10 * (high - low)
    return places[shown], [label for label, is_shown in zip(labels, shown, strict=True) if is_shown]


def _widest(axis: Axis) -> float:
    return max(map(inches, _ticks(axis)[1]), default=0)


def _is_level(axis: Axis) -> bool:
    return not axis.get_tick_params().get("rotation")


def _depth(axis: Axis) -> float:
    if not _is_level(axis):
        return _widest(axis)
    return 0.12 * max((label.count("\n") + 1 for label in _ticks(axis)[1]), default=0)


def _thin(axis: Axis) -> None:
    """Keep every second, third, ... tick of a horizontal axis until their labels are clear of each other."""
    places, labels = _ticks(axis)
    if len(places) < 2 or not _is_level(axis):
        return
    if locate := cast(Any, axis.axes.get_axes_locator()):
        axis.axes.set_position(locate(axis.axes, None), "active")
    centres = axis.axes.get_xaxis_transform().transform(np.c_[places, 0 * places])[:, 0] / axis.figure.dpi
    halves = np.array([inches(label) / 2 + 0.035 for label in labels])
    step = 1
    while (np.abs(np.diff(centres[::step])) < halves[::step][1:] + halves[::step][:-1]).any():
        step += 1
    if step > 1:
        start = labels.index("0") % step if "0" in labels and len(labels) > step + 1 else 0
        axis.set_major_locator(FixedLocator(list(places[start::step])))
        axis.set_major_formatter(FixedFormatter(labels[start::step]))


def _wrap(label: Text, room: float) -> int:
    """Break a label into lines that fit, and count them."""
    label.set_text(_wrapped(label.get_text(), room, SMALL))
    return len(label.get_text().splitlines())


def _wrapped(words: str, room: float, size: float) -> str:
    # A break must not part a dollar sign from its escape, and should not fall within the units.
    plain = re.sub(r"(?m)\(.{,20}\)$", lambda units: units[0].replace(" ", "\xa0"), words.replace(r"\$", "$"))
    lines, letters = words, len(words)
    while inches(lines, size) > room and letters > 8:
        letters -= 1
        lines = "\n".join(textwrap.fill(line, letters) for line in plain.splitlines()).replace("$", r"\$")
    return lines
