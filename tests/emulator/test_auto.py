from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from functions import borehole, design, ishigami, plume, smooth, sobol_g

import gasp
from gasp.core.search import Search
from gasp.emulator.emulator import fitted_model
from gasp.emulator.makeup import makeup

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")


def scores(function, runs, inputs, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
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
    ("function", "is_near_additive", "warped", "transform"),
    [
        (lambda u: np.sin(5 * u[:, 0]) + np.cos(4 * u[:, 1]), True, (), None),
        (lambda u: np.sin(5 * u[:, 0]) * np.cos(4 * u[:, 1]), False, (), None),
        (lambda u: np.sin(3 * np.log(u[:, 0] + 0.05)) * np.cos(4 * u[:, 1]), False, ("x1",), None),
        (lambda u: np.exp(np.sin(5 * u[:, 0]) + 2 * np.cos(4 * u[:, 1])), True, (), "log"),
    ],
)
def test_the_makeup_holds_what_is_there_and_no_more(function, is_near_additive, warped, transform):
    found = makeup(fitted_model(gasp.fit(design(40, 2), function(design(40, 2))))).members[0]
    assert (found.is_near_additive, found.warped, found.transform) == (is_near_additive, warped, transform)
    assert found.noise is None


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


def fitted_and_counted(x, y, **options):
    """The emulator, and how often its searches evaluated the likelihood."""
    with patch.object(Search, "evaluate", autospec=True, side_effect=Search.evaluate) as evaluate:
        emulator = gasp.fit(x, y, **options)
    return emulator, evaluate.call_count


def test_the_limits_on_the_search_are_obeyed_and_reported():
    x = design(30, 3)
    with pytest.warns(gasp.GaspWarning, match="before it converged"):
        hurried = fitted_and_counted(x, ishigami(x), max_iterations=1)[1]
    usual, evaluations = fitted_and_counted(x, ishigami(x))
    assert not usual.notes
    assert max(hurried, fitted_and_counted(x, ishigami(x), tolerance=20)[1]) < evaluations / 3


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
    coverages = []
    for seed in range(4):
        emulator, ours, _ = scores(smooth, 100, 3, noise=0.2, seed=seed)
        assert all(member.noise for member in makeup(fitted_model(emulator)).members)
        assert ours["rmse"] == pytest.approx(0.2, rel=0.2)
        coverages.append(ours["coverage"])
    assert 0.92 < np.mean(coverages) < 0.98


def test_mostly_zero_output_is_never_predicted_below_zero():
    emulator, ours, published = scores(lambda u: np.maximum(u[:, 0] + u[:, 1] ** 2 - 1.1, 0), 40, 3)
    assert ours["lower"].min() == 0 and ours["nrmse"] < 0.2 * published["nrmse"]
    assert makeup(fitted_model(emulator)).limits == (0,)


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


def test_options_constrain_the_candidates():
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
