"""Figures of inputs that depend on each other: their Shapley effects and their joint distribution."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.stats import rankdata

from gasp.errors import GaspError
from gasp.report.figures import scales
from gasp.report.figures.runs import ShownRuns, parted
from gasp.report.figures.sensitivity import name_rows, rows_height
from gasp.report.figures.sheet import HALF, THIRD, Target, panels
from gasp.report.figures.style import DATA, INK, MUTED, SMALL, input_colours, share, text, tint

_MOST_PAIRS = 6
_MOST_DRAWS, _MOST_RUNS = 2048, 500
_BINS = 5


def shapley(result: xr.Dataset, ax: Target = None) -> Figure:
    """Draw the Shapley effects, largest first, beside what each input explains and alone adds.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.shapley`.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"] * (1 + 2 * x["a"]), "robustgasp")
    >>> result = gasp.shapley(emulator, inputs, draws=0)
    >>> figure = gasp.plot.shapley(result)
    """
    scales.require(result, "shapley", "gasp.shapley")
    order = np.argsort(-result["shapley"].values, kind="stable")
    colours, rows = [input_colours(result)[m] for m in order], np.arange(len(order))
    result = result[[name for name in result if result[name].dims == ("input",)]].isel(input=order)
    ends = np.nan_to_num(result.get("shapley_upper", result["shapley"]).values)
    reach = max(ends.max(), np.nan_to_num(result[["first", "total"]].to_array().values).max()) or 1
    with panels(ax, 1, HALF, rows_height(len(order)) + 0.07 * len(order) + 0.2) as sheet:
        (axes,) = sheet.axes
        axes.barh(rows - 0.17, result["shapley"].values, 0.46, color=colours, linewidth=0)
        key: list[Any] = [(Patch(color=MUTED), "Shapley effect")]
        if "shapley_lower" in result:
            axes.hlines(rows - 0.17, result["shapley_lower"], ends, color=INK, linewidth=0.9)
            key.append((Line2D([], [], color=INK, linewidth=0.9), f"{result.attrs['level']:.0%} interval"))
        axes.hlines(rows + 0.26, result["total"], result["first"], color=colours, linewidth=0.7, alpha=0.5)
        marks = {"first": ("Explains, with dependence", "white", 22), "total": ("Alone adds", None, 11)}
        for kind, (label, face, size) in marks.items():
            axes.scatter(
                result[kind], rows + 0.26, size, face or colours, ec=colours, zorder=3, clip_on=False
            )
            key.append(
                (Line2D([], [], ls="", marker="o", ms=size**0.5, color=MUTED, mfc=face or MUTED), label)
            )
        for row, value in enumerate(result["shapley"].values):
            axes.text(ends[row] + 0.015 * reach, row - 0.14, share(value), va="center", size=SMALL)
        axes.set_xlim(0, 1.15 * reach)
        scales.percentage(axes.xaxis, "Share of the variance")
        axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(1.001, 1.15 * reach)])
        name_rows(axes, result["input"].values)
        sheet.legend(axes, key)
        sheet.title(axes, f"Shapley effects on {text(result.attrs['output'])}")
    return sheet.figure


def joint_distribution(
    draws: pd.DataFrame,
    ax: Target = None,
    *,
    runs: pd.DataFrame | None = None,
    inputs: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw a sample of the inputs over the pairs that depend on each other most, up to six.

    Parameters
    ----------
    draws : DataFrame
        Draws from the inputs' joint distribution, with one column for each input.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    runs : DataFrame, optional
        Runs to draw on top, with the same columns.
    inputs : dict, optional
        The inputs as in a study file, which adds their units and log scales.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> draws = gasp.maximin_lhs(100, inputs, dependence={"correlations": [["a", "b", 0.8]]})
    >>> figure = gasp.plot.joint_distribution(draws, inputs=inputs)
    """
    draws = pd.DataFrame(draws)
    both = [draws.sample(min(len(draws), _MOST_DRAWS), random_state=0)]
    if runs is not None:
        if absent := [str(name) for name in draws if name not in runs]:
            raise GaspError(f"`runs` lacks {', '.join(absent)}. Give it the columns of the draws.")
        both.append(runs[list(draws)].sample(min(len(runs), _MOST_RUNS), random_state=0))
    columns, count = ShownRuns.of(pd.concat(both), None, None, inputs).columns, len(both[0])
    if len(columns) < 2:
        raise GaspError("A joint distribution needs at least two inputs that vary.")
    bins = [((rankdata(values[:count]) - 0.5) * _BINS / count).astype(int) for _, values in columns]
    strength = {(i, j): _association(bins[i], bins[j]) for i, j in combinations(range(len(columns)), 2)}
    ranked = sorted(strength, key=lambda pair: -strength[pair])[:_MOST_PAIRS]
    chance = 3 * (_BINS - 1) ** 2 / count
    pairs = [pair for pair in ranked if strength[pair] > chance] or ranked[:1]
    upright = any(len(columns[i][0].labels) > 3 for i, _ in pairs)
    with panels(ax, len(pairs), THIRD, 2.5 + 0.6 * upright) as sheet:
        for axes, (i, j) in zip(sheet.axes, pairs, strict=True):
            (across, x), (up, y) = columns[i], columns[j]
            points = np.array([parted(x, across, 0), parted(y, up, 1)])
            (cloud,) = axes.plot(*points[:, :count], ".", color=tint(MUTED, 0.55), ms=3.5, mew=0)
            (dots,) = axes.plot(*points[:, count:], "o", color=DATA, ms=3.2, mew=0)
            across.apply(axes.xaxis, x)
            up.apply(axes.yaxis, y)
            if (i, j) == pairs[0] and runs is not None:
                sheet.legend(axes, [(cloud, "Inputs"), (dots, "Runs")])
    return sheet.figure


def _association(first: np.ndarray, second: np.ndarray) -> float:
    """The mean square contingency, which sees curved and cut regions as well as correlation."""
    shares = np.bincount(_BINS * first + second, minlength=_BINS**2).reshape(_BINS, _BINS) / len(first)
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    return float(((shares - expected) ** 2 / np.maximum(expected, 1e-300)).sum())
