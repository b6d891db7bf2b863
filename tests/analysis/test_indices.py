import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import (
    borehole,
    brute_force_indices,
    design,
    ishigami,
    ishigami_indices,
    plume,
    smooth,
    sobol_g,
    sobol_g_indices,
    unit_inputs,
)
from references import GASP, gasp_at_stored
from scipy import stats

import gasp
from gasp.analysis.sensitivity import intervals
from gasp.emulator.emulator import fitted_model

pytestmark = pytest.mark.filterwarnings("ignore:A jitter")


def mean_of(emulator):
    """The mean alone, which is all that brute force needs."""
    model = fitted_model(emulator)
    block = model.outputs.block(np.arange(len(model.outputs.active)))
    return lambda x: model.mean(model.locate(x), block).squeeze()


def assert_matches_brute_force(emulator, inputs, points=2**14):
    result = gasp.sobol(emulator, unit_inputs(inputs), draws=0)
    first, total, variance = brute_force_indices(mean_of(emulator), inputs, points)
    np.testing.assert_allclose(result["first"], first, atol=0.002)
    np.testing.assert_allclose(result["total"], total, atol=0.002)
    assert result["variance"] == pytest.approx(variance, rel=0.003)
    return result


def test_ishigami():
    x = design(200, 3)
    result = gasp.sobol(gasp.fit(x, ishigami(x)), unit_inputs(3))
    first, total, interaction = ishigami_indices()
    np.testing.assert_allclose(result["first"], first, atol=0.002)
    np.testing.assert_allclose(result["total"], total, atol=0.002)
    assert result["second"].sel(input="x1", other="x3") == pytest.approx(interaction, abs=0.002)
    assert (result["total_lower"] <= total).all() and (total <= result["total_upper"]).all()


def test_sobol_g():
    x = design(300, 4)
    result = gasp.sobol(gasp.fit(x, sobol_g(x)), unit_inputs(4), draws=0)
    np.testing.assert_allclose([result["first"], result["total"]], sobol_g_indices(), atol=0.01)


def test_linear_function_of_normal_inputs():
    inputs = {
        name: {"distribution": "normal", "mean": 1, "sd": sd}
        for name, sd in zip("abc", (1, 2, 0.5), strict=True)
    }
    x = gasp.maximin_lhs(40, inputs, seed=1)
    result = gasp.sobol(gasp.fit(x, 3 * x.a + x.b - 2 * x.c), inputs, draws=0)
    np.testing.assert_allclose([result["first"], result["total"]], np.array([[9, 4, 1]] * 2) / 14, atol=0.001)


def test_category():
    inputs = {"soil": {"categories": ["sand", "clay", "loam"], "weights": [2, 1, 1]}, "rain": [0, 1]}
    x = gasp.maximin_lhs(40, inputs, seed=1)
    result = gasp.sobol(
        gasp.fit(x, x.soil.map({"sand": 1, "clay": 4, "loam": 2}).astype(float) * x.rain), inputs
    )
    mean, square = 2, 5.5  # of the slope
    parts = np.array([(square - mean**2) / 4, mean**2 / 12, (square - mean**2) / 12])
    np.testing.assert_allclose(
        [*result["first"].values, result["second"][0, 1]], parts / parts.sum(), atol=0.001
    )


@pytest.mark.parametrize("runs", [40, 200, 500])
@pytest.mark.parametrize("preset", ["auto", "robustgasp", "gasp", "mlegp"])
def test_every_preset_agrees_with_brute_force(preset, runs):
    x = design(runs, 3)
    options = {"starts": 1, "tolerance": 0.1} if preset == "gasp" else {}
    assert_matches_brute_force(gasp.fit(x, smooth(x), preset, **options), 3, 2**12)


@pytest.mark.parametrize(
    ("kernel", "runs", "scale"), [("matern_5_2", 40, 10), ("matern_5_2", 200, 10), ("gaussian", 200, 3)]
)
def test_ill_conditioned_fits_agree_with_brute_force(kernel, runs, scale):
    x = design(runs, 8)
    ranges = scale * np.array([2.5, 100, 100, 7, 70, 7, 7, 13])
    emulator = gasp.fit(x, borehole(x), "robustgasp", kernel=kernel, ranges=ranges)
    assert np.abs(emulator.parameters()[0]["prediction_coefficients"]).max() > 1e8
    assert_matches_brute_force(emulator, 8, 2**13)


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({"trend": "~ x1:x2 + I(x3^2)", "kernel": ["spherical", "rational_quadratic", "exponential"]}, True),
        ({"process": "~ x1 + I(x1^2) + x2", "nugget": "estimate", "periodic": {"x2": 2.0}}, True),
        ({"trend": "zero"}, True),
        ({"process": "~ x1*x2 + x3"}, False),
        ({"isotropic": True}, False),
        ({"transform": "log"}, False),
    ],
)
def test_options_agree_with_brute_force(options, exact):
    x = design(40, 3)
    result = assert_matches_brute_force(gasp.fit(x, smooth(x), "robustgasp", **options), 3)
    assert (result.attrs["method"] == "exact") == exact


def test_own_trend_basis_needs_its_function():
    def basis(table):
        return np.column_stack([np.ones(len(table)), np.sin(3 * np.asarray(table)[:, 0])])

    x = design(30, 3)
    emulator = gasp.fit(x, smooth(x), "robustgasp", trend=basis(x))
    with pytest.raises(gasp.GaspError, match="with_basis"):
        gasp.sobol(emulator)
    assert_matches_brute_force(emulator.with_basis(basis), 3)


def test_groups_and_higher_orders_agree_with_the_product_formula_and_with_sampling():
    x = design(150, 4)
    slopes = np.array([3.0, 2.5, 2.0, 1.5])
    emulator = gasp.fit(x, np.prod(1 + slopes * (x - 0.5), axis=1), "mlegp", starts=1)
    parts = slopes**2 / 12
    whole = np.prod(1 + parts) - 1
    for method in ("auto", "qmc"):
        groups = {"most": ["x1", "x2", "x3"], "last": ["x4"]}
        result = gasp.sobol(emulator, unit_inputs(4), groups=groups, method=method, draws=0)
        closed = np.array([np.prod(1 + parts[:3]) - 1, parts[3]]) / whole
        second = np.outer(parts, parts) * (1 - np.eye(4)) / whole
        np.testing.assert_allclose(result["group_first"], closed, atol=0.002)
        np.testing.assert_allclose(result["group_total"], 1 - closed[::-1], atol=0.002)
        np.testing.assert_allclose(result["second"], second, atol=0.002)
        assert result["higher"] == pytest.approx(1 - parts.sum() / whole - second.sum() / 2, abs=0.003)


@pytest.mark.parametrize("name", ["power_exponential_mle", "formula_with_error"])
def test_gasp_anova_percentages(name):
    result = gasp.sobol(gasp_at_stored(name), unit_inputs(5), draws=0)
    for term, percent in GASP["cases"][name]["anova_percent"].items():
        first, *other = term.split(":")
        index = (
            result["second"].sel(input=first, other=other[0]) if other else result["first"].sel(input=first)
        )
        assert 100 * index == pytest.approx(percent, abs=0.2)


def test_the_case_that_gasp_itself_gets_wrong():
    result = gasp.sobol(gasp_at_stored("matern_map"), unit_inputs(5), draws=0)
    assert 100 * result["first"].sel(input="x4") == pytest.approx(34.7, abs=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "robustgasp"},
        {"preset": "robustgasp", "trend": "zero"},
        {"preset": "robustgasp", "components": 3},
        {"preset": "robustgasp", "outputs": "separate", "starts": 1},
        {"preset": "robustgasp", "transform": "log"},
        {},
    ],
)
@pytest.mark.slow
def test_field_maps_agree_with_brute_force(options):
    x, places = design(25, 3), np.linspace(0, 1, 30)
    values = plume(x, places)
    values[:, 0], values[:, 1] = 5.0, np.nan
    field = xr.DataArray(
        values.reshape(-1, 5, 6), {"lat": np.arange(5.0), "lon": np.arange(6.0)}, ("run", "lat", "lon")
    )
    emulator, area = gasp.fit(x, field, **options), 1 + field["lat"]
    result = gasp.sobol(emulator, unit_inputs(3), weights=area, draws=50)
    first, total, variance = brute_force_indices(mean_of(emulator), 3, 2**13)
    assert result["first_map"].dims == ("input", "lat", "lon")
    assert result["total_map"][:, 0, :2].isnull().all() and result["dominant"][0, :2].isnull().all()
    np.testing.assert_allclose(result["first_map"].values.reshape(3, -1)[:, 2:], first, atol=0.004)
    np.testing.assert_allclose(result["total_map"].values.reshape(3, -1)[:, 2:], total, atol=0.004)
    np.testing.assert_array_equal(result["dominant"].values.ravel()[2:], total.argmax(axis=0))
    weights = np.repeat(area.values, 6)[2:] * variance
    np.testing.assert_allclose(result["total"], total @ weights / weights.sum(), atol=0.002)
    assert (result["total_upper"] - result["total_lower"]).max() < 0.1


def test_intervals_match_the_indices_of_whole_posterior_draws(monkeypatch):
    x = design(12, 2)
    emulator = gasp.fit(
        x, np.sin(5 * x[:, 0]) + np.cos(4 * x[:, 1]) * x[:, 0], "robustgasp", ranges=[0.6, 0.8]
    )
    monkeypatch.setattr(intervals, "_missed_share", lambda *_: 0.0)
    result = gasp.sobol(emulator, unit_inputs(2), draws=2000)
    axis = (np.arange(25) + 0.5) / 25
    surfaces = emulator.sample(
        np.dstack(np.meshgrid(axis, axis, indexing="ij")).reshape(-1, 2), 2000
    ).values.reshape(-1, 25, 25)
    first = surfaces.mean(axis=2).var(axis=1) / surfaces.var(axis=(1, 2))
    inside = np.mean((result["first_lower"].values[0] <= first) & (first <= result["first_upper"].values[0]))
    assert 0.93 < inside < 0.98


def test_inputs_in_other_units_than_the_runs_are_refused():
    x = design(20, 3)
    emulator = gasp.fit(x, smooth(x), "robustgasp")
    with pytest.raises(gasp.GaspError, match="'b' lies outside the runs' range"):
        gasp.sobol(emulator, {"a": [0, 1], "b": [100, 200], "c": [0, 1]})
    with pytest.warns(gasp.GaspWarning, match="extrapolate"):
        gasp.sobol(emulator, {"a": [0, 1], "b": [0, 2], "c": [0, 1]}, draws=0)


def test_named_inputs_are_matched_by_name_and_may_be_held_fixed():
    x = pd.DataFrame(design(30, 3), columns=["a", "b", "c"])
    emulator = gasp.fit(x, 2 * x.a + x.b + 5 * x.c, "robustgasp")
    result = gasp.sobol(
        emulator, {"c": {"value": 0.5}, "b": [0, 1], "a": [0, 1], "unused": {"value": 3}}, draws=0
    )
    np.testing.assert_allclose(result["total"].sel(input=["a", "b", "c"]), [0.8, 0.2, 0], atol=1e-3)
    problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[0, 1]] * 3}
    np.testing.assert_allclose(
        gasp.sobol(emulator, problem, draws=0)["first"], np.array([4, 1, 25]) / 30, atol=1e-3
    )


def test_skewed_inputs_are_integrated_accurately():
    inputs = {
        "a": {"range": [0.01, 10], "distribution": "loguniform"},
        "b": {"distribution": "gamma", "parameters": {"a": 2}},
    }
    x = gasp.maximin_lhs(40, inputs, seed=1)
    result = gasp.sobol(gasp.fit(x, x.a + x.b, "robustgasp", trend="linear", ranges=1), inputs, draws=0)
    assert result["variance"] == pytest.approx(stats.loguniform(0.01, 10).var() + 2, rel=1e-3)


@pytest.mark.parametrize("kind", ["correlated", "curved", "mixture"])
def test_dependent_inputs_are_pointed_out(kind):
    x = np.random.default_rng(0).random((150, 12))
    if kind == "mixture":
        x /= x.sum(axis=1, keepdims=True)
    else:
        x[:, 1] = 0.3 * x[:, 1] + (x[:, 0] if kind == "correlated" else 4 * (x[:, 0] - 0.5) ** 2)
    with pytest.warns(gasp.GaspWarning, match="inputs are dependent"):
        gasp.sobol(gasp.fit(x, x[:, 0], "robustgasp", ranges=1), draws=0)


@pytest.mark.slow
def test_intervals_allow_for_what_few_runs_cannot_show_and_no_more():
    misses, widths, truth = [], [], sobol_g_indices()[1]
    for seed in range(5):
        x = design(20, 4, seed)
        result = gasp.sobol(gasp.fit(x, sobol_g(x)), unit_inputs(4), draws=100)
        misses.append((result["total_lower"] > truth) | (truth > result["total_upper"]))
        widths.append([result["total_upper"] - result["total_lower"], abs(result["total"] - truth)])
    width, error = np.mean(widths, axis=(0, 2))
    assert np.mean(misses) <= 0.15 and width < 10 * error
