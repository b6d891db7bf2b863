import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasp
from gasp.analysis.adaptive.assessment import BatchTest, after_batch_test, relative_error, with_batch_test
from gasp.analysis.adaptive.variance_reduction import VarianceReduction
from gasp.analysis.dependence import dependences
from gasp.analysis.gaps import Dependent, design_gaps
from gasp.analysis.space import Space
from gasp.analysis.verdict import Verdict
from gasp.emulator.emulator import fitted_model

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

SQUARE = {"a": [0, 1], "b": [0, 1]}


def wavy(x):
    return np.sin(6 * x["a"]) + np.cos(5 * x["b"]) * x["a"]


def fitted(x, y, **options):
    return gasp.fit(x, y, "robustgasp", **options)


@pytest.fixture(scope="module")
def emulator():
    x = gasp.maximin_lhs(14, SQUARE, seed=1)
    return fitted(x, wavy(x))


def test_gains_are_the_fall_in_variance_that_exact_conditioning_gives():
    rng = np.random.default_rng(0)
    root, noise = rng.normal(size=(12, 20)), rng.uniform(0.1, 1, 5)
    covariance = root @ root.T

    def left(runs):
        solved = np.linalg.solve(covariance[np.ix_(runs, runs)] + np.diag(noise[runs]), covariance[runs, 5:])
        return np.trace(covariance[5:, 5:] - covariance[5:, runs] @ solved)

    reduction = VarianceReduction(covariance[:5, 5:].copy(), covariance[:5, :5], noise)
    exchange = reduction.for_exchange()
    for run in (3, 1, 3):
        reduction.add_run(run)
    expected = [left([3, 1, 3]) - left([3, 1, 3, run]) for run in range(5)]
    np.testing.assert_allclose(reduction.gains(), expected, rtol=1e-4)
    np.testing.assert_allclose(exchange.after([3, 1, 3]), expected, rtol=1e-4)


def test_a_batch_is_spread_out_repeatable_and_better_than_random_runs(emulator):
    new = gasp.propose(emulator, 10, SQUARE, seed=3)
    assert new.equals(gasp.propose(emulator, 10, SQUARE, seed=3))
    every = pd.concat([emulator.x, new], ignore_index=True)
    assert np.sort(np.linalg.norm(every.values[:, None] - new.values, axis=2), axis=0)[1].min() > 0.03
    rng = np.random.default_rng(0)
    test, *random = (pd.DataFrame(rng.random((n, 2)), columns=["a", "b"]) for n in (500, 10, 10, 10))

    def error(added):
        x = pd.concat([emulator.x, added], ignore_index=True)
        return float(gasp.validate(fitted(x, wavy(x)), test, wavy(test))["rmse"])

    assert error(new) < 0.7 * np.median([error(one) for one in random])


def test_runs_follow_the_distributions_and_the_dependence(emulator):
    narrow = {"a": {"distribution": "normal", "mean": 0.3, "sd": 0.04}, "b": [0.5, 1]}
    new = gasp.propose(emulator, 8, narrow)
    assert new["a"].between(0.17, 0.43).all() and new["b"].between(0.5, 1).all()
    new = gasp.propose(emulator, 20, SQUARE, dependence={"constraints": ["a < b"]})
    assert len(new) == 20 and (new["a"] < new["b"]).all()


def test_levels_categories_and_fixed_inputs_come_as_a_design_has_them():
    inputs = {
        "g": {"value": 9.8},
        "a": [0, 1],
        "n": {"range": [1, 4], "integer": True},
        "soil": {"categories": ["sand", "clay loam"]},
    }
    x = gasp.maximin_lhs(16, inputs, seed=0)
    y = np.sin(4 * x["a"]) * x["n"] + (x["soil"] == "sand")
    new = gasp.propose(fitted(x.drop(columns="g"), y), 12, inputs)
    assert new.dtypes.equals(x.dtypes) and set(new["g"]) == {9.8}
    assert set(new["n"]) <= {1, 2, 3, 4} and set(new["soil"]) == {"sand", "clay loam"}


def test_a_grid_is_completed_and_no_more():
    grid = pd.DataFrame([(a, b) for a in range(3) for b in range(4)], columns=["a", "b"])
    run, left = grid.drop([2, 5, 9]), grid.loc[[2, 5, 9]]
    with pytest.warns(gasp.GaspWarning, match="Only 3 of the 5"):
        new = gasp.propose(
            fitted(run, wavy(run)), 5, {"a": {"levels": [0, 1, 2]}, "b": {"levels": [0, 1, 2, 3]}}
        )
    assert sorted(map(tuple, new.values)) == sorted(map(tuple, left.values))


def test_outputs_count_by_their_error_whatever_their_units():
    x = gasp.maximin_lhs(20, SQUARE, seed=0)
    corner = np.exp(-30 * ((x["a"] - 0.8) ** 2 + (x["b"] - 0.8) ** 2))
    hard, easy = fitted(x, 1e-6 * corner), fitted(x[["b", "a"]], 1e6 * (x["a"] + x["b"]))
    alone = gasp.propose(hard, 4, SQUARE)
    assert gasp.propose([hard, easy], 4, SQUARE).equals(alone)
    table = fitted(
        x, pd.DataFrame({"hard": 1e-6 * corner, "easy": 1e6 * (x["a"] + x["b"])}), outputs="separate"
    )
    assert np.abs(gasp.propose(table, 4, SQUARE).mean() - alone.mean()).max() < 0.1


def test_a_fields_runs_go_where_its_weighted_cells_need_them():
    x = gasp.maximin_lhs(30, SQUARE, seed=0)
    centres = np.repeat([0.15, 0.85], 20) + np.tile(np.linspace(-0.03, 0.03, 20), 2)
    values = np.exp(-60 * (x[["a"]].values - centres) ** 2) * np.sin(9 * x[["b"]].values)
    field = fitted(x, xr.DataArray(values, dims=("run", "place")))
    left, right = (
        gasp.propose(field, 6, SQUARE, weights=w)["a"].median() for w in (centres < 0.5, centres > 0.5)
    )
    assert left < 0.4 and right > 0.6


def test_runs_keep_away_from_a_region_that_fails_but_not_from_chance_failures():
    inputs = SQUARE | {"c": [0, 1]}
    x = gasp.maximin_lhs(50, inputs, seed=2)
    fails = x["a"] + x["b"] > 1.3
    model = fitted(x[~fails], wavy(x[~fails]))
    blind, wary = (
        gasp.propose(model, 20, inputs, failed=failed).eval("a + b > 1.3").sum()
        for failed in (None, x[fails])
    )
    assert blind >= 5 and wary <= 1
    fails = x["a"].rank() % 8 == 4
    new = gasp.propose(fitted(x[~fails], wavy(x[~fails])), 20, inputs, failed=x[fails])
    assert (new.min() < 0.15).all() and (new.max() > 0.85).all()


@pytest.mark.parametrize(("sd", "has_repeats"), [(0.3, True), (0.0, False)])
def test_points_are_repeated_only_under_noise(sd, has_repeats):
    x = pd.concat([gasp.maximin_lhs(15, SQUARE, seed=0)] * 2, ignore_index=True)
    y = x["a"] + np.sin(3 * x["b"]) + np.random.default_rng(0).normal(0, sd, 30)
    new = gasp.propose(fitted(x, y, nugget="estimate"), 20, SQUARE)
    assert pd.concat([x.drop_duplicates(), new]).duplicated().any() == has_repeats


def test_bad_requests_name_their_remedy(emulator):
    other = fitted(emulator.x.rename(columns={"b": "c"}), emulator.y)
    for arguments, options, message in [
        ((emulator, 0), {}, "whole number from 1"),
        ((emulator, 2.5), {}, "whole number from 1"),
        ((emulator, 10**6), {}, "fit again"),
        (([], 3), {}, "is empty"),
        (("emulator.nc", 3), {}, "must be an emulator"),
        (([emulator, other], 3), {}, "same inputs"),
        (([emulator], 3), {"weights": "none"}, "an entry"),
        ((emulator, 3), {"failed": pd.DataFrame({"a": [0.5]})}, "`failed` must be"),
        ((emulator, 3), {"failed": True}, "`failed` must be"),
    ]:
        with pytest.raises(gasp.GaspError, match=message):
            gasp.propose(*arguments, **options)


def test_a_batch_shows_how_far_the_stated_error_is_from_the_true_one(emulator):
    new, model = gasp.propose(emulator, 30, SQUARE), fitted_model(emulator)
    said, crossed = emulator.predict(new), gasp.validate(emulator, inputs=SQUARE)
    stated = np.sqrt((emulator.predict(np.random.default_rng(0).random((4000, 2)))["sd"] ** 2).mean())
    good = Verdict((), 0.0, 0.01, False)
    for ratio, quality in ((1, "good"), (20, "fair")):
        test = BatchTest.of(gasp.validate(emulator, new, said["mean"] + ratio * said["sd"]))
        assert test.error_ratio == pytest.approx(ratio) and after_batch_test(good, test).quality == quality
    corrected = with_batch_test(crossed, test, model, Space(model, SQUARE))
    assert (
        float(corrected["rmse"]) == pytest.approx(20 * float(stated), rel=0.05)
        and BatchTest.kept_in(corrected) == test
    )


def is_accused(runs):
    with warnings.catch_warnings(action="ignore"):
        model = fitted_model(fitted(runs, runs.sum(axis=1), ranges=[1, 1], nugget=0.01))
    assert dependences(runs)
    return any(isinstance(gap, Dependent) for gap in design_gaps(model, Space(model, SQUARE)))


@pytest.mark.parametrize("seed", range(4))
def test_dependence_is_reported_unless_later_runs_brought_it(seed):
    rng = np.random.default_rng(seed)
    along = rng.random((80, 1))
    front = np.clip(along + rng.normal(0, 0.08, (80, 2)), 0, 1)
    for first in (gasp.maximin_lhs(16, 2, seed=seed), rng.random((70, 2))):
        runs = np.vstack([first, front])
        assert not is_accused(runs) and is_accused(rng.permutation(runs))
    tied = gasp.maximin_lhs(60, SQUARE, seed=seed, dependence={"correlations": [["a", "b", 0.8]]})
    assert is_accused(tied.to_numpy())


def test_an_output_that_differs_in_one_run_gets_runs_near_it():
    inputs = {"a": {"range": [0, 1]}, "b": {"range": [0, 1]}}
    x = gasp.maximin_lhs(20, inputs, seed=1)
    for run in range(6):
        emulator = gasp.fit(x, 0.158 * (np.arange(20) == run), "robustgasp")
        new = gasp.propose(emulator, 5, inputs)
        assert len(new) == 5 and np.linalg.norm(new - x.iloc[run], axis=1).min() < 0.25


def test_the_error_is_relative_to_the_outputs_spread_and_not_below_its_noise():
    rng = np.random.default_rng(0)
    ends = pd.DataFrame(rng.choice([0.02, 0.98], (150, 2)) + rng.uniform(-0.02, 0.02, (150, 2)))
    x = pd.concat([gasp.maximin_lhs(30, SQUARE, seed=1), ends.set_axis(["a", "b"], axis=1)])
    emulator = fitted(x, (2 * x["a"] + x["b"]).to_numpy() + rng.normal(0, 0.2, 180), nugget="estimate")
    model, lucky = fitted_model(emulator), BatchTest(5, 0.1, 1.0, 0.5)
    found = with_batch_test(gasp.validate(emulator, inputs=SQUARE), lucky, model, Space(model, SQUARE))
    assert float(found["rmse"]) == pytest.approx(0.2, rel=0.12)
    assert relative_error(found) == pytest.approx(0.2 / np.sqrt(5 / 12 + 0.04), rel=0.12)
