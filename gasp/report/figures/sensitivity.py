"""Figures of the Sobol indices and of screening."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gasp.analysis.sensitivity.screening_scores import BY_RANGE
from gasp.analysis.verdict import is_dependent
from gasp.errors import GaspError
from gasp.report.figures import scales
from gasp.report.figures.sheet import HALF, Target, panels
from gasp.report.figures.style import (
    BLANK,
    DATA,
    INK,
    MUTED,
    RULE,
    SMALL,
    inches,
    input_colours,
    share,
    text,
    tint,
)

_MATRIX_INPUTS = 8


def indices(result: xr.Dataset, ax: Target = None) -> Figure:
    """Draw each input's first-order and total index, largest first, with their intervals.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.sobol`.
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
    >>> result = gasp.sobol(emulator, inputs)
    >>> figure = gasp.plot.indices(result)
    """
    scales.require(result, "total", "gasp.sobol")
    return _bars(result, "", result["input"].values, input_colours(result), ax)


def group_indices(result: xr.Dataset, ax: Target = None) -> Figure:
    """Draw the first-order and total indices of groups of inputs.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.sobol` with `groups`.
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
    >>> inputs = {"a": [0, 1], "b": [0, 1], "c": [0, 1]}
    >>> x = gasp.maximin_lhs(30, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] * x["b"] + x["c"], "robustgasp")
    >>> result = gasp.sobol(emulator, inputs, groups={"soil": ["a", "b"], "rain": ["c"]}, draws=0)
    >>> figure = gasp.plot.group_indices(result)
    """
    scales.require(result, "group_total", "gasp.sobol(..., groups=...)")
    return _bars(result, "group_", result["group"].values, [DATA] * result.sizes["group"], ax)


def _bars(result: xr.Dataset, prefix: str, names: np.ndarray, colours: list[str], target: Target) -> Figure:
    total = result[f"{prefix}total"].values
    order, rows = np.argsort(-total, kind="stable"), np.arange(len(names))
    with panels(target, 1, HALF, rows_height(len(names))) as sheet:
        (ax,) = sheet.axes
        for kind, offset, paleness in (("total", -0.19, 0), ("first", 0.19, 0.55)):
            fill = [tint(colours[m], paleness) for m in order]
            ax.barh(rows + offset, result[prefix + kind].values[order], 0.38, color=fill, linewidth=0)
            if f"{prefix}{kind}_lower" in result:
                low, high = (result[f"{prefix}{kind}_{end}"].values[order] for end in ("lower", "upper"))
                ax.hlines(rows + offset, low, high, color=INK, linewidth=0.9)
        ends = np.nan_to_num(result.get(f"{prefix}total_upper", result[f"{prefix}total"]).values)
        if f"{prefix}first_upper" in result:
            ends = np.fmax(ends, result[f"{prefix}first_upper"].values)
        reach = max(ends.max(), 0.1)  # so that a tiny share looks tiny
        for row, m in enumerate(order):
            ax.text(ends[m] + 0.015 * reach, row - 0.12, share(total[m]), va="center", size=SMALL)
        ax.set_xlim(0, 1.15 * reach)
        scales.percentage(ax.xaxis, "Share of the variance")
        ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(1.001, 1.15 * reach)])
        name_rows(ax, names[order])
        words = ("Alone adds", "Explains") if is_dependent(result) else ("Total", "First order")
        key: list = [(Patch(color=MUTED), words[0]), (Patch(color=tint(MUTED, 0.55)), words[1])]
        if f"{prefix}total_lower" in result:
            key.append((Line2D([], [], color=INK, linewidth=0.9), f"{result.attrs['level']:.0%} interval"))
        sheet.legend(ax, key)
        sheet.title(ax, f"Sensitivity of {text(result.attrs['output'])}{' to groups' * bool(prefix)}")
    return sheet.figure


def interactions(result: xr.Dataset, ax: Target = None, *, inputs: Sequence[str] | None = None) -> Figure:
    """Draw the second-order indices as a matrix of pairs of inputs.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.sobol`.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    inputs : list of str, optional
        The inputs to show. By default, the eight that interact most.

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
    >>> result = gasp.sobol(emulator, inputs, draws=0)
    >>> figure = gasp.plot.interactions(result)
    """
    scales.require(result, "second", "gasp.sobol")
    second = result["second"].values
    if inputs is None:
        chosen = np.argsort(-np.nan_to_num(second).max(axis=1), kind="stable")[:_MATRIX_INPUTS].tolist()
        chosen.sort(key=lambda m: -result["total"].values[m])
    else:
        chosen = scales.positions(result, inputs)
    if len(chosen) < 2:
        raise GaspError("Interactions need at least two inputs.")
    names, values = result["input"].values[chosen], second[np.ix_(chosen, chosen)][1:, :-1].copy()
    values[np.triu_indices(len(values), 1)] = np.nan
    labels = [text(name, 26) for name in names]
    upright = max(map(inches, labels)) > (HALF - 0.6 - max(map(inches, labels))) / len(values) - 0.08
    height = rows_height(len(chosen)) + upright * (max(map(inches, labels)) - 0.3)
    with panels(ax, 1, max(HALF, 0.42 * len(chosen) + 1), height) as sheet:
        (axes,) = sheet.axes
        _heat(axes, values, max(np.nan_to_num(values).max(), 0.05), labels[1:], labels[:-1], upright)
        for (row, column), value in np.ndenumerate(values):
            if value >= 0.00095:
                _write(axes, row, column, share(value), value / max(np.nanmax(values), 0.05))
        if not (values >= 0.00095).any():
            axes.text(
                1, 0.97, "No pair reaches 0.1%", transform=axes.transAxes, ha="right", va="top", color=MUTED
            )
        sheet.title(axes, f"Interactions in {text(result.attrs['output'])}")
    return sheet.figure


def overview(results: Mapping[str, xr.Dataset], ax: Target = None) -> Figure:
    """Draw the total indices of many outputs as one matrix.

    Results of `gasp.shapley` for dependent inputs are shown by their Shapley effects.

    Parameters
    ----------
    results : dict
        The result of `gasp.sobol` or `gasp.shapley` for each output's name.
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
    >>> x = gasp.maximin_lhs(20, {"width": [1, 2], "height": [1, 5]}, seed=1)
    >>> outputs = {"area": x["width"] * x["height"], "ratio": x["height"] / x["width"]}
    >>> results = {name: gasp.sobol(gasp.fit(x, y, "robustgasp"), draws=0) for name, y in outputs.items()}
    >>> figure = gasp.plot.overview(results)
    """
    if not isinstance(results, Mapping) or not results:
        raise GaspError("This figure needs a mapping from each output's name to its result of gasp.sobol.")
    for result in results.values():
        scales.require(result, "total", "gasp.sobol")
    kind = "shapley" if all(map(is_dependent, results.values())) else "total"
    totals = xr.concat([r[kind].reset_coords(drop=True) for r in results.values()], "output", join="outer")
    totals = totals.sortby(-totals.fillna(0).mean("output"))
    rows, columns = [text(name) for name in results], [text(name, 26) for name in totals["input"].values]
    beside, widest = max(map(inches, rows)) + 0.4, max(map(inches, columns))
    step = max(0.27, min(0.9, (HALF - beside) / len(columns)))
    upright = widest > step - 0.05
    height = 0.25 * len(rows) + 0.65 + upright * widest * (1 + (len(rows) > 15))
    with panels(ax, 1, max(beside + step * len(columns), 3.2), height) as sheet:
        (axes,) = sheet.axes
        _heat(axes, totals.values, 1, rows, columns, upright)
        for (row, column), value in np.ndenumerate(totals.values):
            if not value < 0.01:
                _write(axes, row, column, "–" if np.isnan(value) else f"{100 * value:.0f}", value)
        if len(rows) > 15:  # the names beneath may be off the screen
            axes.tick_params("x", labeltop=True)
            sheet.reserve(axes, widest if upright else 0.15)
        sheet.title(axes, "Total index (%)" if kind == "total" else "Shapley effect (%)")
    return sheet.figure


def screening(result: xr.Dataset, ax: Target = None) -> Figure:
    """Draw each input's score against the threshold below which it is inert.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.inert_inputs`.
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
    >>> result = gasp.inert_inputs(emulator, inputs)
    >>> figure = gasp.plot.screening(result)
    """
    scales.require(result, "score", "gasp.inert_inputs")
    threshold, colours = result.attrs["threshold"], np.array(input_colours(result))
    order = np.argsort(-result["score"].values, kind="stable")
    scores, inert = result["score"].values[order], result["inert"].values[order].astype(bool)
    floor, rows = threshold / 100, np.arange(len(order))
    with panels(ax, 1, HALF, rows_height(len(order))) as sheet:
        (axes,) = sheet.axes
        axes.axvspan(floor / 2, threshold, color=BLANK, alpha=0.6, linewidth=0)
        axes.hlines(rows, floor / 2, np.maximum(scores, floor), color=RULE, linewidth=0.7)
        axes.axvline(threshold, color=MUTED, linewidth=0.8, linestyle="--")
        fill = np.where(inert, "#ffffff", colours[order])
        for marker, these in (("o", scores >= floor), ("<", scores < floor)):
            x = np.maximum(scores[these], floor)
            axes.scatter(x, rows[these], 34, fill[these], marker=marker, ec=colours[order][these], zorder=3)
        axes.set_xlim(floor / 2, 2 * max(np.nan_to_num(scores).max(), 5 * threshold))
        scales.logarithmic(axes.xaxis)
        if result.attrs["method"] != BY_RANGE:
            axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
        axes.set_xlabel(result.attrs["method"].capitalize())
        name_rows(axes, result["input"].values[order])
        dots = (Line2D([], [], ls="", marker="o", color=MUTED, mfc=face) for face in (MUTED, "white"))
        line = Line2D([], [], color=MUTED, linewidth=0.8, linestyle="--")
        sheet.legend(axes, list(zip([*dots, line], ["Keep", "Inert", "Threshold"], strict=True)))
        sheet.title(axes, f"Screening for {text(result.attrs['output'])}")
    return sheet.figure


def rows_height(rows: int) -> float:
    return 1.1 + max(rows, 2) * (0.28 if rows <= 12 else 0.19)


def name_rows(ax: Axes, names: Collection[str]) -> None:
    ax.set_yticks(range(len(names)), [text(name, 28) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params("y", length=0, pad=4)


def _heat(
    ax: Axes, values: np.ndarray, top: float, rows: list[str], columns: list[str], upright: bool
) -> None:
    edges = (np.arange(size + 1) - 0.5 for size in values.shape[::-1])
    ax.pcolormesh(*edges, values, cmap="Blues", vmin=-0.04 * top, vmax=top, edgecolor="white", linewidth=1)
    ax.set_xticks(range(len(columns)), columns)
    ax.set_yticks(range(len(rows)), rows)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(length=0, pad=4)
    ax.tick_params("x", labelrotation=90 * upright)
    ax.spines[:].set_visible(False)


def _write(ax: Axes, row: int, column: int, words: str, depth: float) -> None:
    ax.text(column, row, words, ha="center", va="center", size=SMALL, color="white" if depth > 0.58 else INK)
