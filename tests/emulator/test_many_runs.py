"""`auto` past the size of an exact fit. Most tests shrink that size, so that a few hundred runs are many."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasp
from gasp.emulator.auto import tuning
from gasp.emulator.auto.pilot import _Pilot
from gasp.emulator.emulator import fitted_model
from gasp.emulator.makeup import makeup

BOX = {name: [0, 1] for name in ("x1", "x2", "x3")}


@pytest.fixture(scope="module", autouse=True)
def small_limits():
    limits = {
        "EXACT_FIT_SITES": 90,
        "EXACT_SITES": 110,
        "NEIGHBOURS": 31,
        "JUDGED_RUNS": 400,
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in limits.items():
            patch.setattr(tuning, name, value)
        patch.setattr("gasp.emulator.fitted_model._CHECKED_RUNS", 600)
        patch.setattr("gasp.core.solvers.neighbour_likelihood.SAMPLED_SITES", 200)
        patch.setattr("gasp.analysis.sensitivity.sampling._MAX_WORK", 1e7)
        yield


def uniform(runs, inputs=3, seed=0):
    return np.random.default_rng(seed).random((runs, inputs))


def kinked(x):
    """Sobol's g with a = (0, 2), and an inert third input."""
    return np.abs(4 * x[:, 0] - 2) * (np.abs(4 * x[:, 1] - 2) + 2) / 3


def scores(emulator, x, y):
    found = emulator.predict(x)
    return np.sqrt(np.mean((found["mean"].values - y) ** 2)) / np.std(y), np.mean(
        (found["lower"].values <= y) & (y <= found["upper"].values)
    )


@pytest.fixture(scope="module")
def rough(small_limits):
    return gasp.fit(x := uniform(1500), kinked(x))


def test_a_rough_output_uses_every_run_and_says_so(rough):
    assert makeup(fitted_model(rough)).neighbours == 31 and "31" in rough.summary()
    x, some = uniform(2000, seed=1), rough.x.values[:110]
    error, coverage = scores(rough, x, kinked(x))
    assert error < scores(gasp.fit(some, kinked(some), solver="exact"), x, kinked(x))[0] / 3
    assert 0.92 < coverage < 0.985
    check = gasp.validate(rough)
    assert check.sizes["run"] == 600 and 0.6 < check["nrmse"] / error < 1.6
    np.testing.assert_array_equal(check["observed"][:, 0], kinked(check["input_value"].values))
    assert rough.cross_validate().sizes["run"] == 1500


@pytest.mark.slow
def test_its_indices_effects_and_distribution_are_the_analytic_ones(rough):
    parts = np.array([1 / 3, 1 / 27, 0])
    whole = (1 + parts).prod() - 1
    indices = gasp.sobol(rough, BOX)
    for name, truth in {"first": parts / whole, "total": parts * (whole + 1) / (1 + parts) / whole}.items():
        np.testing.assert_allclose(indices[name], truth, atol=0.01)
        assert (indices[f"{name}_lower"] <= truth + 1e-6).all() and (truth <= indices[f"{name}_upper"]).all()
    assert gasp.inert_inputs(rough, BOX, indices=indices)["inert"].values.tolist() == [False, False, True]
    effects = gasp.effects(rough, BOX, indices=indices, points=6).isel(input=0)
    np.testing.assert_allclose(effects["main"], np.abs(4 * effects["value"] - 2), atol=0.02)
    distribution = gasp.output_distribution(rough, BOX)
    assert [distribution["mean"], distribution["sd"]] == pytest.approx([1, np.sqrt(whole)], abs=0.005)


def test_it_is_saved_whole_and_has_a_gradient(rough, tmp_path):
    rough.save(tmp_path / "many.nc")
    x = np.array([[0.2, 0.8, 0.5], [0.7, 0.3, 0.1]])
    xr.testing.assert_allclose(gasp.load(tmp_path / "many.nc").predict(x), rough.predict(x))
    mean = rough.predict(x)["mean"].values
    slopes = [(rough.predict(x + step)["mean"].values - mean) / 1e-7 for step in 1e-7 * np.eye(3)]
    np.testing.assert_allclose(rough.gradient(x), np.transpose(slopes), atol=1e-4)
    np.testing.assert_allclose(rough.gradient(x)[0], [-4 * 3.2 / 3, 1.2 * 4 / 3, 0], atol=0.1)
    assert np.isfinite(rough.parameters()[0]["variance"]).all()


@pytest.mark.slow
def test_new_runs_are_proposed_in_a_hole():
    x = uniform(700, 2)
    x = x[np.hypot(*(x - 0.5).T) > 0.2]
    emulator = gasp.fit(x, np.sin(14 * x[:, 0]) * np.abs(np.cos(9 * x[:, 1])))
    assert np.hypot(*(gasp.propose(emulator, 1).values[0] - 0.5)) < 0.2


def test_a_smooth_output_in_many_inputs_is_better_served_by_an_exact_subset():
    def additive(x):
        return np.sin(2 * x + np.arange(8)).sum(axis=1)

    emulator, x = gasp.fit(x := uniform(250, 8), additive(x)), uniform(500, 8, seed=1)
    facts = makeup(fitted_model(emulator))
    assert (facts.neighbours, facts.exact_runs) == (0, 110)
    assert scores(emulator, x, additive(x))[0] < 0.01 and not any(
        member.is_censored for member in facts.members
    )


@pytest.mark.slow
def test_a_field_is_predicted_and_mapped():
    def field(x):
        t = np.linspace(0, 1, 20)
        return xr.DataArray(
            np.outer(np.abs(x[:, 0] - 0.5), 1 - t) + np.outer(x[:, 1] / 2, t), dims=("run", "t")
        )

    emulator, x = gasp.fit(x := uniform(500, 2), field(x)), uniform(300, 2, seed=1)
    assert scores(emulator, x, field(x).values)[0] < 0.01
    t = np.linspace(0, 1, 20)
    found = gasp.sobol(emulator, draws=0)["first_map"].isel(input=1)
    np.testing.assert_allclose(found, t**2 / (t**2 + (1 - t) ** 2), atol=0.02)


def test_known_noise_repeats_and_a_rare_label_reach_every_run():
    rng, x = np.random.default_rng(0), uniform(600, 1)
    x = pd.DataFrame({"a": np.append(x, x[:40]), "kind": rng.choice(["p", "q"], 640).astype(object)})
    x.loc[300:304, "kind"] = "rare"
    truth = np.sin(12 * x["a"].values) + (x["kind"] == "q").values
    sd = np.where(np.arange(640) % 2, 1.0, 0.02)
    emulator = gasp.fit(x, truth + sd * rng.standard_normal(640), noise=sd**2)
    assert np.std(emulator.predict(x)["mean"].values - truth) < 0.03


@pytest.mark.slow
def test_a_floor_is_kept():
    x = uniform(600, 2)
    emulator = gasp.fit(x, np.maximum(np.abs(x[:, 0] - 0.5) + x[:, 1] - 0.75, 0))
    assert emulator.predict(uniform(300, 2, seed=1))["mean"].min() >= 0
    chance = gasp.output_distribution(emulator, thresholds=0)["exceedance"].item()
    assert chance == pytest.approx(0.5, abs=0.02)


def test_messages_count_the_rows_of_the_whole_table():
    x = uniform(400)
    y = 1 + kinked(x)
    with pytest.raises(gasp.GaspError, match="cannot take -1, in row 333 "):
        gasp.fit(x, np.where(np.arange(400) == 333, -1, y), transform="log")
    x[390] = x[222]
    with pytest.raises(gasp.GaspError, match="Rows 222 and 390 "):
        gasp.fit(x, y, nugget="none")


@pytest.mark.slow
def test_an_output_that_few_runs_show_is_fitted_and_judged_on_those():
    x = uniform(3000, 2)
    height = x.sum(axis=1)
    emulator = gasp.fit(x, np.maximum(height - np.sort(height)[-5], 0))
    assert not makeup(fitted_model(emulator)).is_binary
    check = gasp.validate(emulator)
    assert (check["observed"] > 0).sum() == 4 and np.isfinite(check["nrmse"])


def test_the_pilot_of_an_output_that_is_nearly_binary_has_its_third_value():
    x = uniform(600, 1)
    y = np.where(np.arange(600) == 77, 0.5, x[:, 0] > 0.5)
    assert not makeup(fitted_model(gasp.fit(x, y))).is_binary


def test_runs_that_lie_thick_along_a_few_levels_predict_between_them():
    def wavy(x):
        return np.sin(9 * x[:, 0]) * np.cos(5 * x[:, 1]) + x[:, 1]

    x = np.stack(np.meshgrid(np.linspace(0, 1, 200), np.linspace(0, 1, 7)), axis=-1).reshape(-1, 2)
    error, coverage = scores(gasp.fit(x, wavy(x)), new := uniform(500, 2), wavy(new))
    assert error < 0.02 and coverage > 0.85


def fitted_with_a_spot(runs, seed):
    """The spot is 0.4 high, and three runs in a thousand fall in it."""
    x = uniform(runs, seed=seed)
    spot = 0.4 * np.maximum(0, 1 - ((x - [0.2, 0.6, 0.6]) ** 2).sum(axis=1) / 0.008)
    return gasp.fit(x, np.sin(3 * x[:, 0]) + spot)


@pytest.mark.slow
def test_inputs_that_matter_only_in_a_spot_that_the_pilot_missed_are_revived(monkeypatch):
    monkeypatch.setattr(tuning, "JUDGED_RUNS", 6000)
    new = np.array([[0.2, 0.6, 0.6], [0.2, 0.1, 0.1]])
    # So few runs are in the spot that some designs miss it.
    found = [fitted_with_a_spot(12_000, seed).predict(new)["mean"] - np.sin(0.6) for seed in range(5)]
    np.testing.assert_allclose(np.median(found, axis=0), [0.4, 0], atol=0.15)


@pytest.mark.slow
def test_a_subset_without_the_spot_does_not_displace_the_neighbours_that_found_it(monkeypatch):
    monkeypatch.setattr(tuning, "JUDGED_RUNS", 2000)
    by_neighbours, seen, ratios = _Pilot._by_neighbours, {}, []

    def watched(pilot, parts, check):
        near, seen["score"] = by_neighbours(pilot, parts, check)
        seen["check"] = check
        return near, seen["score"]

    monkeypatch.setattr(_Pilot, "_by_neighbours", watched)
    for seed in range(6):
        tree = fitted_model(fitted_with_a_spot(4000, seed)).tree
        if np.isfinite(seen["score"]):
            ratios.append(seen["check"].best_case(tree) / seen["score"])
    assert ratios and max(ratios) < 1.05


@pytest.mark.slow
def test_rounding_does_not_put_a_cliff_into_a_plane():
    emulator = gasp.fit(x := uniform(120), x @ [1, 2, 3], solver="exact")
    assert gasp.validate(emulator)["nrmse"] < 1e-4
