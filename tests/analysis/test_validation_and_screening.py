import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import borehole, design, plume, smooth, unit_inputs
from references import ROBUSTGASP
from scipy import stats

import gasp


def test_held_out_scores_follow_their_definitions():
    x, x_test, places = design(15, 3), design(40, 3, seed=1), np.linspace(0, 1, 6)
    y, truth = plume(x, places), plume(x_test, places)
    y[:, 0] = 0.0  # dry in every training run, but not in the held-out ones
    emulator = gasp.fit(x, y, "robustgasp")
    result, prediction = gasp.validate(emulator, x_test, truth), emulator.predict(x_test)
    errors = prediction["mean"].values - truth
    assert result["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert result["nrmse"] == pytest.approx(np.sqrt(np.mean(errors**2) / truth.var(axis=0).mean()))
    assert result["max_error"] == pytest.approx(np.abs(errors).max())
    assert result["coverage"] == pytest.approx(
        ((prediction["lower"] <= truth) & (truth <= prediction["upper"])).mean()
    )
    assert result["interval_length"] == pytest.approx((prediction["upper"] - prediction["lower"]).mean())
    np.testing.assert_allclose(result["rmse_map"], np.sqrt(np.mean(errors**2, axis=0)))


def test_held_out_columns_are_matched_by_name():
    x, x_test = design(15, 3), design(10, 3, seed=1)
    y, truth = (pd.DataFrame({"a": smooth(u), "b": 100 * u[:, 0]}) for u in (x, x_test))
    emulator = gasp.fit(x, y, "robustgasp")
    assert (
        gasp.validate(emulator, x_test, truth[["b", "a"]])["rmse"]
        == gasp.validate(emulator, x_test, truth)["rmse"]
    )
    with pytest.raises(gasp.GaspError, match="different values of output"):
        gasp.validate(emulator, x_test, truth.rename(columns={"b": "c"}))


def test_refitted_folds_undo_the_flattery_of_tuning():
    ratios = []
    for seed in range(4):
        x, x_test = design(25, 8, seed), design(500, 8, 99)
        emulator = gasp.fit(x, borehole(x), "gasp", starts=2)
        truth = gasp.validate(emulator, x_test, borehole(x_test))["rmse"]
        ratios.append([gasp.validate(emulator, refit=refit)["rmse"] / truth for refit in (False, True)])
    closed_form, refitted = stats.gmean(ratios)
    assert closed_form < 0.6 and refitted > 0.75


@pytest.mark.parametrize(
    "name", [name for name, case in ROBUSTGASP["cases"].items() if "normalized_inverse_range" in case]
)
def test_normalised_inverse_ranges_equal_robustgasps(name):
    case = ROBUSTGASP["cases"][name]
    data = ROBUSTGASP["data"][case["data"]]
    emulator = gasp.fit(data["x"], data["y"], "robustgasp", ranges=case["range"])
    np.testing.assert_allclose(
        gasp.inert_inputs(emulator)["score"], case["normalized_inverse_range"], rtol=1e-6
    )


@pytest.mark.parametrize("preset", ["auto", "robustgasp", "mlegp"])
def test_borehole_has_three_inert_inputs(preset):
    x = design(80, 8)
    result = gasp.inert_inputs(gasp.fit(x, borehole(x), preset), refit=preset == "robustgasp")
    assert list(result["input"][result["inert"]].values) == ["x2", "x3", "x5"]
    if preset == "robustgasp":
        assert result["nrmse_all"] < result["nrmse_without_inert"] < 0.02


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_a_linear_input_with_a_long_range_is_not_inert(trend):
    data = ROBUSTGASP["data"]["friedman"]
    result = gasp.inert_inputs(gasp.fit(data["x"], data["y"], "robustgasp", trend=trend))
    assert result["inverse_range"].min() < 0.1 and not result["inert"].any()


def test_distribution_of_a_sum_of_normal_inputs_and_noise():
    inputs = {
        "a": {"distribution": "normal", "mean": 1, "sd": 2},
        "b": {"distribution": "normal", "mean": 0, "sd": 1},
    }
    x = gasp.maximin_lhs(400, inputs, seed=1)
    y = x.a + x.b + np.random.default_rng(0).normal(0, 1, 400)
    emulator = gasp.fit(x, y, "robustgasp", trend="linear", ranges=100, noise=1.0, variance=1e-6)
    result, truth = gasp.output_distribution(emulator, inputs, thresholds=[4]), stats.norm(1, np.sqrt(6))
    np.testing.assert_allclose([result["mean"], result["sd"]], [truth.mean(), truth.std()], atol=0.1)
    np.testing.assert_allclose(result["quantiles"], truth.ppf(result["probability"]), atol=0.2)
    assert result["exceedance"].item() == pytest.approx(truth.sf(4), abs=0.015)
    assert np.trapezoid(result["density"], result["bin"]) == pytest.approx(1, abs=0.01)


def test_hazard_map():
    x, heights = design(20, 2), np.array([0.0, 0.5, 1.0, 2.0, np.nan])
    field = xr.DataArray(x[:, :1] * heights + 0 * x[:, 1:], {"place": np.arange(5)}, ("run", "place"))
    result = gasp.output_distribution(
        gasp.fit(x, field, "robustgasp"), unit_inputs(2), thresholds=0.75
    ).squeeze()
    np.testing.assert_allclose(result["exceedance"], [0, 0, 0.25, 0.625, np.nan], atol=0.002)
    assert not (result["exceedance_lower"] > result["exceedance"]).any()
    assert not (result["exceedance_upper"] < result["exceedance"]).any()


def test_noise_does_not_hide_an_inert_input():
    x = design(200, 4)
    y = smooth(x) + 0.15 * np.random.default_rng(0).normal(size=200)
    assert list(gasp.inert_inputs(gasp.fit(x, y))["inert"].values) == [False, False, False, True]


def test_exceedance_bounds_close_in_on_the_truth_for_a_noisy_simulator():
    truth = stats.norm.sf(1.5, 2 * np.linspace(0.0005, 0.9995, 1000), 0.5).mean()
    widths = []
    for runs in (30, 400):
        x = np.linspace(0, 1, runs)
        y = 2 * x + np.random.default_rng(1).normal(0, 0.5, runs)
        result = gasp.output_distribution(gasp.fit(x, y, "robustgasp", nugget="estimate"), thresholds=1.5)
        assert result["exceedance_lower"].item() < truth < result["exceedance_upper"].item()
        widths.append((result["exceedance_upper"] - result["exceedance_lower"]).item())
    assert widths[1] < widths[0] / 2


@pytest.mark.parametrize("analysis", ["sobol", "effects", "validate", "inert_inputs", "output_distribution"])
def test_runs_in_place_of_an_emulator_are_refused(analysis):
    with pytest.raises(gasp.GaspError, match="must be an emulator"):
        getattr(gasp, analysis)(design(20, 2), np.ones(20))
