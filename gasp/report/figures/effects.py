"""Figures of main and joint effects."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gasp.errors import GaspError
from gasp.report.figures import scales
from gasp.report.figures.cells import View, checked_place, describe, peak
from gasp.report.figures.fields import Place
from gasp.report.figures.scales import InputScale
from gasp.report.figures.sheet import QUARTER, THIRD, Target, panels
from gasp.report.figures.style import MUTED, RULE, colour_map, input_colours, text


def main_effects(
    result: xr.Dataset, ax: Target = None, *, inputs: Sequence[str] | None = None, at: Place = None
) -> Figure:
    """Draw each input's main effect with its band, all on one scale.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.effects`.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    inputs : list of str, optional
        The inputs to show. By default, all.
    at : dict, optional
        The cell of a field to show, as positions such as `{"time": 3}`. By default, the one where the effects
        are largest.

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
    >>> result = gasp.effects(emulator, inputs)
    >>> figure = gasp.plot.main_effects(result)
    """
    chosen, cell = _chosen(result, inputs), _strongest_cell(result, at)
    place = describe(result["average"], cell)
    here = result[["main", "main_lower", "main_upper", "average"]].isel(cell)
    colours, units = input_colours(result), result["main"].attrs.get("units", "")
    limits = scales.padded([here[end].values[chosen] for end in ("main_lower", "main_upper")])
    axes = [InputScale.of(result, name) for name in result["input"].values[chosen].tolist()]
    height = 2.0 + 0.3 * bool(place) + 0.6 * any(len(scale.labels) > 3 for scale in axes)
    with panels(ax, len(chosen), THIRD if len(chosen) in (1, 2, 3, 5, 6, 9) else QUARTER, height) as sheet:
        for panel, m, scale in zip(sheet.axes, chosen, axes, strict=True):
            known = np.isfinite(result["value"].values[m])
            x, mean, low, high = (
                here[key].values[m][known] for key in ("value", "main", "main_lower", "main_upper")
            )
            panel.axhline(float(here["average"]), color=RULE, linewidth=0.8)
            if scale.kind in ("category", "discrete"):
                panel.vlines(x, low, high, color=colours[m], alpha=0.4, linewidth=4)
                panel.plot(x, mean, "o", color=colours[m], markersize=4.5)
            else:
                panel.fill_between(x, low, high, color=colours[m], alpha=0.25, linewidth=0)
                panel.plot(x, mean, color=colours[m])
            panel.set_ylim(limits)
            scale.apply(panel.xaxis, x)
            scales.linear(panel.yaxis, result.attrs["output"], units)
            if place:
                sheet.title(panel, f"at {text(place, 60)}", size=8, color=MUTED)
    return sheet.figure


def effect_maps(
    result: xr.Dataset, ax: Target = None, *, inputs: Sequence[str] | None = None, at: Place = None
) -> Figure:
    """Draw how each cell of a field changes from an input's first value to its last.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.effects` for a field.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    inputs : list of str, optional
        The inputs to show. By default, all.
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
    >>> result = gasp.effects(emulator)
    >>> figure = gasp.plot.effect_maps(result)
    """
    chosen = _chosen(result, inputs)
    if not result["average"].ndim:
        raise GaspError("This figure is for fields. For a single output, use `main_effects`.")
    view, colours = View(_strength(result), at), input_colours(result)
    lasts = np.isfinite(result["value"].values).sum(axis=1) - 1
    changes = [view.values(result["main"][m, lasts[m]] - result["main"][m, 0]) for m in chosen]
    reach, units = np.nan_to_num(np.abs(changes)).max() or 1, result["main"].attrs.get("units", "")
    width, height = view.size(len(chosen))
    with panels(ax, len(chosen), width, height + 0.16) as sheet:
        for panel, m, change in zip(sheet.axes, chosen, changes, strict=True):
            if view.is_map:
                image = view.map(panel, change, cmap=colour_map("RdBu_r", 21), vmin=-reach, vmax=reach)
                axis = sheet.colour_bar(panel, image)
            else:
                panel.axhline(0, color=RULE, linewidth=0.8)
                view.curve(panel, change, color=colours[m])
                panel.set_ylim(scales.padded(np.append(changes, 0)))
                axis = panel.yaxis
            label = scales.linear(axis, f"Change in {result.attrs['output']}", units)
            first, last = (text(end, 14) for end in result["label"].values[m, [0, lasts[m]]])
            title = f"{text(result['input'].values[m])}, {first or 'low'} to {last or 'high'}"
            if view.is_map:
                axis.set_label_text("")
            sheet.title(panel, view.titled(f"{title}\n{label}" if view.is_map else title))
    return sheet.figure


def joint_effects(result: xr.Dataset, ax: Target = None, *, pairs: int | None = None) -> Figure:
    """Draw the joint effects of pairs of inputs, each beside its standard error.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.effects`.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    pairs : int, optional
        How many of the leading pairs to show. By default, all.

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
    >>> result = gasp.effects(emulator, inputs)
    >>> figure = gasp.plot.joint_effects(result, pairs=1)
    """
    scales.require(result, "joint", "gasp.effects")
    count = len(range(result.sizes["pair"])[:pairs])
    if not count:
        raise GaspError(
            "The result has no joint effect to draw. Give gasp.effects a lower `joint_threshold`."
        )
    names, units = result["input"].values.tolist(), result["joint"].attrs.get("units", "")
    joint, errors = result["joint"].values[:count], result["joint_sd"].values[:count]
    kinds = [
        (joint, scales.padded(joint, 0), "viridis", result.attrs["output"]),
        (errors, (0, np.nan_to_num(errors).max() or 1), "Greys", "Standard error"),
    ]
    place = result.attrs.get("joint_cell")
    with panels(ax, 2 * count, QUARTER, 2.75 + 0.3 * bool(place)) as sheet:
        for at, panel in enumerate(sheet.axes):
            pair, (values, limits, colours, title) = at // 2, kinds[at % 2]
            both = [InputScale.of(result, result[key].values[pair]) for key in ("pair_first", "pair_second")]
            x, y = (
                grid[np.isfinite(grid)]
                for grid in result["value"].values[[names.index(s.name) for s in both]]
            )
            z = values[pair, : len(x), : len(y)].T
            image: ScalarMappable
            levels = np.asarray(MaxNLocator(12).tick_values(*limits))
            if any(scale.kind in ("category", "discrete") for scale in both):
                z, x, y = z[np.ix_(np.argsort(y), np.argsort(x))], np.sort(x), np.sort(y)
                steps = colour_map(colours, len(levels) - 1)
                image = panel.pcolormesh(
                    x, y, z, cmap=steps, vmin=levels[0], vmax=levels[-1], shading="nearest"
                )
            else:
                image = panel.contourf(x, y, z, levels, cmap=colours)
            for scale, axis, grid in zip(both, (panel.xaxis, panel.yaxis), (x, y), strict=True):
                scale.apply(axis, grid, filled=True)
            bar = sheet.colour_bar(panel, image)
            title = scales.linear(bar, title, units, bins=3)
            bar.set_label_text("")
            sheet.title(panel, f"{title}\nat {text(place, 60)}" if place else title)
    return sheet.figure


def _strongest_cell(result: xr.Dataset, at: Place = None) -> dict[str, int]:
    given = checked_place(result["average"], at)
    return given | peak(_strength(result).isel(given))


def _strength(result: xr.Dataset) -> xr.DataArray:
    return ((result["main"] - result["average"]) ** 2).sum(["input", "point"])


def _chosen(result: xr.Dataset, inputs: Sequence[str] | None) -> list[int]:
    scales.require(result, "main", "gasp.effects")
    computed = np.isfinite(result["main"].values).reshape(result.sizes["input"], -1).any(axis=1)
    chosen = np.flatnonzero(computed).tolist() if inputs is None else scales.positions(result, inputs)
    if not chosen or not computed[chosen].all():
        raise GaspError("The result lacks those main effects. Give gasp.effects a lower `main_threshold`.")
    return chosen
