"""What single options do, and how bad input is answered."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import borehole, design, smooth

import gasp
from gasp.emulator import checks

X = pd.DataFrame(design(20, 3), columns=["a", "b", "c"])
Y = smooth(X.to_numpy())


def test_periodic_input_wraps_around():
    x = pd.DataFrame({"angle": np.linspace(0, 360, 13)})
    with pytest.warns(gasp.GaspWarning, match="repeat others exactly"):
        emulator = gasp.fit(x, np.exp(np.sin(np.radians(x["angle"]))), "robustgasp", periodic={"angle": 360})
    np.testing.assert_allclose(
        emulator.predict([[-15], [345], [705]])["mean"], np.exp(np.sin(np.radians(-15))), rtol=2e-3
    )


def test_starts_are_recorded_and_cross_validation_can_choose():
    starts = [[0.1, 0.1, 0.1], [5, 5, 5]]
    fitted = gasp.fit(X, Y, "robustgasp", starts=starts, select="cv", max_iterations=200).parameters()[0]
    np.testing.assert_allclose(fitted["start_range"], starts)
    assert fitted["objective"] == fitted["start_objective"][fitted["start_cv_rmse"].argmin("start")]


def test_zero_tolerance_switches_off_inputs_that_barely_matter():
    x = design(40, 8)
    theta = gasp.fit(x, borehole(x), "gasp", starts=2, zero_tolerance=2).parameters()[0]["theta"]
    assert theta[2] == 0 and (theta[[0, 3, 5, 6, 7]] > 0).all()


def test_bounds_hold():
    fitted = gasp.fit(
        X, Y, "gasp", theta_bounds=(0.5, 1), smoothness_bounds=(1.2, 1.5), starts=2
    ).parameters()[0]
    standardised = fitted["theta"].values * np.ptp(X.to_numpy(), axis=0) ** fitted["smoothness"].values
    assert (standardised > 0.5 - 1e-9).all() and (standardised < 1 + 1e-9).all()
    assert (fitted["smoothness"] >= 1.2).all() and (fitted["smoothness"] <= 1.5).all()
    orders = gasp.fit(X, Y, "gasp", kernel="matern", smoothness_bounds=(0.5, 1.5), starts=1).parameters()[0][
        "kernel"
    ]
    assert set(orders.values) <= {"exponential", "matern_3_2"}


def test_condition_bound_limits_an_inert_inputs_range():
    ranges = [
        gasp.fit(X, X.a**2, "robustgasp", condition_bound=on).parameters()[0]["range"][2]
        for on in (True, False)
    ]
    assert ranges[1] > 3 * ranges[0]


def test_prior_constants_and_the_objectives_gradient():
    options = {"prior_a": 1.5, "prior_b": 2, "prior_c": [1, 2, 3], "nugget": 0.1}
    ranges = np.array([1.0, 4.0, 2.0])
    result = gasp.objective(X, Y, ranges=ranges, **options)
    assert result["log_prior"] == pytest.approx(1.5 * np.log(3.1) - 2 * 3.1)
    up, down = (
        gasp.objective(X, Y, ranges=ranges * np.exp([0, step, 0]), **options)["objective"]
        for step in (1e-5, -1e-5)
    )
    assert result["gradient"].sel(parameter="log range of b") == pytest.approx(
        (up - down).item() / 2e-5, rel=1e-6
    )


def test_prediction_coefficients_and_condition_number():
    emulator = gasp.fit(X, Y, "mlegp", theta=[3, 2, 1])
    fitted, point = emulator.parameters()[0], np.array([0.3, 0.4, 0.5])
    by_hand = np.exp(-((X.to_numpy() - point) ** 2) @ [3, 2, 1]) @ fitted["prediction_coefficients"].values
    assert emulator.predict(point)["mean"].item() == pytest.approx(
        (by_hand + fitted["trend_coefficients"].values).item()
    )
    matrix = np.exp(-((X.to_numpy()[:, None] - X.to_numpy()) ** 2) @ [3, 2, 1])
    assert fitted["condition_number"] == pytest.approx(np.linalg.cond(matrix, 1), rel=0.3)


def test_own_basis_matrix():
    basis = np.column_stack([np.ones(20), np.exp(X.a)])
    emulator, new = gasp.fit(X, 1 + 2 * basis[:, 1], "robustgasp", trend=basis, ranges=1), [[3.0, 0.5, 0.5]]
    assert emulator.predict(new, basis=[[1, np.exp(3)]])["mean"].item() == pytest.approx(1 + 2 * np.exp(3))
    with pytest.raises(gasp.GaspError, match="basis="):
        emulator.predict(new)


def test_per_site_variances_give_local_intervals():
    x = np.repeat(np.linspace(0, 1, 25), 8)
    y = np.sin(4 * x) + np.random.default_rng(0).normal(0, 0.02 + 0.3 * x)
    for options in ({"preset": "mlegp", "replicates": "per_site"}, {}):
        with pytest.warns(gasp.GaspWarning) if not options else np.errstate():
            emulator = gasp.fit(x, y, **options)
        np.testing.assert_allclose(emulator.predict([0.1, 0.9])["sd"], [0.05, 0.29], rtol=0.3)


def test_columns_are_matched_by_name_and_extrapolation_is_flagged():
    emulator = gasp.fit(X, Y, "robustgasp")
    new = pd.DataFrame({"note": ["x", "y"], "c": [0.5, 0.5], "b": [0.2, 1.5], "a": [0.9, 0.9]})
    prediction = emulator.predict(new)
    np.testing.assert_array_equal(
        prediction["mean"], emulator.predict(new[["a", "b", "c"]].to_numpy())["mean"]
    )
    assert list(prediction["extrapolated"].values) == [False, True]


def test_jitter_is_reported():
    with pytest.warns(gasp.GaspWarning, match="jitter of"):
        emulator = gasp.fit(X, Y, "mlegp", ranges=1e4)
    assert emulator.parameters()[0]["jitter"] > 0


@pytest.mark.parametrize("preset", ["auto", "robustgasp", "gasp", "mlegp"])
def test_awkward_designs_are_handled_and_named(preset):
    twin = pd.concat([X, X.head(1) + 1e-10], ignore_index=True)
    with pytest.warns(gasp.GaspWarning) as caught:
        emulator = gasp.fit(twin.assign(d=2 * twin.a), np.append(Y, Y[0]), preset)
    assert "'a' and 'd' move together" in str([str(w.message) for w in caught])
    np.testing.assert_allclose(emulator.predict(X.assign(d=2 * X.a))["mean"], Y, atol=1e-3)


def test_nearly_duplicate_runs_that_disagree_are_named():
    with pytest.warns(gasp.GaspWarning, match="Rows 0 and 20 .* nearly the same"):
        gasp.fit(pd.concat([X, X.head(1) + 1e-6], ignore_index=True), np.append(Y, Y[0] + 1), "robustgasp")


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        (X, Y[:-1], {}, "x has 20 runs but y has 19"),
        (X, np.tile(Y, (3, 1)), {}, "transpose"),
        (X, pd.Series(Y).iloc[::-1], {}, "different orders"),
        (X.assign(b=X.b.mask(X.index == 4)), Y, {}, "'b' is nan in row 4"),
        (X.assign(b=X.b.astype(object).mask(X.index == 2, "n/a")), Y, {}, "'b' is n/a in row 2"),
        (X, np.where(X.index == 7, np.inf, Y), {}, "not finite in row 7"),
        (X.assign(c=1.0), Y, {}, "'c' has one value"),
        (X, np.ones(20), {}, "same in every run"),
        (X.head(3), Y[:3], {}, "too few"),
        (X.head(6), Y[:6], {"trend": "linear"}, "simpler `trend`"),
        (X.head(5), Y[:5], {"prior": "reference_xi"}, "at least 8 distinct runs"),
        (X, Y, {"nuget": 1}, "Did you mean 'nugget'"),
        (X, Y, {"nugget": True}, "or `estimate`, not true or false"),
        (X, Y, {"noise": True}, "a number, not true or false"),
        (X, Y, {"preset": "best"}, "robustgasp"),
        (X, Y, {"ranges": [1, 2]}, "2 entries"),
        (X, Y, {"kernel": {"d": "gaussian"}}, "'d', which is not an input"),
        (X, Y, {"smoothness": 2}, "applies to the kernels"),
        (X, Y, {"preset": "gasp", "theta": 1}, "fixed smoothness"),
        (X, Y - 3, {"transform": "log"}, "log transform cannot take"),
        (X, Y, {"replicates": "pooled"}, "needs repeated runs"),
        (X, Y, {"noise": [1, 2]}, "each of the 20 runs"),
        (X.assign(c=X.a + X.b), Y, {"trend": "linear"}, "term 'c' is a combination"),
        (pd.concat([X, X.head(1)]), np.append(Y, 0), {"nugget": "none"}, "Rows 0 and 20"),
        (X, Y, {"trend": "~ I(__import__('os').getcwd())"}, "cannot use"),
        (X, Y, {"trend": "y ~ a"}, "Cannot read"),
        (X, Y, {"trend": "~ (a + "}, "Cannot read"),
        (X, Y, {"process": "~ ((a + b + c)^9)^9"}, "too many terms"),
    ],
)
def test_bad_input_is_refused_by_name(x, y, options, message):
    with pytest.raises(gasp.GaspError, match=message):
        gasp.fit(x, y, **options)


def test_bad_predictions_are_refused_by_name():
    emulator = gasp.fit(X.assign(c=["u", "v"] * 10), Y, "robustgasp")
    with pytest.raises(gasp.GaspError, match="no column 'b'"):
        emulator.predict(X.drop(columns="b"))
    with pytest.raises(gasp.GaspError, match="one of u, v"):
        emulator.predict(X.assign(c="w"))
    with pytest.raises(gasp.GaspError, match="between 0 and 1"):
        emulator.predict(X.assign(c="u"), level=95)


def test_more_runs_than_memory_allows_are_refused(monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 10**9)
    x = np.random.default_rng(0).random((50_000, 2))
    with pytest.raises(gasp.GaspError, match="enough for 5,590"):
        gasp.fit(x, x[:, 0], "robustgasp")


def test_editing_the_callers_arrays_changes_nothing():
    x, y = X.to_numpy(copy=True), xr.DataArray(Y.copy(), dims="run")
    emulator = gasp.fit(x, y, "robustgasp")
    x[:], y[:] = 0, 0
    np.testing.assert_allclose(emulator.predict(X.to_numpy())["mean"], Y, rtol=1e-6)
