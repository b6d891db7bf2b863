"""Figures of where the simulator ran, and where it failed."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import ks_2samp

from gasp.design.inputs import parse_inputs
from gasp.errors import GaspError
from gasp.report.figures import scales
from gasp.report.figures.scales import InputScale
from gasp.report.figures.sensitivity import name_rows
from gasp.report.figures.sheet import HALF, THIRD, Target, panels
from gasp.report.figures.style import ALERT, DATA

_PAIRED_INPUTS = 4
_MOST_RUNS = 1500


def design(
    runs: pd.DataFrame,
    ax: Target = None,
    *,
    failed: Any = None,
    test: Any = None,
    inputs: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw the runs along each input, from its lowest value to its highest.

    Parameters
    ----------
    runs : DataFrame
        The runs' inputs, with one column for each input.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    failed : array_like of bool, optional
        For each run, whether to mark it as failed.
    test : array_like of bool, optional
        For each run, whether to mark it as held out for testing.
    inputs : dict, optional
        The inputs as in a study file, which adds their units and log scales.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    >>> import gasp
    >>> x = gasp.maximin_lhs(20, {"a": [0, 1], "b": [0, 1], "c": [0, 1]}, seed=1)
    >>> figure = gasp.plot.design(x, failed=x["a"] > 0.9)
    """
    table = ShownRuns.of(runs, failed, test, inputs)
    shares = np.array([_shares(values, scale) for scale, values in table.columns])
    # Each run keeps one height in every row, which parts runs that have the same value.
    heights = np.arange(len(shares))[:, None] + 0.56 * ((np.arange(shares.shape[1]) * 0.618034) % 1 - 0.5)
    with panels(ax, 1, HALF, 1.0 + max(len(shares), 2) * (0.3 if len(shares) <= 12 else 0.2)) as sheet:
        (axes,) = sheet.axes
        sheet.legend(axes, table.draw(axes, shares, heights, 0.75))
        name_rows(axes, [scale.name for scale, _ in table.columns])
        axes.set_xticks([0, 1], ["lowest", "highest"])
        axes.set_xlim(-0.03, 1.03)
        axes.spines["left"].set_visible(False)
        sheet.title(axes, "The runs along each input")
    return sheet.figure


def design_pairs(
    runs: pd.DataFrame,
    ax: Target = None,
    *,
    failed: Any = None,
    test: Any = None,
    inputs: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw the runs over pairs of inputs.

    It shows four inputs at most: the first four, or those that best set the failed runs apart.

    Parameters
    ----------
    runs : DataFrame
        The runs' inputs, with one column for each input.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    failed : array_like of bool, optional
        For each run, whether to mark it as failed.
    test : array_like of bool, optional
        For each run, whether to mark it as held out for testing.
    inputs : dict, optional
        The inputs as in a study file, which adds their units and log scales.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    >>> import gasp
    >>> x = gasp.maximin_lhs(20, {"a": [0, 1], "b": [0, 1], "c": [0, 1]}, seed=1)
    >>> figure = gasp.plot.design_pairs(x, failed=x["a"] > 0.9)
    """
    table = ShownRuns.of(runs, failed, test, inputs)
    columns = table.columns
    if len(columns) < 2:
        raise GaspError("Pairs need at least two inputs that vary. Use `design`.")
    if table.failed.any() and not table.failed.all():
        apart = [ks_2samp(x[table.failed], x[~table.failed], method="asymp").statistic for _, x in columns]
        columns = [columns[m] for m in np.argsort(np.negative(apart), kind="stable")]
    pairs = list(combinations(columns[:_PAIRED_INPUTS], 2))
    upright = any(len(scale.labels) > 3 for scale, _ in columns[:_PAIRED_INPUTS])
    with panels(ax, len(pairs), THIRD, 2.5 + 0.6 * upright) as sheet:
        for at, (axes, ((across, x), (up, y))) in enumerate(zip(sheet.axes, pairs, strict=True)):
            key = table.draw(axes, parted(x, across, 0), parted(y, up, 1), 1)
            across.apply(axes.xaxis, x)
            up.apply(axes.yaxis, y)
            if not at:
                sheet.legend(axes, key)
    return sheet.figure


@dataclass(frozen=True)
class ShownRuns:
    columns: list[tuple[InputScale, np.ndarray]]
    failed: np.ndarray
    test: np.ndarray

    @classmethod
    def of(cls, runs: Any, failed: Any, test: Any, inputs: Mapping[str, Any] | None) -> "ShownRuns":
        runs, specs, columns = pd.DataFrame(runs), parse_inputs(inputs) if inputs else {}, []
        for name, column in runs.loc[:, runs.nunique() > 1].items():
            spec = specs.get(str(name))
            if pd.api.types.is_numeric_dtype(column):
                is_log = spec and spec.distribution in ("loguniform", "lognormal")
                kind = "log" if is_log else "discrete" if column.nunique() <= 5 else "linear"
                columns.append(
                    (InputScale(str(name), (spec and spec.units) or "", kind), column.to_numpy(float))
                )
            else:
                codes, labels = pd.factorize(column.astype(str), sort=True)
                columns.append((InputScale(str(name), "", "category", tuple(enumerate(labels))), codes * 1.0))
        flags = [np.zeros(len(runs), bool) if f is None else np.asarray(f, bool) for f in (failed, test)]
        if any(flag.shape != (len(runs),) for flag in flags):
            raise GaspError(f"`failed` and `test` need True or False for each of the {len(runs)} runs.")
        if not columns:
            raise GaspError("No input varies between these runs, so there is no design to draw.")
        return cls(columns, *flags)

    def draw(self, ax: Axes, x: np.ndarray, y: np.ndarray, scale: float) -> list[Any]:
        """Runs lie along the last axis. Returns the legend's entries."""
        size = scale * (4 if len(self.failed) <= 250 else 2.4)
        kinds: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
            "Training": (~self.failed & ~self.test, {"marker": "o", "color": DATA, "mew": 0, "alpha": 0.7}),
            "Held out": (~self.failed & self.test, {"marker": "o", "color": DATA, "mew": 0.6, "mfc": "none"}),
            "Failed": (self.failed, {"marker": "x", "color": ALERT, "mew": 1.2, "ms": 5 * scale}),
        }
        key = []
        for label, (flags, style) in kinds.items():
            if len(rows := np.flatnonzero(flags)):
                rows = np.random.default_rng(0).permutation(rows)[:_MOST_RUNS]
                style.setdefault("ms", size)
                (dots,) = ax.plot(x[..., rows].ravel(), y[..., rows].ravel(), ls="", **style)
                key.append((dots, label))
        return key


def _shares(values: np.ndarray, scale: InputScale) -> np.ndarray:
    values = np.log(values) if scale.kind == "log" and np.nanmin(values) > 0 else values
    low, high = scales.padded(values, 0)
    return (values - low) / (high - low)


def parted(values: np.ndarray, scale: InputScale, seed: int) -> np.ndarray:
    """Scattered a little about their level, if there are few levels and runs would hide each other."""
    if scale.kind not in ("category", "discrete"):
        return values
    return values + np.nanmin(np.diff(np.unique(values))) * np.random.default_rng(seed).uniform(
        -0.15, 0.15, len(values)
    )
