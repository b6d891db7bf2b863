"""Each candidate finds the structure that it is for, says so, and does not find it where there is none."""

import numpy as np
import pandas as pd
import pytest
from functions import brute_force_indices, design, unit_inputs
from scipy.special import expit

import gasp
from gasp.analysis.failures import failure_drivers, failure_region
from gasp.core.kernels.polynomial import PolynomialKernel
from gasp.core.kernels.radial import RadialKernel
from gasp.core.kernels.regimes import fewest_terms
from gasp.emulator.emulator import fitted_model
from gasp.emulator.makeup import makeup
from gasp.emulator.structure import Cliff, combinations_in
from gasp.emulator.summary import structure_found

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

NEW = np.random.default_rng(0).random((1000, 3))


def ridge(u):
    return np.sin(7 * u[:, 0] - 3.5 * u[:, 1]) + 0.3 * u[:, 2]


def cliff(u):
    return np.sin(2 * u[:, 0]) + u[:, 2] + 2 * (u[:, 0] + u[:, 1] > 1.1)


def members(emulator):
    return makeup(fitted_model(emulator)).members


def saved_and_loaded(emulator, folder):
    emulator.save(folder / "emulator.nc")
    loaded = gasp.load(folder / "emulator.nc")
    assert (
        loaded.predict(NEW[:20]).equals(emulator.predict(NEW[:20])) and loaded.summary() == emulator.summary()
    )
    return loaded


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_given_noise_hides_no_direction_in_any_units(unit):
    x, new = np.split(np.random.default_rng(0).random((600, 8)), [100])
    y, truth = (unit * np.sin(u @ [3, -2, 2, 1, -3, 1, 2, -1]) for u in (x, new))
    emulator = gasp.fit(
        x, y + 0.01 * unit * np.random.default_rng(1).normal(size=100), noise=(0.01 * unit) ** 2
    )
    predicted = emulator.predict(new, noise=False)
    assert np.median(np.abs(predicted["mean"] - truth)) < 0.01 * unit
    assert 0.85 < np.mean((predicted["lower"] < truth) & (truth < predicted["upper"])) <= 1


@pytest.mark.parametrize("options", [{"noise": 1e-4}, {"replicates": "pooled"}, {"transform": "log1p"}])
def test_a_cliff_is_found_whatever_is_said_of_the_output(options, tmp_path):
    x = np.vstack([design(70, 3), design(70, 3)[:12]])
    y = cliff(x) + 0.01 * np.random.default_rng(0).normal(size=len(x))
    emulator = saved_and_loaded(gasp.fit(x, y, **options), tmp_path)
    assert np.median(np.abs(emulator.predict(NEW)["mean"] - cliff(NEW))) < 0.02
    assert 0.85 < gasp.validate(emulator)["coverage"] <= 1


def test_forbidding_noise_hides_no_direction_and_is_obeyed():
    x, new = np.split(np.random.default_rng(0).random((600, 8)), [100])
    y, truth = (np.sin(u @ [3, -2, 2, 1, -3, 1, 2, -1]) for u in (x, new))
    emulator = gasp.fit(x, y, nugget="none")
    assert np.median(np.abs(emulator.predict(new)["mean"] - truth)) < 1e-3
    assert not any(one["nugget"] for one in emulator.parameters())


def test_an_oblique_direction_is_learnt_named_and_analysed(tmp_path):
    x = design(35, 3)
    emulator = saved_and_loaded(gasp.fit(x, ridge(x)), tmp_path)
    assert gasp.validate(emulator, NEW, ridge(NEW))["nrmse"] < 0.002
    direction = {"x1": 1, "x2": -0.5 * np.ptp(x[:, 1]) / np.ptp(x[:, 0])}
    assert dict(*members(emulator)[0].directions) == pytest.approx(direction, abs=0.005)
    assert "·x2" in emulator.summary()
    indices = gasp.sobol(emulator, unit_inputs(3), draws=0)
    np.testing.assert_allclose(
        [indices["first"], indices["total"]], brute_force_indices(ridge, 3)[:2], atol=0.004
    )
    main = gasp.effects(emulator, unit_inputs(3), points=5, joint_threshold=1).sel(input="x1")
    truth = (np.cos(7 * main["value"] - 3.5) - np.cos(7 * main["value"])) / 3.5 + 0.15
    assert ((main["main_lower"] < truth) & (truth < main["main_upper"])).all()
    assert (main["main_upper"] - main["main_lower"]).max() < 0.05


def test_intervals_widen_near_a_cliff_and_not_everywhere(tmp_path):
    x = design(90, 3, seed=0)
    emulator = saved_and_loaded(gasp.fit(x, cliff(x)), tmp_path)
    at, distance = emulator.predict(NEW), np.abs(NEW[:, 0] + NEW[:, 1] - 1.1)
    widths, errors = (at["upper"] - at["lower"]).values, np.abs(at["mean"].values - cliff(NEW))
    assert np.median(widths[distance < 0.01]) > 1 and np.median(widths[distance > 0.2]) < 0.2
    assert errors[distance > 0.1].mean() < 0.02 and np.mean(errors < widths / 2 + 1e-6) > 0.9
    assert members(emulator)[0].cliff == Cliff(("x1", "x2"), is_curved=False)


@pytest.mark.parametrize(
    ("is_high", "needed"),
    [
        (lambda u: u[:, 2] > 0.6, [0, 3]),
        (lambda u: u[:, 0] - u[:, 3] > 0.1, [0, 1, 4]),
        (lambda u: ((u[:, :2] - 0.5) ** 2).sum(axis=1) < 0.12, [0, 5, 6]),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_boundary_keeps_only_the_terms_that_sort_the_runs(is_high, needed, seed):
    x = np.random.default_rng(seed).random((80, 4))
    assert np.flatnonzero(fewest_terms(x, is_high(x))).tolist() == needed
    assert fewest_terms(x, np.arange(80) % 2 == 0) is None


def test_a_step_is_placed_by_its_own_inputs_and_its_error_is_not_understated():
    def step(u):
        return u[:, 2] + 2 * (u[:, 0] + 0.5 * u[:, 1] > 0.8)

    x = gasp.maximin_lhs(60, 3, seed=4)  # every run that is left out falls on its right side
    emulator = gasp.fit(x, step(x))
    true = gasp.validate(emulator, NEW, step(NEW))["nrmse"]
    assert members(emulator)[0].cliff == Cliff(("x1", "x2"), is_curved=False)
    assert true < 0.25 and 0.5 < gasp.validate(emulator)["nrmse"] / true < 2


def test_a_gate_that_fits_a_gentle_bend_is_not_called_a_cliff():
    x = design(40, 3)
    emulator = gasp.fit(x, np.tanh(3 * (x[:, 0] + x[:, 1] - 1)) + x[:, 2] ** 2)
    at = emulator.predict(NEW)
    truth = np.tanh(3 * (NEW[:, 0] + NEW[:, 1] - 1)) + NEW[:, 2] ** 2
    assert ((at["lower"] <= truth) & (truth <= at["upper"])).mean() > 0.9
    assert (at["upper"] - at["lower"]).max() < 0.01
    assert any(leaf.cliff for leaf in fitted_model(emulator).tree.leaves())
    assert not any(member.cliff for member in members(emulator))


def test_a_direction_along_one_input_or_too_short_to_matter_is_no_combination():
    kernel = RadialKernel.plain(3).with_direction(np.array([[4, 0.1, 0], [0, 0.1, 0.1]]))
    assert combinations_in(kernel, list("abc")) == ()
    oblique = RadialKernel.plain(3).with_direction(np.array([-1, 0.01, 2.0]))
    assert dict(*combinations_in(oblique, list("abc"))) == pytest.approx({"c": 1, "a": -0.5})


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_has_no_direction_and_no_cliff(seed):
    x = design(60, 5, seed)
    emulator = gasp.fit(x, np.sin(3 * x[:, 0]) + 0.3 * np.random.default_rng(seed).normal(size=60))
    assert not structure_found(makeup(fitted_model(emulator)))


@pytest.mark.parametrize("seed", range(5))
def test_the_terms_of_a_sparse_polynomial_are_found_under_noise(seed):
    x = design(300, 8, seed)
    z = 2 * x.T - 1
    y = (
        z[0]
        + (3 * z[3] ** 2 - 1)
        + 2 * z[0] * z[3] * z[5]
        + z[5]
        + 0.2 * np.random.default_rng(seed).normal(size=300)
    )
    found = {tuple(term) for term in PolynomialKernel.chosen_for(x, y[:, None]).degrees}
    true = {tuple(np.bincount(inputs, minlength=8)) for inputs in ([0], [3, 3], [5], [0, 3, 5])}
    assert true <= found and len(found) <= 7


@pytest.mark.parametrize(
    ("function", "most"),
    [
        (lambda u: 1.0 * (u[:, 0] + u[:, 1] ** 2 > 0.9), 0.4),
        (lambda u: np.clip(3 * u[:, 0] + u[:, 1] - 1.5, 0, 1), 0.02),
        (lambda u: expit(20 * (u[:, 0] - 0.5) + 6 * u[:, 1] * u[:, 2]), 0.02),
    ],
)
def test_pass_or_fail_and_fractions_stay_within_bounds(function, most, tmp_path):
    x = design(60, 3)
    result = gasp.validate(saved_and_loaded(gasp.fit(x, function(x)), tmp_path), NEW, function(NEW))
    assert result["lower"].min() >= -1e-12 and result["upper"].max() <= 1 + 1e-12
    assert result["nrmse"] < most and result["coverage"] > 0.88


def test_a_logit_is_refused_outside_zero_and_one():
    x = design(20, 2)
    with pytest.raises(gasp.GaspError, match=r"logit transform cannot take 1\.5, in row 3"):
        gasp.fit(x, np.where(np.arange(20) == 3, 1.5, x[:, 0]), "robustgasp", transform="logit")


@pytest.mark.slow
def test_the_inputs_that_make_runs_fail_are_named_and_chance_is_not():
    x = pd.DataFrame(design(50, 3), columns=list("abd")).assign(fixed=1.0)
    drivers = failure_drivers(x, (x["b"] > x["d"] + 0.2).to_numpy())
    assert set(drivers.totals) == {"b", "d"} and drivers.accuracy > 0.9
    assert failure_drivers(x, np.random.default_rng(0).random(50) < 0.3) is None


def test_failures_that_can_be_predicted_are_not_said_to_have_no_pattern():
    x = pd.DataFrame({"a": np.linspace(0, 1, 30)})
    failed = np.arange(30) // 5 % 2 == 1
    assert "no clear pattern" in failure_region(x, failed)
    assert "pattern" not in failure_region(x, failed, has_drivers=True)
