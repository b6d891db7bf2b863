"""Runs that lie thick along a few levels, where more of them must not make the emulator worse."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gasp
from gasp.emulator.auto import tuning
from gasp.emulator.emulator import fitted_model
from gasp.emulator.makeup import makeup

NEW = np.random.default_rng(1).random((500, 2))


def smooth(x):
    return np.exp(x[:, 0] * np.sin(4 * x[:, 1]))


def swept(runs, levels=8, seed=0):
    x = np.random.default_rng(seed).random((runs, 2))
    x[:, 1] = np.floor(x[:, 1] * levels) / (levels - 1)
    return x


def was_thinned(emulator):
    """Only a model that was chosen on all its runs is compared with the published one."""
    return fitted_model(emulator).selection.published_nrmse is None


@pytest.mark.parametrize("unit", [1, 700], ids=["fractions", "whole numbers"])
def test_more_runs_on_the_same_levels_predict_no_worse_between_them(unit, tmp_path):
    x, scale = swept(400), np.array([1, unit])
    given = (x * scale).round(10)
    few, many = (gasp.fit(given[:runs], smooth(given / scale)[:runs]) for runs in (70, 400))
    before, after = (gasp.validate(one, NEW * scale, smooth(NEW)) for one in (few, many))
    assert was_thinned(many)
    assert after["rmse"] < 2 * before["rmse"] and after["nrmse"] < 5e-4
    assert after["coverage"] > 0.9 and after["interval_length"] < 100 * after["rmse"]
    np.testing.assert_allclose(many.predict(given)["mean"], smooth(given / scale), atol=1e-5)
    many.save(tmp_path / "emulator.nc")
    np.testing.assert_allclose(
        gasp.load(tmp_path / "emulator.nc").predict(NEW * scale)["mean"], many.predict(NEW * scale)["mean"]
    )


@pytest.mark.slow
def test_runs_that_each_tell_something_are_all_used_to_choose():
    x = swept(150)
    noise = 1e-3 * np.random.default_rng(2).normal(size=len(x))
    labelled = pd.DataFrame({"a": x[:, 0], "kind": [f"k{level:.1f}" for level in x[:, 1]]})
    spread = np.random.default_rng(0).random((150, 2))
    for inputs, y in ((x, smooth(x) + noise), (labelled, x[:, 0] * x[:, 1]), (spread, spread.prod(axis=1))):
        assert not was_thinned(gasp.fit(inputs, y))


@pytest.mark.slow
def test_the_few_runs_that_a_model_is_chosen_on_show_no_cliff_that_all_of_them_rule_out():
    x = swept(450, levels=9, seed=11)
    emulator = gasp.fit(x, 1 / (1 + 4 * (x[:, 0] - x[:, 1]) ** 2))
    assert was_thinned(emulator) and not any(leaf.cliff for leaf in fitted_model(emulator).tree.leaves())


def grid(*levels):
    return np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in levels), indexing="ij"), -1).reshape(-1, 2)


@pytest.mark.parametrize("levels", [3, 4])
def test_a_few_values_are_taken_for_no_polynomial_and_no_ceiling(levels):
    x = grid(levels, 30)
    emulator = gasp.fit(x, np.sin(2 * x[:, 0]))
    assert was_thinned(emulator) == (levels == 4)
    assert not makeup(fitted_model(emulator)).limits and "x1" in emulator.summary()
    check = gasp.validate(emulator, NEW, np.sin(2 * NEW[:, 0]))
    assert check["coverage"] > 0.85 and check["interval_length"] < 10 * check["rmse"]


def test_intervals_allow_for_a_jump_between_two_levels():
    def stepped(x):
        return np.sin(3 * x[:, 1]) * (1 + x[:, 0]) + 2 * (x[:, 0] > 0.5)

    check = gasp.validate(gasp.fit(x := grid(10, 24), stepped(x)), NEW, stepped(NEW))
    assert check["coverage"] > 0.8 and check["interval_length"] < 10 * check["rmse"]


@pytest.mark.slow
def test_a_pilot_that_predicts_the_runs_worse_is_not_kept(monkeypatch):
    monkeypatch.setattr(tuning, "EXACT_ENOUGH", 0.0)
    monkeypatch.setattr(tuning, "THINNED_SHARE", 0.0)
    x = swept(250)
    assert not was_thinned(gasp.fit(x, smooth(x)))


def test_the_effective_sites_are_the_eigenvalues_above_the_rounding():
    x = swept(300)
    fitted = next(fitted_model(gasp.fit(x, smooth(x))).tree.leaves())
    # Well above the rounding of the eigenvalues themselves.
    posterior = replace(fitted, model=replace(fitted.model, jitter=1e-11)).posterior
    model, sites = posterior.model, posterior.sites.x
    eigenvalues = np.linalg.eigvalsh(model.kernel.cross(sites, sites))
    expected = (eigenvalues / (eigenvalues + model.jitter + model.nugget)).sum()
    assert expected < 150
    assert posterior.effective_sites == pytest.approx(expected, rel=0.02)
