"""The figures show the numbers that they are given, in the right places and under the right names."""

import io
import subprocess
import sys
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.text import Text

import gasp
from gasp.report import plot
from gasp.report.figures.cells import slices
from gasp.report.figures.style import number, palette, within

matplotlib.use("agg")

NAMES = ["$a_1$ <b>", "_soil", "depth"]
INPUTS = {
    NAMES[0]: {"range": [1e-9, 1e-6], "distribution": "loguniform", "units": "$/m"},
    NAMES[1]: {"categories": ["sand", "$clay$", "peat"]},
    NAMES[2]: {"range": [2e6, 3e6], "units": "m"},
}
SOIL = {"sand": 0.0, "$clay$": 4.0, "peat": 1.0}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def results():
    x = gasp.maximin_lhs(36, INPUTS, seed=1)
    a, b = np.log10(x[NAMES[0]]) / 3 + 3, x[NAMES[2]] / 1e6 - 2
    y = (x[NAMES[1]].map(SOIL).astype(float) + 4 * a * b).rename("$y$")
    emulator = gasp.fit(x, y, preset="robustgasp", log_inputs=NAMES[:1])
    indices = gasp.sobol(emulator, INPUTS, draws=0)
    for kind in ("first", "total"):
        indices[f"{kind}_lower"], indices[f"{kind}_upper"] = 0.9 * indices[kind], indices[kind] + 0.02
    return {
        "x": x,
        "y": y,
        "indices": indices,
        "effects": gasp.effects(emulator, INPUTS, indices=indices, joint_threshold=0, points=7),
        "validation": gasp.validate(emulator),
        "screening": gasp.inert_inputs(emulator, INPUTS, indices=indices),
        "distribution": gasp.output_distribution(emulator, INPUTS, thresholds=3),
    }


def field(share, **coords):
    """Indices of two inputs, of which the first has this `share` of each cell's variance."""
    share = xr.DataArray(share, coords, list(coords))
    both = xr.concat([share, 1 - share], "input").assign_coords(input=["p", "q"])
    dominant = (share < 0.5).where(share.notnull())
    maps = {"total_map": both, "first_map": both, "variance_map": 1 + share, "dominant": dominant}
    return xr.Dataset({"total": ("input", [0.6, 0.4]), **maps}, attrs={"output": "f"})


def labels(axis):
    axis.figure.canvas.draw()
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
    return {label.get_text().replace("\\$", "$"): at for at, label in ticks if low <= at <= high}


def shown_at(ax, x, y):
    """The value of the map's cell that covers a point."""
    corners = ax.collections[0].get_coordinates()
    row, column = np.searchsorted(corners[:, 0, 1], y) - 1, np.searchsorted(corners[0, :, 0], x) - 1
    return ax.collections[0].get_array()[row, column]


def test_each_bar_has_its_inputs_index_interval_and_colour(results):
    indices = results["indices"]
    (ax,) = plot.indices(indices).axes
    for name, row in labels(ax.yaxis).items():
        own = indices.sel(input=name)
        total, first = (bar for bar in ax.patches if abs(bar.get_center()[1] - row) < 0.5)
        assert (total.get_width(), first.get_width()) == (own["total"], own["first"])
        assert to_hex(total.get_facecolor()) == palette(NAMES.index(name))
        assert list(ax.collections[0].get_segments()[row][:, 0]) == [own["total_lower"], own["total_upper"]]
    assert next(iter(labels(ax.yaxis))) == "_soil"


def test_the_interaction_is_in_the_cell_of_its_two_inputs(results):
    (ax,) = plot.interactions(results["indices"]).axes
    rows, columns = ({at: name for name, at in labels(axis).items()} for axis in (ax.yaxis, ax.xaxis))
    values = ax.collections[0].get_array()
    row, column = np.unravel_index(values.argmax(), values.shape)
    assert {rows[row], columns[column]} == {NAMES[0], NAMES[2]}
    # 16/144 of the variance, beside 26/9 from the soil and 2/3 from the two main effects.
    assert values.max() == pytest.approx(1 / 33, abs=0.01)


def test_the_overview_aligns_outputs_whose_inputs_differ():
    def totals(**values):
        return xr.Dataset({"total": ("input", list(values.values()))}, {"input": list(values)})

    (ax,) = plot.overview({"u": totals(b=0.9, a=0.1), "v": totals(a=0.3, c=0.7)}).axes
    rows, columns = labels(ax.yaxis), labels(ax.xaxis)
    written = {text.get_position(): text.get_text() for text in ax.texts}
    assert [written[columns[name], rows["u"]] for name in "abc"] == ["10", "90", "–"]
    assert [written[columns[name], rows["v"]] for name in "abc"] == ["30", "–", "70"]


def test_main_effects_share_a_scale_and_follow_each_inputs_own(results):
    logged, soil, depth = plot.main_effects(results["effects"]).axes
    assert logged.get_ylim() == soil.get_ylim() == depth.get_ylim()
    assert logged.get_xscale() == "log" and labels(logged.xaxis)["10⁻⁸"] == pytest.approx(1e-8)
    assert depth.get_xlabel() == "depth (10⁶ m)"
    assert all(float(label) * 1e6 == pytest.approx(at) for label, at in labels(depth.xaxis).items())
    heights = dict(soil.lines[-1].get_xydata())
    assert {name: heights[at] - 1 for name, at in labels(soil.xaxis).items()} == pytest.approx(SOIL, abs=0.1)


def test_joint_effects_are_not_transposed(results):
    axes = plot.joint_effects(results["effects"]).axes[::2]
    (ax,) = (ax for ax in axes if (ax.get_xlabel(), ax.get_ylabel()) == ("_soil", "depth (10⁶ m)"))
    for name, at in labels(ax.xaxis).items():
        assert shown_at(ax, at, 3e6) == pytest.approx(SOIL[name] + 2, abs=0.2)


def test_residuals_are_true_minus_predicted_under_the_right_category(results):
    checks = results["validation"]
    ax = plot.residuals(checks, effects=results["effects"]).axes[1]
    codes, errors = ax.lines[-1].get_data()
    names = {at: name for name, at in labels(ax.xaxis).items()}
    assert [names[code] for code in codes] == results["x"]["_soil"].tolist()
    np.testing.assert_allclose(errors, results["y"] - checks["mean"].values[:, 0])


def test_the_design_marks_the_failed_runs(results):
    failed = results["x"]["depth"].to_numpy() > 2.8e6
    ax = plot.design_pairs(results["x"], failed=failed, inputs=INPUTS).axes[0]
    (crosses,) = (line for line in ax.lines if line.get_marker() == "x")
    assert ax.get_xlabel().startswith("depth")
    assert sorted(crosses.get_xdata()) == sorted(results["x"]["depth"][failed])


FIGURES = {
    "indices": "indices",
    "interactions": "indices",
    "screening": "screening",
    "main_effects": "effects",
    "joint_effects": "effects",
    "validation": "validation",
    "residuals": "validation",
    "distribution": "distribution",
    "design": "x",
}


@pytest.mark.parametrize("name", FIGURES)
def test_labels_are_literal_whole_and_apart(results, name):
    figure = getattr(plot, name)(results[FIGURES[name]])
    drawn = []
    with pytest.MonkeyPatch.context() as patch:
        draw = Text.draw
        patch.setattr(Text, "draw", lambda text, renderer: (drawn.append(text), draw(text, renderer)))
        figure.canvas.draw()
    drawn = [text for text in drawn if text.get_visible() and text.get_text()]
    assert any("$" in text.get_text() for text in drawn)
    assert not any(matplotlib.cbook.is_math_text(text.get_text()) for text in drawn)
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in drawn]
    assert not [words for words, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    assert not [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]


def test_ax_may_be_one_subplot_or_one_for_each_panel(results):
    figure, (left, right) = pyplot.subplots(1, 2, layout="constrained")
    assert plot.indices(results["indices"], ax=left) is figure
    plot.joint_effects(results["effects"], ax=right, pairs=1)
    figure.savefig(io.BytesIO(), format="pdf")
    assert len(figure.axes) == 3 and left.patches and pyplot.get_fignums() == [figure.number]
    assert all(ax.get_position().x0 > left.get_position().x1 for ax in figure.axes[1:])
    _, axes = pyplot.subplots(2, 2)
    plot.validation(results["validation"], ax=axes)
    assert axes[1, 1].get_title("left") == "Coverage"
    with pytest.raises(gasp.GaspError, match="4 panels, but `ax` holds 2"):
        plot.validation(results["validation"], ax=axes[0])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: plot.indices(r["effects"]), "needs the result of gasp.sobol"),
        (lambda r: plot.index_maps(r["indices"]), "for a field"),
        (lambda r: plot.main_effects(r["effects"], inputs=["dept"]), "no input 'dept'.*depth"),
        (lambda r: plot.main_effects(r["effects"], at={"time": 0}), "no dimension 'time'"),
        (lambda r: plot.validation(r["validation"], panels=["pp"]), "the panels are"),
        (lambda r: plot.design(r["x"], failed=[3]), "each of the 36 runs"),
    ],
)
def test_mistakes_are_named(results, draw, message):
    with pytest.raises(gasp.GaspError, match=message):
        draw(results)


def test_maps_have_north_up_whatever_the_order_of_the_data():
    share = np.arange(12).reshape(4, 3) / 12
    share[0, 0] = np.nan
    ax = plot.index_maps(field(share, lon=[0, 10, 20, 30], lat=[60, 50, 40])).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat") and not ax.yaxis_inverted()
    assert shown_at(ax, 30, 60) == share[3, 0] and shown_at(ax, 10, 40) == share[1, 2]
    assert shown_at(ax, 0, 60) is np.ma.masked


def test_the_dominant_input_has_its_own_colour():
    result = field([[0.9, 0.1], [0.2, 0.3]], y=[0, 1], x=[0, 1])
    ax = plot.dominant(result.assign_coords(input_color=("input", ["red", "blue"]))).axes[0]
    colours = [to_hex(ax.collections[0].to_rgba(shown_at(ax, x, 0))) for x in (0, 1)]
    assert colours == ["#ff0000", "#0000ff"]
    assert [text.get_text() for text in ax.get_legend().texts] == ["q", "p"]


def calendar(start, freq, name):
    return xr.date_range(start, periods=41, freq=freq, calendar=name, use_cftime=True)


@pytest.mark.parametrize(
    ("coordinate", "label", "position"),
    [
        (np.geomspace(100, 1e4, 41), "1000", 20),
        (np.linspace(40, 0, 41), "10", 30),
        ([f"gauge {k}" for k in range(41)], "gauge 4", 4),
        (pd.date_range("2000-01-01", periods=41, freq="YS"), "2020", 20),
        (calendar("0001-01-01", "YS", "noleap"), "0020", 19),
        (calendar("2001-01-01", "MS", "360_day"), "2002-01", 12),
        (calendar("2001-02-20", "D", "360_day"), "2001-02-30", 10),
        (pd.to_timedelta(np.arange(41), "h"), "20", 20),
    ],
)
def test_a_tick_stands_at_the_cell_that_it_names(coordinate, label, position):
    share = np.linspace(0, 1, 41)
    (ax,) = plot.index_maps(field(share, t=coordinate)).axes
    assert np.interp(labels(ax.xaxis)[label], *ax.lines[0].get_data()) == pytest.approx(share[position])


def test_a_cube_is_cut_across_time_where_it_varies_most():
    share = np.random.default_rng(0).random((20, 3, 4)) / 2
    share[7, 1, 1], share[19] = 0.9, np.nan
    result = field(share, time=np.arange(20) * 5, y=[0, 1, 2], x=[0, 1, 2, 3])
    for at, step in ((None, 7), ({"time": 2}, 2)):
        ax = plot.index_maps(result, at=at).axes[0]
        assert ax.get_title("left").endswith(f"time = {5 * step}") and shown_at(ax, 3, 1) == share[step, 1, 3]
    assert [at["time"] for at in slices(result["variance_map"], 4)] == [7, 0, 12, 18]


def test_a_million_cells_are_merged_in_place():
    line = np.linspace(0, 1, 1000)
    ax = plot.index_maps(field(np.outer(line, line**2), y=line, x=line), inputs=["p"]).axes[0]
    assert ax.collections[0].get_array().size <= 400**2
    assert shown_at(ax, 0.5, 0.8) == pytest.approx(0.2, abs=0.003)


def test_numbers_keep_only_meaningful_digits():
    written = [number(value) for value in (0, 0.012345, -1234.5, 1e-9, 4.56789e7, None)]
    assert written == ["0", "0.0123", "−1230", "10⁻⁹", "4.57×10⁷", "–"]
    assert within(1000.0012345, 0.001) == "1000.00123"


def test_plotting_loads_no_emulator():
    code = "import sys, gasp.report.plot, gasp.report.page; sys.exit('gasp.emulator' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
