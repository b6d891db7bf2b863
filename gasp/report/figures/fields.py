"""Figures of a field, cell by cell: curves along one dimension, or maps over two."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gasp.analysis.verdict import is_dependent, leading_index
from gasp.errors import GaspError
from gasp.report.figures import scales
from gasp.report.figures.cells import View
from gasp.report.figures.sheet import HALF, Sheet, Target, panels
from gasp.report.figures.style import DATA, MUTED, colour_map, input_colours, number, text, tint

Place = Mapping[str, int] | None

# Inputs, as curves along one dimension or as maps over two.
MOST_SHOWN = {1: 8, 2: 6}
# For independent inputs, and for dependent ones.
_INDEX_NAMES = {
    "total": ("Total index", "Own share"),
    "first": ("First-order index", "Explained share"),
    "shapley": ("Shapley effect", "Shapley effect"),
}
_DASHES = ["-", "-", "-", "-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)), (0, (2, 1))]


def index_maps(
    result: xr.Dataset,
    ax: Target = None,
    *,
    kind: Literal["total", "first", "shapley"] = "total",
    inputs: Sequence[str] | None = None,
    at: Place = None,
) -> Figure:
    """Draw each input's index in every cell of a field.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.sobol` or `gasp.shapley` for a field.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    kind : {"total", "first", "shapley"}
        Which index to show. `"shapley"` needs the result of `gasp.shapley`.
    inputs : list of str, optional
        The inputs to show. By default, the leading six, or eight for a field of one dimension.
    at : dict, optional
        Where to cut a field of more than two dimensions, as positions along the others, such as `{"time":
        3}`. By default the cut goes through its most variable cell.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    >>> import numpy as np
    >>> import gasp
    >>> x = gasp.maximin_lhs(20, 2, seed=1)
    >>> curves = (1 + x[:, :1]) * np.sin(np.linspace(0, 3, 12) + x[:, 1:])
    >>> emulator = gasp.fit(x, curves, "robustgasp")
    >>> result = gasp.sobol(emulator, draws=0)
    >>> figure = gasp.plot.index_maps(result, kind="first")
    """
    scales.require(result, "total_map", "gasp.sobol for a field")
    if kind not in _INDEX_NAMES:
        raise GaspError(f"`kind` is {kind!r}, but must be 'total' or 'first', or else 'shapley'.")
    scales.require(result, f"{kind}_map", "gasp.shapley for a field")
    view, colours = View(result["variance_map"], at), input_colours(result)
    leading = np.argsort(-result[leading_index(result)].values, kind="stable")[: MOST_SHOWN[len(view.rulers)]]
    chosen = leading.tolist() if inputs is None else scales.positions(result, inputs)
    names, what = result["input"].values, _INDEX_NAMES[kind][is_dependent(result)]
    count = len(chosen) if view.is_map else 1
    width, height = view.size(count)
    with panels(ax, count, width, height + 0.5 * (not view.is_map)) as sheet:
        key = []
        for rank, m in enumerate(chosen):
            values, axes = view.values(result[f"{kind}_map"][m]), sheet.axes[rank % count]
            if view.is_map:
                _share_map(sheet, axes, view, values)
                sheet.title(axes, view.titled(f"{what} of {text(names[m])}"))
            else:
                line = view.curve(axes, values, color=colours[m], linestyle=_DASHES[rank % len(_DASHES)])
                key.append((line, text(names[m], 28)))
        if key:
            axes.set_ylim(-0.02, 1.02)
            scales.percentage(axes.yaxis, what)
            sheet.legend(axes, key)
            sheet.title(axes, view.titled(f"Sensitivity of {text(result.attrs['output'])}"))
    return sheet.figure


def dominant(result: xr.Dataset, ax: Target = None, *, at: Place = None) -> Figure:
    """Draw which input has the largest total index in each cell, and how much the cell varies.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.sobol` for a field.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    at : dict, optional
        Where to cut a field of more than two dimensions, as positions along the others, such as `{"time":
        3}`. By default the cut goes through its most variable cell.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    >>> import numpy as np
    >>> import gasp
    >>> x = gasp.maximin_lhs(20, 2, seed=1)
    >>> curves = (1 + x[:, :1]) * np.sin(np.linspace(0, 3, 12) + x[:, 1:])
    >>> emulator = gasp.fit(x, curves, "robustgasp")
    >>> result = gasp.sobol(emulator, draws=0)
    >>> figure = gasp.plot.dominant(result)
    """
    scales.require(result, "dominant", "gasp.sobol for a field")
    view, colours, variance = View(result["variance_map"], at), input_colours(result), result["variance_map"]
    leader, sd = view.values(result["dominant"], average=False), variance**0.5
    present, counts = np.unique(leader[np.isfinite(leader)].astype(int), return_counts=True)
    present = present[np.argsort(-counts, kind="stable")][:12]
    key = [(Patch(color=colours[m]), text(result["input"].values[m], 24)) for m in present]
    name, units = result.attrs["output"], variance.attrs.get("units", "")[1:].removesuffix(")^2")
    width, height = view.size(2)
    with panels(
        ax, 1 + view.is_map, width, height + 0.15 * (len(key) // 4) + 0.5 * (not view.is_map)
    ) as sheet:
        first, last = sheet.axes[0], sheet.axes[-1]
        if view.is_map:
            view.map(first, leader, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5)
            _amount(sheet, last, view, sd, f"SD of {name}", units)
        else:
            heights, edges = view.values(sd), view.rulers[0].edges
            top = 1.05 * np.nan_to_num(heights).max() or 1
            for m in np.unique(leader[np.isfinite(leader)]).astype(int):
                # The strip beneath shows the colour even where the field hardly varies.
                for tops, base, paleness in ((heights, 0, 0.55), (-0.02 * top, -0.1 * top, 0)):
                    area, colour = np.where(leader == m, tops, base), tint(colours[m], paleness)
                    first.stairs(area, edges, baseline=base, fill=True, color=colour, linewidth=0)
            view.rulers[0].apply(first.xaxis, edges)
            first.set_ylim(-0.1 * top, top)
            scales.linear(first.yaxis, f"SD of {name}", units)
        if key:
            sheet.legend(first, key)
        sheet.title(first, view.titled(f"Dominant input of {text(name)}"))
    return sheet.figure


def error_maps(result: xr.Dataset, ax: Target = None, *, at: Place = None) -> Figure:
    """Draw each cell's error, its error relative to its variation, and its coverage.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.validate` for a field.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    at : dict, optional
        Where to cut a field of more than two dimensions, as positions along the others, such as `{"time":
        3}`. By default the cut goes through its most variable cell.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    >>> import numpy as np
    >>> import gasp
    >>> x = gasp.maximin_lhs(20, 2, seed=1)
    >>> curves = (1 + x[:, :1]) * np.sin(np.linspace(0, 3, 12) + x[:, 1:])
    >>> emulator = gasp.fit(x, curves, "robustgasp")
    >>> result = gasp.validate(emulator)
    >>> figure = gasp.plot.error_maps(result)
    """
    scales.require(result, "rmse_map", "gasp.validate for a field")
    view, level = View(result["rmse_map"], at), result.attrs["level"]
    relative, coverage = view.values(result["nrmse_map"]), view.values(result["coverage_map"])
    with panels(ax, 3, *view.size(3)) as sheet:
        first, second, third = sheet.axes
        _amount(sheet, first, view, result["rmse_map"], "RMSE", result["rmse_map"].attrs.get("units", ""))
        known = result["nrmse_map"].values[np.isfinite(result["nrmse_map"].values)]
        top = min(1.0, 1.1 * np.quantile(known, 0.99)) if known.any() else 1.0
        if view.is_map:
            _share_map(sheet, second, view, relative, top, "max" if (relative > top).any() else "neither")
            image = view.map(third, coverage, cmap=colour_map("RdPu_r", 10), vmin=0.5, vmax=1)
            scales.percentage(sheet.colour_bar(third, image, "min"))
        else:
            view.curve(second, relative, color=DATA)
            second.set_ylim(0, min(1.1 * np.nan_to_num(relative).max(), 1.5) or 1)
            third.axhline(level, color=MUTED, linewidth=0.8, linestyle="--")
            view.curve(third, coverage, color=DATA)
            third.set_ylim(min(0.5, np.nan_to_num(coverage, nan=1).min() - 0.03), 1.02)
            scales.percentage(second.yaxis)
            scales.percentage(third.yaxis)
        sheet.title(second, view.titled("RMSE over the cell's SD"))
        sheet.title(third, view.titled(f"Coverage of {level:.0%} intervals"))
    return sheet.figure


def exceedance(result: xr.Dataset, ax: Target = None, *, at: Place = None) -> Figure:
    """Draw each cell's probability of exceeding each threshold, with its bounds.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.output_distribution` for a field, with `thresholds`.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    at : dict, optional
        Where to cut a field of more than two dimensions, as positions along the others, such as `{"time":
        3}`. By default the cut goes through its most variable cell.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    >>> import numpy as np
    >>> import gasp
    >>> x = gasp.maximin_lhs(20, 2, seed=1)
    >>> curves = (1 + x[:, :1]) * np.sin(np.linspace(0, 3, 12) + x[:, 1:])
    >>> emulator = gasp.fit(x, curves, "robustgasp")
    >>> result = gasp.output_distribution(emulator, thresholds=1.2)
    >>> figure = gasp.plot.exceedance(result)
    """
    scales.require(result, "exceedance", "gasp.output_distribution(..., thresholds=...)")
    if not result["mean"].ndim:
        raise GaspError("This figure is for fields. `distribution` marks the thresholds of a single output.")
    view, thresholds = View(result["sd"], at), result["threshold"]
    each, units = 3 if view.is_map else 1, text(thresholds.attrs.get("units", ""))
    with panels(ax, each * len(thresholds), *view.size(each * len(thresholds))) as sheet:
        for t, threshold in enumerate(thresholds.values):
            chance, low, high = (
                view.values(result[f"exceedance{end}"][t]) for end in ("", "_lower", "_upper")
            )
            event = f"{text(result.attrs['output'])} > {number(threshold, 6)} {units}"
            axes = sheet.axes[each * t : each * (t + 1)]
            titles = [f"P({event.strip()})", "Its lower bound", "Its upper bound"]
            for one, values, title in zip(axes, (chance, low, high), titles, strict=False):
                sheet.title(one, view.titled(title))
                if view.is_map:
                    _share_map(sheet, one, view, values)
                else:
                    one.fill_between(view.rulers[0].places, low, high, color=DATA, alpha=0.2, linewidth=0)
                    view.curve(one, chance, color=DATA)
                    one.set_ylim(-0.02, 1.02)
                    scales.percentage(one.yaxis, "Probability")
    return sheet.figure


def field_distribution(result: xr.Dataset, ax: Target, at: Place) -> Figure:
    view, name = View(result["sd"], at), result.attrs["output"]
    units, probabilities = result["mean"].attrs.get("units", ""), result["probability"].values
    order = np.argsort(probabilities)
    if view.is_map:
        fields = {f"Mean of {name}": result["mean"]}
        for q in [*order[:1], *order[-1:]]:
            fields[f"{100 * probabilities[q]:g}% quantile"] = result["quantiles"][q]
        limits = scales.padded([limit for field in fields.values() for limit in _range(field)], 0)
        with panels(ax, len(fields), *view.size(len(fields))) as sheet:
            for axes, (title, field) in zip(sheet.axes, fields.items(), strict=True):
                _amount(sheet, axes, view, field, title, units, limits)
        return sheet.figure
    with panels(ax, 1, HALF, view.size(1)[1] + 0.3) as sheet:
        (axes,) = sheet.axes
        key: list[Any] = []
        for depth in range(len(order) // 2):
            low, high = order[depth], order[-1 - depth]
            under, over = (view.values(result["quantiles"][q]) for q in (low, high))
            axes.fill_between(view.rulers[0].places, under, over, color=DATA, alpha=0.18, linewidth=0)
            patch = Patch(color=DATA, alpha=1 - 0.82 ** (depth + 1), linewidth=0)
            key.append((patch, f"{100 * probabilities[low]:g}–{100 * probabilities[high]:g}%"))
        key.insert(0, (view.curve(axes, view.values(result["mean"]), color=DATA), "Mean"))
        scales.linear(axes.yaxis, name, units)
        sheet.legend(axes, key)
        sheet.title(axes, view.titled(f"Distribution of {text(name)}"))
    return sheet.figure


def _share_map(
    sheet: Sheet, ax: Axes, view: View, values: np.ndarray, top: float = 1, extend: str = "neither"
) -> None:
    image = view.map(ax, values, cmap=colour_map("YlGnBu"), vmin=0, vmax=top)
    scales.percentage(sheet.colour_bar(ax, image, extend), bins=4)


def _amount(
    sheet: Sheet,
    ax: Axes,
    view: View,
    field: xr.DataArray,
    name: str,
    units: str,
    limits: tuple[float, float] | None = None,
) -> None:
    """A quantity in the output's units, on a scale that all slices of the field share."""
    if view.is_map:
        low, high = limits or (0, _range(field)[1] or 1)
        image = view.map(ax, view.values(field), cmap=colour_map("YlOrBr"), vmin=low, vmax=high)
        axis = sheet.colour_bar(ax, image)
    else:
        view.curve(ax, view.values(field), color=DATA)
        ax.set_ylim(0, 1.05 * _range(field)[1] or 1)
        axis = ax.yaxis
    sheet.title(ax, view.titled(scales.linear(axis, name, units)))
    axis.set_label_text("")


def _range(field: xr.DataArray) -> tuple[float, float]:
    known = field.values[np.isfinite(field.values)]
    return (known.min(), known.max()) if known.size else (0, 0)
