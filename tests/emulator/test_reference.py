"""Agreement with RobustGaSP 0.6.8, GaSP 1.0.6 and mlegp 3.1.10, whose results are in tests/reference."""

import json

import numpy as np
import pandas as pd
import pytest
from references import GASP, MLEGP, ROBUSTGASP, gasp_at_stored, gasp_options

import gasp


def assert_close(ours, theirs, rtol=1e-6):
    np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs), rtol=rtol)


def robustgasp_case(name):
    case = ROBUSTGASP["cases"][name]
    theirs = case["options"]
    options = {
        "preset": "robustgasp",
        "trend": theirs["trend"],
        "kernel": json.loads(json.dumps(theirs.get("kernel_type")).replace("pow_exp", "power_exponential")),
        "isotropic": theirs.get("isotropic"),
        "estimation": {"mle": "mle", "mmle": "marginal"}.get(theirs.get("method")),
        "prior": {"ref_xi": "reference_xi", "ref_gamma": "reference_gamma"}.get(theirs.get("prior_choice")),
        "nugget": "estimate" if theirs.get("nugget.est") else theirs.get("nugget"),
        "condition_bound": theirs.get("lower_bound"),
    }
    return case, ROBUSTGASP["data"][case["data"]], options


@pytest.mark.parametrize("name", ROBUSTGASP["cases"])
def test_robustgasp_at_its_parameters(name):
    case, data, options = robustgasp_case(name)
    options |= {"ranges": case["range"], "nugget": case["nugget_ratio"]}
    emulator = gasp.fit(data["x"], data["y"], **options)
    prediction = emulator.predict(data["x_test"])
    for ours, theirs in {"mean": "mean", "sd": "sd", "lower": "lower95", "upper": "upper95"}.items():
        assert_close(prediction[ours], case[theirs])
    assert_close(emulator.parameters()[0]["variance"], case["variance"])
    if name != "zero_mean":
        assert_close(emulator.parameters()[0]["trend_coefficients"], case["trend_coefficients"])
    assert_close(gasp.objective(data["x"], data["y"], **options)["objective"], case["objective"])


@pytest.mark.parametrize("name", ROBUSTGASP["cases"])
def test_our_search_does_as_well_as_robustgasp(name):
    case, data, options = robustgasp_case(name)
    fitted = gasp.fit(data["x"], data["y"], **options).parameters()[0]
    assert fitted["objective"] >= case["objective"] - 0.01


def test_sine_wave_has_the_papers_range():
    data = ROBUSTGASP["data"]["sine"]
    fitted = gasp.fit(data["x"], data["y"], "robustgasp").parameters()[0]
    assert_close(fitted["range"], 0.04072543, rtol=1e-5)


@pytest.mark.parametrize("name", GASP["cases"])
def test_gasp_at_its_parameters(name):
    case, emulator = GASP["cases"][name], gasp_at_stored(name)
    prediction = emulator.predict(GASP["x_test"], noise=False)
    assert_close(prediction["mean"], case["predict"]["Pred"])
    assert_close(prediction["sd"], case["predict"]["SE"])
    left_out = emulator.cross_validate()
    assert_close(left_out["mean"], case["cross_validate"]["Pred"])
    assert_close(left_out["sd"], case["cross_validate"]["SE"])
    if case["fit_objective"] == "Likelihood":
        assert_close(emulator.parameters()[0]["log_likelihood"], case["objective"])


@pytest.mark.parametrize("name", GASP["cases"])
def test_our_search_does_as_well_as_gasp(name):
    case = GASP["cases"][name]
    ours = gasp.fit(GASP["x"], case["y"], **gasp_options(name)).parameters()[0]
    theirs = gasp_at_stored(name, variance=None).parameters()[0]
    assert ours["objective"] >= theirs["objective"] - 0.01


def mlegp_options(name):
    given = MLEGP["cases"][name]["options"]
    return {
        "constant_nugget": {"nugget": "estimate"},
        "nugget_up_to_scale": {"nugget": "estimate", "noise": given.get("nugget")},
        "nugget_known": {"noise": given.get("nugget")},
        "replicates": {},
        "replicate_means": {"replicates": "pooled"},
        "linear_mean": {"nugget": "estimate", "trend": "linear"},
    }[name]


@pytest.mark.parametrize("name", MLEGP["cases"])
def test_mlegp_at_its_parameters(name):
    case = MLEGP["cases"][name]
    options = mlegp_options(name) | {"theta": case["beta"], "variance": case["sig2"]}
    if name != "replicate_means":
        options |= {"nugget": None, "noise": case["nugget"]}
    emulator = gasp.fit(case["x"], case["y"], "mlegp", **options)
    prediction, fitted = emulator.predict(case["x_test"], noise=False), emulator.parameters()[0]
    assert_close(prediction["mean"], case["mean"])
    assert_close(prediction["sd"], case["se_fit"])
    assert_close(fitted["log_likelihood"], case["log_likelihood"])
    assert_close(fitted["trend_coefficients"], case["trend_coefficients"])
    left_out = emulator.cross_validate()
    if name == "replicate_means":  # mlegp reports each site's mean of three runs; we report each run
        left_out = left_out.isel(run=fitted["site"].values)
        left_out["sd"] = np.sqrt(left_out["sd"] ** 2 - 2 / 3 * case["nugget"])
    assert_close(left_out["mean"], case["cv_mean"])
    assert_close(left_out["sd"] ** 2, case["cv_variance"])


@pytest.mark.parametrize("name", MLEGP["cases"])
def test_our_search_does_as_well_as_mlegp(name):
    case = MLEGP["cases"][name]
    fitted = gasp.fit(case["x"], case["y"], "mlegp", **mlegp_options(name)).parameters()[0]
    assert case["log_likelihood"] - 0.01 <= fitted["log_likelihood"] <= case["log_likelihood"] + 0.5


def read(folder, inputs):
    train, test = (pd.read_csv(folder / f"{part}.csv") for part in ("train", "test"))
    return train.iloc[:, :inputs], train.iloc[:, inputs:], test.iloc[:, :inputs], test.iloc[:, inputs:]


@pytest.mark.parametrize(
    ("trend", "published"), [("constant", (294.94, 0.95167, 1138.3)), ("~ foodC", (279.60, 0.95333, 1120.6))]
)
def test_diamond_gives_the_papers_table(shared_data, trend, published):
    x, y, x_test, y_test = read(shared_data / "diamond", 13)
    result = gasp.validate(gasp.fit(x, y, "robustgasp", nugget="estimate", trend=trend), x_test, y_test)
    assert_close([result[name] for name in ("rmse", "coverage", "interval_length")], published, rtol=0.02)


def test_gasp_preset_on_the_vignettes_borehole(shared_data):
    x, y, x_test, y_test = read(shared_data / "borehole", 8)
    emulator = gasp.fit(x, y["y"], "gasp")
    assert emulator.parameters()[0]["log_likelihood"] >= -117.9
    assert gasp.validate(emulator, x_test, y_test["y"])["rmse"] == pytest.approx(0.78, abs=0.05)


def test_vignettes_printed_predictions(vignette_emulator, shared_data):
    prediction = vignette_emulator.predict(pd.read_csv(shared_data / "borehole/test.csv").head(6))
    assert_close(prediction["mean"], [119.62558, 123.56481, 156.45423, 68.50243, 32.47294, 55.94849])
    assert_close(prediction["sd"], [0.2442234, 0.7313592, 1.1220239, 0.3676312, 0.5536124, 1.0749414])


@pytest.mark.filterwarnings("ignore:Rows")
def test_ato_fits_through_its_site_means(shared_data):
    x, y, x_test, y_test = read(shared_data / "ato", 8)
    emulator = gasp.fit(x, y["profit"])
    assert emulator.parameters()[0].sizes["site"] == 1000
    assert 0.9 < gasp.validate(emulator, x_test, y_test["profit"])["coverage"] < 0.98
