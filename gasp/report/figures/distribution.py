"""The figure of an output's distribution."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gasp.report.figures import scales
from gasp.report.figures.fields import Place, field_distribution
from gasp.report.figures.sheet import HALF, Target, panels
from gasp.report.figures.style import ALERT, DATA, INK, number, share, text, tint


def distribution(result: xr.Dataset, ax: Target = None, *, at: Place = None) -> Figure:
    """Draw the output's distribution: a histogram, or for a field its mean and quantiles.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `gasp.output_distribution`.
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
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"] * (1 + 2 * x["a"]), "robustgasp")
    >>> result = gasp.output_distribution(emulator, inputs, thresholds=3)
    >>> figure = gasp.plot.distribution(result)
    """
    scales.require(result, "quantiles", "gasp.output_distribution")
    if result["mean"].ndim:
        return field_distribution(result, ax, at)
    name, centres, quantiles = result.attrs["output"], result["bin"].values, result["quantiles"].values
    edges = np.append(centres, 2 * centres[-1] - centres[-2]) - (centres[1] - centres[0]) / 2
    with panels(ax, 1, HALF, 2.7) as sheet:
        (axes,) = sheet.axes
        axes.stairs(result["density"].values, edges, fill=True, color=tint(DATA, 0.6))
        key: list = [(axes.axvline(float(result["mean"]), color=INK, linewidth=1), "Mean")]
        if len(quantiles) > 1:
            low, high = 100 * result["probability"].values[[quantiles.argmin(), quantiles.argmax()]]
            for end in (quantiles.min(), quantiles.max()):
                line = axes.axvline(end, color=INK, linewidth=0.8, linestyle=":")
            key.append((line, f"{low:g}% and {high:g}% quantiles"))
        axes.set_xlim(*scales.padded(edges, 0.02))
        for t in range(result.sizes.get("threshold", 0)):
            threshold, chance = float(result["threshold"][t]), float(result["exceedance"][t])
            axes.axvline(threshold, color=ALERT, linewidth=1, linestyle="--")
            line = Line2D([], [], color=ALERT, linewidth=1, linestyle="--")
            key += [(line, f"Above {number(threshold, 6)}: {share(chance)}")] * (t < 6)
        scales.linear(axes.xaxis, name, result["mean"].attrs.get("units", ""), bins=6)
        axes.set(yticks=[], ylabel="Probability density")
        sheet.legend(axes, key)
        sheet.title(axes, f"Distribution of {text(name)}")
    return sheet.figure
