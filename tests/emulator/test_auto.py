from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from functions import borehole, design, ishigami, plume, smooth, sobol_g

import gasp
from gasp.core.kernels.kernel import Kernel
from gasp.core.kernels.regimes import RegimeKernel
from gasp.core.search import Search
from gasp.emulator.auto import tuning

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")


def scores(function, runs, inputs, noise=0.0):
    rng = np.random.default_rng(0)
    x, new = design(runs, inputs), rng.random((500, inputs))
    y, truth = (
        function(u) + noise * rng.normal(size=len(u)).reshape(-1, *[1] * (function(u).ndim - 1))
        for u in (x, new)
    )
    emulator = gasp.fit(x, y)
    return emulator, *(
        gasp.validate(fitted, new, truth) for fitted in (emulator, gasp.fit(x, y, "robustgasp"))
    )


@pytest.mark.parametrize(
    ("function", "runs", "inputs", "most"),
    [
        (borehole, 40, 8, 0.25),
        (lambda u: -borehole(u), 40, 8, 0.25),
        (ishigami, 100, 3, 0.4),
        (sobol_g, 60, 4, 0.75),
        (lambda u: np.sqrt(u[:, 0]) * np.log(u[:, 1] + 0.02), 25, 2, 0.5),
        (lambda u: plume(u, np.linspace(0, 1, 40)), 30, 3, 0.75),
    ],
)
def test_auto_beats_the_published_model_with_intervals_to_match(function, runs, inputs, most):
    _, ours, published = scores(function, runs, inputs)
    assert ours["nrmse"] < most * published["nrmse"]
    assert ours["coverage"] > 0.85 and ours["interval_length"] < 20 * ours["rmse"]


@pytest.mark.parametrize(
    ("function", "said", "unsaid"),
    [
        (lambda u: np.sin(5 * u[:, 0]) + np.cos(4 * u[:, 1]), "near-additive", "warped"),
        (lambda u: np.sin(5 * u[:, 0]) * np.cos(4 * u[:, 1]), "Gaussian process", "near-additive"),
        (lambda u: np.sin(3 * np.log(u[:, 0] + 0.05)) * np.cos(4 * u[:, 1]), "warped in x1", "x2"),
        (lambda u: np.exp(np.sin(5 * u[:, 0]) + 2 * np.cos(4 * u[:, 1])), "log of the output", "noise"),
    ],
)
def test_the_summary_says_what_was_found_and_no_more(function, said, unsaid):
    summary = gasp.fit(design(40, 2), function(design(40, 2))).summary()
    assert said in summary and unsaid not in summary


def test_what_small_fits_say_of_themselves_is_about_true():
    stated, true = [], []
    for seed, (function, runs, inputs) in enumerate(
        [(borehole, 24, 8), (smooth, 15, 3), (sobol_g, 24, 4)] * 4
    ):
        x, new = gasp.maximin_lhs(runs, inputs, seed=seed), np.random.default_rng(seed).random((500, inputs))
        emulator = gasp.fit(x, function(x))
        for found, check in (
            (stated, gasp.validate(emulator)),
            (true, gasp.validate(emulator, new, function(new))),
        ):
            found.append([np.log(check["nrmse"]), check["coverage"]])
    (errors, coverages), (true_errors, true_coverages) = np.transpose(stated), np.transpose(true)
    assert 0.7 < np.exp(np.mean(errors - true_errors)) < 1.7
    # One small fit in ten or so is far too sure of itself, so twelve fits pin down the median and not the
    # mean.
    assert 0.9 < np.median(true_coverages) < 0.99 and abs(np.median(coverages - true_coverages)) < 0.06
    assert np.mean(true_coverages) > 0.85


def test_twelve_runs_are_too_few_to_tell():
    x = gasp.maximin_lhs(12, 8, seed=3)
    emulator = gasp.fit(x, borehole(x))
    with pytest.warns(gasp.GaspWarning, match="12 independent runs are too few to tell"):
        gasp.validate(emulator)
    assert "too few" in emulator.summary()


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_ridge_does_not_run_away_in_logs(seed):
    def ridge(u):
        return np.exp(-(((u[:, 1] - 0.5 - 0.2 * np.sin(14 * u[:, 0])) / 0.07) ** 2))

    x, new = gasp.maximin_lhs(20, 2, seed=seed), np.random.default_rng(0).random((1000, 2))
    result = gasp.validate(gasp.fit(x, ridge(x)), new, ridge(new))
    assert result["nrmse"] < 1.3 and result["upper"].max() < 5
    with pytest.warns(gasp.GaspWarning, match="far outside anything that the runs gave"):
        gasp.fit(x, ridge(x), "robustgasp", transform="log")


def fitted_and_counted(x, y, kind=Kernel, **options):
    """The emulator, and how often its searches evaluated the likelihood of this kind of kernel."""
    with patch.object(Search, "evaluate", autospec=True, side_effect=Search.evaluate) as evaluate:
        emulator = gasp.fit(x, y, **options)
    return emulator, sum(isinstance(call.args[1].kernel, kind) for call in evaluate.call_args_list)


def test_the_limits_on_the_search_are_obeyed_and_reported():
    x = design(30, 3)
    with pytest.warns(gasp.GaspWarning, match="before it converged"):
        hurried = fitted_and_counted(x, ishigami(x), max_iterations=1)[1]
    usual, evaluations = fitted_and_counted(x, ishigami(x))
    assert not usual.notes
    assert max(hurried, fitted_and_counted(x, ishigami(x), tolerance=20)[1]) < evaluations / 3


def test_a_search_for_a_cliff_that_is_not_there_is_given_up_at_no_loss(monkeypatch):
    x, new = design(50, 3), np.random.default_rng(0).random((200, 3))

    def additive(u):
        return np.abs(u[:, 0] - 0.5) ** 1.5 + 0.1 * np.sin(9 * u[:, 1]) + 0.1 * np.cos(7 * u[:, 2])

    paced, few = fitted_and_counted(x, additive(x), RegimeKernel)
    monkeypatch.setattr(tuning, "LEAST_PACE", 0)
    patient, many = fitted_and_counted(x, additive(x), RegimeKernel)
    assert 0 < few < 0.9 * many
    np.testing.assert_array_equal(paced.predict(new)["mean"], patient.predict(new)["mean"])


@pytest.mark.slow
def test_a_costly_search_for_a_direction_goes_on_until_it_is_exact_enough():
    x, new = np.split(np.random.default_rng(0).random((1320, 24)), [320])
    y, truth = (np.cos(u @ (2 / np.arange(1, 25))) for u in (x, new))
    emulator = gasp.fit(x, y)
    held_out, stated = gasp.validate(emulator, new, truth), gasp.validate(emulator)["nrmse"]
    assert held_out["nrmse"] < 1e-3 and 0.5 < stated / held_out["nrmse"] < 10
    assert (
        0.88 < held_out["coverage"] <= 1
        and gasp.validate(gasp.fit(x, y, "robustgasp"), new, truth)["nrmse"] > 0.05
    )


def test_noise_is_noticed_without_repeats():
    emulator, ours, _ = scores(smooth, 100, 3, noise=0.2)
    assert "noise" in repr(emulator)
    assert ours["rmse"] == pytest.approx(0.2, rel=0.2) and 0.9 < ours["coverage"] < 0.99


def test_mostly_zero_output_is_never_predicted_below_zero():
    emulator, ours, published = scores(lambda u: np.maximum(u[:, 0] + u[:, 1] ** 2 - 1.1, 0), 40, 3)
    assert ours["lower"].min() == 0 and ours["nrmse"] < 0.2 * published["nrmse"]
    assert "stop at 0," in repr(emulator)


def test_log_uniform_input_is_put_on_a_log_scale():
    x, new = (
        pd.DataFrame({"rate": 10 ** (6 * u[:, 0]), "b": u[:, 1]}) for u in (design(30, 2), design(200, 2, 1))
    )
    y, truth = (np.sin(0.5 * np.log(u.rate)) + u.b for u in (x, new))
    assert gasp.validate(gasp.fit(x, y), new, truth)["nrmse"] < 0.01


def test_very_few_runs_give_the_published_mean():
    x, new = design(8, 3), design(5, 3, 1)
    np.testing.assert_allclose(
        *(gasp.fit(x, smooth(x), preset).predict(new)["mean"] for preset in ("auto", "robustgasp"))
    )


def test_options_constrain_the_rivals():
    x = design(30, 3)
    for fitted in gasp.fit(
        x, smooth(x), kernel="matern_3_2", nugget=0.01, trend="linear", transform="none"
    ).parameters():
        assert set(fitted["kernel"].values) == {"matern_3_2"} and fitted.sizes["term"] == 4
        assert fitted["nugget"] == pytest.approx(0.01) and fitted.attrs["role"] == "y"


def test_columns_of_a_table_may_be_in_any_units():
    x, new = design(25, 3), design(5, 3, 1)
    y, scales = np.column_stack([smooth(x), ishigami(x)]), np.array([1e-9, 1e9])
    np.testing.assert_allclose(
        gasp.fit(x, y * scales).predict(new)["mean"] / scales, gasp.fit(x, y).predict(new)["mean"], rtol=1e-3
    )


def test_a_large_field_keeps_exact_indices():
    x, new, places = design(20, 3), design(50, 3, 1), np.linspace(0, 1, 6000)
    emulator = gasp.fit(x, plume(x, places))
    assert gasp.validate(emulator, new, plume(new, places))["nrmse"] < 0.1
    assert gasp.sobol(emulator, draws=0).attrs["method"] == "exact"


def valley(u):
    return (3 * u[:, 0] - 4 * u[:, 1] ** 2 + 5 * u[:, 1] - 2) ** 2 + np.cos(15 * u[:, 1])


@pytest.mark.parametrize(
    ("function", "runs", "inputs", "levels"), [(borehole, 60, 8, 3), (valley, 400, 2, 7)]
)
def test_intervals_hold_between_the_levels_of_one_swept_input(function, runs, inputs, levels):
    new, x = np.split(np.random.default_rng(0).random((1000 + runs, inputs)), [1000])
    x[:, -1] = np.floor(x[:, -1] * levels) / (levels - 1)
    check = gasp.validate(gasp.fit(x, function(x[:, ::-1])), new, function(new[:, ::-1]))
    assert check["coverage"] > 0.85 and check["interval_length"] < 30 * check["rmse"]
