"""The figures of an adaptive study: what it knew against the runs that it had spent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gasp.errors import GaspError
from gasp.report.figures import scales
from gasp.report.figures.sheet import HALF, Sheet, Target, panels
from gasp.report.figures.style import ALERT, DATA, palette, text
from gasp.report.text.adaptation import ranking_index

_MOST_OUTPUTS, _MOST_INPUTS = 4, 6
_TITLES = {
    "error": ("Error", "RMSE / SD"),
    "index_error": ("Precision of the indices", "Widest reach"),
}


def adaptation(
    result: Mapping[str, Any], ax: Target = None, *, colours: Mapping[str, str] | None = None
) -> Figure:
    """Draw the error and the indices in each round of an adaptive study.

    Parameters
    ----------
    result : dict
        The entry `adaptation` of the study's `summary.json`.
    ax : Axes or sequence of Axes, optional
        Where to draw: one Axes for each panel, or one subplot to divide among the panels. By default a new
        figure is made.
    colours : dict, optional
        A colour for each input's name.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure that was drawn in.

    Examples
    --------
    A study writes the record, and `json.load` reads it. This one is made up, and has only what is drawn.

    >>> import gasp
    >>> def one_round(runs, error):
    ...     flow = {"total": {"a": 0.7}, "total_lower": {"a": 0.7 - error}, "total_upper": {"a": 0.7 + error}}
    ...     errors = {"error": error, "index_error": error}
    ...     return {"runs": runs, **errors, "outputs": {"flow": flow | errors}}
    >>> record = {"targets": {"error": 0.05}, "rounds": [one_round(20, 0.1), one_round(30, 0.04)]}
    >>> figure = gasp.plot.adaptation(record)
    """
    if not isinstance(result, Mapping) or not result.get("rounds"):
        raise GaspError("This figure needs the entry `adaptation` of an adaptive study's summary.json.")
    rounds = result["rounds"]
    last = rounds[-1]["outputs"]
    names = sorted(last, key=lambda name: -(last[name]["index_error"] or 0))[:_MOST_OUTPUTS]
    with panels(ax, len(_TITLES) + len(names), HALF, 2.5) as sheet:
        for axes, measure in zip(sheet.axes, _TITLES, strict=False):
            _measure(sheet, axes, result, measure)
        for axes, name in zip(sheet.axes[len(_TITLES) :], names, strict=True):
            _indices(sheet, axes, [one for one in rounds if name in one["outputs"]], name, colours or {})
        for axes in sheet.axes:
            runs = [one["runs"] for one in rounds]
            axes.set_xlim(*scales.padded([runs[0] - 1, runs[-1] + 1], 0.03))
            scales.linear(axes.xaxis, "Runs", bins=6, whole=True)
    return sheet.figure


def _measure(sheet: Sheet, axes: Axes, result: Mapping[str, Any], measure: str) -> None:
    runs, values = np.array([[one["runs"], one[measure] or np.nan] for one in result["rounds"]]).T
    label = "Worst output" if len(result["rounds"][-1]["outputs"]) > 1 else "Reached"
    key: list = [(axes.plot(runs, values, "o-", color=DATA, markersize=3.5)[0], label)]
    if target := result["targets"].get(measure):
        key.append((axes.axhline(target, color=ALERT, linewidth=1, linestyle="--"), "Asked for"))
    shown = [*values[np.isfinite(values)], *([target] if target else [])] or [1]
    axes.set_ylim(min(shown) / 1.5, max(shown) * 1.5)
    title, name = _TITLES[measure]
    scales.logarithmic(axes.yaxis, name)
    sheet.legend(axes, key)
    sheet.title(axes, title)


def _indices(sheet: Sheet, axes: Axes, rounds: list[Any], name: str, colours: Mapping[str, str]) -> None:
    kind = ranking_index(rounds[-1]["outputs"][name])
    runs, totals, key = [one["runs"] for one in rounds], rounds[-1]["outputs"][name][kind], []
    for leader in sorted(totals, key=lambda one: -(totals[one] or 0))[:_MOST_INPUTS]:
        total, lower, upper = (
            np.array([one["outputs"][name][kind + end].get(leader) for one in rounds], float)
            for end in ("", "_lower", "_upper")
        )
        colour = colours.get(leader) or palette(list(totals).index(leader))
        axes.fill_between(runs, lower, upper, color=colour, alpha=0.2, linewidth=0)
        key.append((axes.plot(runs, total, "o-", color=colour, markersize=3)[0], text(leader, 20)))
    axes.set_ylim(bottom=0)
    scales.percentage(axes.yaxis, "Shapley effect" if kind == "shapley" else "Total index")
    sheet.legend(axes, key)
    sheet.title(axes, f"Indices of {text(name)}")
