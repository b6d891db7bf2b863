"""Figures that test an emulator against runs it has not seen."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from gasp.errors import GaspError
from gasp.report.figures import scales
from gasp.report.figures.scales import InputScale
from gasp.report.figures.sheet import PAGE, QUARTER, THIRD, Target
from gasp.report.figures.sheet import panels as sheet_of
from gasp.report.figures.style import BLANK, DATA, MUTED, input_colours, text

MANY_INPUTS = 12
_MOST_POINTS = 1500


def validation(result: xr.Dataset, ax: Target = None, *, panels: Sequence[str] | None = None) -> Figure:
    """Draw checks of an emulator's predictions and of their intervals.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.validate`.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    panels : list of str, optional
        Any of `"predicted"`, `"standardised"`, `"qq"` and `"coverage"`. By default, all four.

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
    >>> result = gasp.validate(emulator)
    >>> figure = gasp.plot.validation(result, panels=["predicted", "coverage"])
    """
    scales.require(result, "actual_coverage", "gasp.validate")
    chosen = [panels] if isinstance(panels, str) else list(panels or _PANELS)
    if set(chosen) - set(_PANELS):
        raise GaspError(f"`panels` is {panels!r}, but the panels are {', '.join(map(repr, _PANELS))}.")
    with sheet_of(ax, len(chosen), QUARTER if len(chosen) > 3 else THIRD, 2.45) as sheet:
        for axes, key in zip(sheet.axes, chosen, strict=True):
            title, draw = _PANELS[key]
            draw(axes, result)
            sheet.title(axes, title)
    return sheet.figure


def residuals(
    result: xr.Dataset,
    ax: Target = None,
    *,
    inputs: Sequence[str] | None = None,
    effects: xr.Dataset | None = None,
) -> Figure:
    """Draw the errors of an emulator's predictions against each input.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.validate`.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    inputs : list of str, optional
        The inputs to show. By default, all.
    effects : xarray.Dataset, optional
        The same emulator's result of `gasp.effects`, which adds the inputs' units, log scales and category
        names.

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
    >>> result = gasp.validate(emulator)
    >>> figure = gasp.plot.residuals(result)
    """
    scales.require(result, "input_value", "gasp.validate")
    names, colours = result["input"].values.tolist(), input_colours(result)
    chosen = list(range(len(names))) if inputs is None else scales.positions(result, inputs)
    errors, small = (result["observed"] - result["mean"]).values.ravel(), len(chosen) > MANY_INPUTS
    shown = _sample(errors, _MOST_POINTS // (5 if small else 2))
    limits, units = scales.padded(np.r_[errors, -errors], 0.06), result["mean"].attrs.get("units", "")
    axes = [InputScale.of(result if effects is None else effects, names[m]) for m in chosen]
    width = PAGE / 6 if small else THIRD if len(chosen) in (1, 2, 3, 5, 6, 9) else QUARTER
    height = 1.0 if small else 1.7 + 0.6 * any(len(scale.labels) > 3 for scale in axes)
    with sheet_of(ax, len(chosen), width, height) as sheet:
        for panel, m, scale in zip(sheet.axes, chosen, axes, strict=True):
            x = result["input_value"].values[shown // result.sizes["cell"], m]
            panel.axhline(0, color=MUTED, linewidth=0.6)
            _dots(panel, x, errors[shown], colours[m], 0.7 if small else 1)
            panel.set_ylim(limits)
            if small:  # ticks would take most of the room, and most of the time
                if scale.kind == "log":
                    panel.set_xscale("log")
                panel.set_axis_off()
                sheet.title(panel, text(scale.name, 20), size=8)
            else:
                scale.apply(panel.xaxis, result["input_value"].values[:, m])
                scales.linear(panel.yaxis, "Residual", units)
    return sheet.figure


def _predicted(ax: Axes, result: xr.Dataset) -> None:
    true, mean, low, high = (result[key].values.ravel() for key in ("observed", "mean", "lower", "upper"))
    shown, limits = _sample(true - mean), scales.padded([true, mean], 0.07)
    ax.plot(limits, limits, color=MUTED, linewidth=0.6)
    alpha = float(np.clip(25 / max(len(shown), 1), 0.08, 0.5))
    ax.vlines(true[shown], low[shown], high[shown], color=DATA, alpha=alpha, linewidth=0.7)
    _dots(ax, true[shown], mean[shown])
    ax.set(xlim=limits, ylim=limits)
    units = result["mean"].attrs.get("units", "")
    scales.linear(ax.xaxis, f"True {result.attrs['output']}", units)
    scales.linear(ax.yaxis, "Predicted", units)


def _standardised(ax: Axes, result: xr.Dataset) -> None:
    z = _z_scores(result)
    shown, bound = _sample(z), ndtri((1 + result.attrs["level"]) / 2)
    ax.axhspan(-bound, bound, color=BLANK, linewidth=0)
    _dots(ax, result["mean"].values.ravel()[shown], z[shown])
    ax.set(xlim=scales.padded(result["mean"].values), ylim=scales.padded(np.r_[z, -z, -3, 3]))
    scales.linear(ax.xaxis, "Predicted", result["mean"].attrs.get("units", ""))
    scales.linear(ax.yaxis, "Residual / predicted SD")


def _qq(ax: Axes, result: xr.Dataset) -> None:
    z = _z_scores(result)
    z = np.sort(z[np.isfinite(z)])
    expected, shown = ndtri((np.arange(len(z)) + 0.5) / max(len(z), 1)), _sample(z)
    limits = scales.padded(np.r_[expected, -2.5, 2.5])
    ax.plot(limits, limits, color=MUTED, linewidth=0.6)
    _dots(ax, expected[shown], z[shown])
    ax.set(xlim=limits, ylim=scales.padded(np.r_[z, -z, -3, 3]))
    scales.linear(ax.xaxis, "Normal quantile")
    scales.linear(ax.yaxis, "Residual / predicted SD")


def _coverage(ax: Axes, result: xr.Dataset) -> None:
    nominal, grid = result["nominal"].values, np.linspace(0, 1, 101)
    scatter = 2 * np.sqrt(grid * (1 - grid) / result.sizes["run"])
    ax.fill_between(grid, grid - scatter, np.minimum(grid + scatter, 1), color=BLANK, linewidth=0)
    ax.plot([0, 1], [0, 1], color=MUTED, linewidth=0.6)
    ax.plot(nominal, result["actual_coverage"].values, "o-", color=DATA, markersize=3, linewidth=1)
    ax.set(xlim=(0, 1.03), ylim=(0, 1.03))
    scales.percentage(ax.xaxis, "Nominal level", bins=3)
    scales.percentage(ax.yaxis, "Runs inside the interval", bins=3)


_PANELS: dict[str, tuple[str, Callable[[Axes, xr.Dataset], None]]] = {
    "predicted": ("Predicted against true", _predicted),
    "standardised": ("Standardised residuals", _standardised),
    "qq": ("Normal Q–Q", _qq),
    "coverage": ("Coverage", _coverage),
}


def _z_scores(result: xr.Dataset) -> np.ndarray:
    return ((result["observed"] - result["mean"]) / result["sd"].where(result["sd"] > 0)).values.ravel()


def _sample(errors: np.ndarray, most: int = _MOST_POINTS) -> np.ndarray:
    """The places of all finite errors, or of a sample that keeps the worst."""
    known = np.flatnonzero(np.isfinite(errors))
    if len(known) <= most:
        return known
    worst = known[np.argsort(-np.abs(errors[known]))[:20]]
    return np.union1d(worst, np.random.default_rng(0).choice(known, most, replace=False))


def _dots(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str = DATA, scale: float = 1) -> None:
    size, alpha = (3.6, 0.85) if len(x) <= 150 else (2.4, 0.55)
    ax.plot(x, y, "o", color=colour, markersize=size * scale, markeredgewidth=0, alpha=alpha)
