"""Axes with short, round tick labels, a name and units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator, NullLocator

from gasp.errors import GaspError, suggestion
from gasp.report.figures.style import inches, number, power_of_ten, text, with_units

_MOST_LABELS = 12


class _Decimals(Formatter):
    """In units of a power of ten, to the decimals that the ticks' spacing needs."""

    def __init__(self, exponent: int) -> None:
        self._unit = 10.0**exponent

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x / self._unit, 6)

    def format_ticks(self, values: list[float]) -> list[str]:
        step = abs(values[1] - values[0]) / self._unit if len(values) > 1 else 1
        places = max(0, -math.floor(math.log10(step) + 1e-6)) if step else 0
        places += abs(round(step, places) - step) > 1e-3 * step
        labels = [f"{value / self._unit:z.{places}f}".replace("-", "−") for value in values]
        return [label if label.strip("0.") else "0" for label in labels]


def limit(axis: Axis, low: float, high: float) -> None:
    (axis.axes.set_xlim if isinstance(axis, XAxis) else axis.axes.set_ylim)(low, high)


def linear(axis: Axis, name: object = "", units: object = "", bins: int = 4, whole: bool = False) -> str:
    """Call once the limits are final. Returns the label, in which a common power of ten joins the units."""
    largest = np.abs(axis.get_view_interval()).max()
    exponent = 0 if 0.005 <= largest < 1e5 or not largest else 3 * math.floor(math.log10(largest) / 3)
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3 - whole, integer=whole))
    axis.set_major_formatter(_Decimals(exponent))
    if exponent:
        units = (
            f"{power_of_ten(exponent)} {units}" if units and units != "1" else f"×{power_of_ten(exponent)}"
        )
    label = with_units(name, units)
    axis.set_label_text(label)
    return label


def logarithmic(axis: Axis, name: object = "", units: object = "") -> None:
    (axis.axes.set_xscale if isinstance(axis, XAxis) else axis.axes.set_yscale)("log")
    low, high = sorted(axis.get_view_interval())
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1,), (1, 3), (1, 2, 5)):
        ticks = [tick for d in decades for step in steps if low <= (tick := step * 10.0**d) <= high]
        if len(ticks) >= 3:
            break
    if len(ticks) < 2:
        linear(axis, name, units)
    else:
        axis.set_ticks(ticks[:: -(-len(ticks) // 7)])
        scientific = ticks[0] < 1e-4 or ticks[-1] >= 1e5
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, scientific=scientific)))
        axis.set_label_text(with_units(name, units))
    axis.set_minor_locator(NullLocator())


def percentage(axis: Axis, name: str = "", bins: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{number(round(100 * value, 9))}%"))
    axis.set_label_text(name)


def named(axis: Axis, places: Any, labels: Sequence[object], name: str = "") -> None:
    """Labels that would crowd a horizontal axis stand upright."""
    step = -(-len(labels) // _MOST_LABELS)
    shown = [text(label, 16) for label in labels[::step]]
    axis.set_ticks(places[::step], shown)
    if isinstance(axis, XAxis) and len(shown) * (max(map(inches, shown)) + 0.08) > 1.7:
        axis.set_tick_params(labelrotation=90)
    axis.set_label_text(name)


@dataclass(frozen=True)
class InputScale:
    name: str
    units: str = ""
    kind: str = "linear"
    # The names of a category's codes.
    labels: tuple[tuple[float, str], ...] = ()

    @classmethod
    def of(cls, result: xr.Dataset, name: str) -> "InputScale":
        """As much as a result knows of an input; those of `gasp.effects` know everything."""
        known = result.coords.to_dataset().isel(input=positions(result, [name])[0])
        units, kind = (known[key].item() if key in known else "" for key in ("input_units", "input_scale"))
        if kind != "category":
            return cls(name, units, kind or "linear")
        pairs = zip(known["value"].values.tolist(), known["label"].values.tolist(), strict=True)
        return cls(name, units, kind, tuple(pair for pair in pairs if math.isfinite(pair[0])))

    def apply(self, axis: Axis, values: Any, filled: bool = False) -> None:
        """Set the limits to suit `values`, without a margin for a `filled` plot, then the ticks and label."""
        low, high = np.nanmin(values), np.nanmax(values)
        margin = 0 if filled else 0.03
        if self.labels:
            codes, labels = zip(*sorted(self.labels), strict=True)
            limit(axis, codes[0] - 0.5, codes[-1] + 0.5)
            named(axis, codes, labels, text(self.name))
        elif self.kind == "log" and 0 < low < high:
            limit(axis, low / (high / low) ** margin, high * (high / low) ** margin)
            logarithmic(axis, self.name, self.units)
        else:
            if self.kind == "discrete":
                margin = 0.5 / max(len(np.unique(values)) - 1, 1)
            limit(axis, *padded(values, margin))
            linear(axis, self.name, self.units, whole=self.kind == "discrete" and not np.any(values % 1))


def padded(values: Any, margin: float = 0.05) -> tuple[float, float]:
    """Limits around the finite values, which are apart even if those are all alike."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if high - low <= 1e-12 * abs(high):
        return low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)
    return low - margin * (high - low), high + margin * (high - low)


def positions(result: xr.Dataset, inputs: Sequence[str]) -> list[int]:
    names = result["input"].values.tolist()
    wanted = [inputs] if isinstance(inputs, str) else list(inputs)
    for name in wanted:
        if name not in names:
            raise GaspError(f"The result has no input {name!r}.{suggestion(str(name), names)}")
    if not wanted:
        raise GaspError("`inputs` is empty. Name at least one, or leave it out.")
    return [names.index(name) for name in wanted]


def require(result: Any, variable: str, source: str) -> None:
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise GaspError(f"This figure needs the result of {source}, a Dataset with `{variable}`.")
