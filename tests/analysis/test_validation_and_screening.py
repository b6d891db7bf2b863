import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import borehole, design, plume, smooth
from references import ROBUSTGASP
from scipy import stats

import gasp
from gasp.emulator.emulator import fitted_model
from gasp.emulator.reduction import fit_without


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
    assert closed_form < 0.6 and 0.6 < refitted < 1.5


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


@pytest.mark.slow
def test_noise_does_not_hide_an_inert_input():
    x = design(200, 4)
    y = smooth(x) + 0.15 * np.random.default_rng(0).normal(size=200)
    assert list(gasp.inert_inputs(gasp.fit(x, y))["inert"].values) == [False, False, False, True]


@pytest.mark.parametrize("analysis", ["sobol", "effects", "validate", "inert_inputs", "output_distribution"])
def test_runs_in_place_of_an_emulator_are_refused(analysis):
    with pytest.raises(gasp.GaspError, match="must be an emulator"):
        getattr(gasp, analysis)(design(20, 2), np.ones(20))


@pytest.mark.parametrize("preset", ["auto", "robustgasp"])
def test_indices_without_intervals_can_be_screened(preset):
    x = design(30, 4)
    emulator = gasp.fit(x, smooth(x), preset)
    result = gasp.inert_inputs(emulator, indices=gasp.sobol(emulator, draws=0))
    assert list(result["inert"].values) == [False, False, False, True]


def test_a_refit_keeps_the_log_scale():
    u = design(40, 3)
    x = pd.DataFrame({"a": 10 ** (6 * u[:, 0]), "b": u[:, 1], "c": u[:, 2]})
    emulator = gasp.fit(x, np.sin(0.5 * np.log(x.a)) + x.b, "robustgasp", log_inputs=["a"])
    inputs = {"a": {"range": [1, 1e6], "distribution": "loguniform"}, "b": [0, 1], "c": [0, 1]}
    assert gasp.inert_inputs(emulator, inputs, refit=True)["nrmse_without_inert"] < 0.01


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"kernel": ["gaussian", "spherical", "exponential"]}, {"kernel": ["gaussian", "exponential"]}),
        (
            {"periodic": {"a a": 2, "b": 3}, "ranges": {"b": 1, "c": 2}},
            {"periodic": {"a a": 2}, "ranges": {"c": 2}},
        ),
        ({"trend": "~ `a a`:b + I(c^2) + b"}, {"trend": "~ I(c^2)"}),
        (
            {"process": "~ `a a`*c + b", "starts": [[1, 2, 3, 4]]},
            {"process": "~ `a a`*c", "starts": [[1, 2, 4]]},
        ),
        ({"noise": 0.01, "estimation": "mle"}, {"noise": 0.01, "estimation": "mle", "nugget": None}),
    ],
)
def test_a_refit_keeps_every_option_that_still_applies(options, kept):
    x = pd.DataFrame(design(25, 3), columns=["a a", "b", "c"])
    y, new = smooth(x.values), x[:5] * 0.9
    refitted = fit_without(fitted_model(gasp.fit(x, y, "robustgasp", **options)), ["b"])
    direct = gasp.fit(x.drop(columns="b"), y, "robustgasp", **{"nugget": "estimate"} | kept)
    xr.testing.assert_allclose(refitted.predict(new), direct.predict(new))
