import numpy as np
import pytest
import xarray as xr
from functions import design, unit_inputs
from scipy import stats
from scipy.stats import qmc

import gasp

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

EVERYWHERE = qmc.Sobol(3, rng=0).random(2**13)


def depth(u):
    return np.maximum(u[:, 0] + u[:, 1] ** 2 - 1.1, 0)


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
    np.testing.assert_allclose(result["exceedance_upper"], result["exceedance_lower"], atol=0.002)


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


# A preset knows only which runs are wet, and a share of 40 runs has a standard error of 0.07.
@pytest.mark.parametrize(("preset", "tolerance"), [("auto", 0.01), ("robustgasp", 0.07)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_run_on_the_limit_does_not_pass_it(sign, preset, tolerance):
    x = gasp.maximin_lhs(40, 3, seed=1)
    emulator = gasp.fit(x, 5 + sign * depth(x), preset)
    result = gasp.output_distribution(emulator, unit_inputs(3), thresholds=[5 - 1e-12, 5], quantiles=[0.5])
    wet = np.mean(depth(EVERYWHERE) > 0)
    np.testing.assert_allclose(result["exceedance"], [1, wet] if sign > 0 else [1 - wet, 0], atol=tolerance)
    assert result["quantiles"].item() == 5


@pytest.mark.parametrize("options", [{"preset": "robustgasp"}, {"preset": "mlegp", "components": 4}, {}])
@pytest.mark.slow
def test_a_flood_map_at_depth_zero(options):
    def flood(u):
        return np.maximum(u[:, :1] + u[:, 1:2] ** 2 - np.linspace(-0.2, 2.2, 60), 0)

    x = gasp.maximin_lhs(40, 3, seed=1)
    result = gasp.output_distribution(
        gasp.fit(x, flood(x), **options), unit_inputs(3), thresholds=0
    ).squeeze()
    errors = result["exceedance"] - (flood(EVERYWHERE) > 0).mean(axis=0)
    assert np.sqrt((errors**2).mean()) < 0.03 and result["quantiles"].min() == 0


def test_a_pass_or_fail_output_takes_its_two_values_alone():
    x = design(80, 2)
    emulator = gasp.fit(x, 1.0 * (x.sum(axis=1) > 1.2), "robustgasp")
    chances = gasp.output_distribution(emulator, unit_inputs(2), thresholds=[0, 0.5, 0.999, 1])["exceedance"]
    np.testing.assert_allclose(chances, [0.32, 0.32, 0.32, 0], atol=0.04)


def test_zeros_on_the_faces_of_a_grid_are_no_floor():
    x = np.dstack(np.meshgrid(*[np.linspace(0, 1, 6)] * 2)).reshape(-1, 2)
    result = gasp.output_distribution(gasp.fit(x, x.prod(axis=1), "robustgasp"), unit_inputs(2), thresholds=0)
    assert result["exceedance"].item() > 0.99


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("preset", ["auto", "robustgasp"])
def test_the_mean_under_lognormal_noise(preset, columns):
    x, sd = design(300, 2, seed=1), np.array([1.0, 0.5])[:columns]
    normal = stats.zscore(np.random.default_rng(0).normal(size=(300, columns)))
    emulator = gasp.fit(x, np.exp(x[:, :1] + sd * normal), preset, nugget="estimate", transform="log")
    truth = (np.e - 1) * np.exp(sd**2 / 2)  # which 300 runs give to 4%; the median is 39% less
    np.testing.assert_allclose(gasp.output_distribution(emulator, unit_inputs(2))["mean"], truth, rtol=0.08)
    np.testing.assert_allclose(gasp.effects(emulator, unit_inputs(2), points=2)["average"], truth, rtol=0.08)
    middle = emulator.predict([[0.5, 0.5]], noise=False)
    assert ((middle["lower"] < middle["mean"]) & (middle["mean"] < middle["upper"])).all()
    # The geometric mean is a lognormal's median, and unlike the median it averages over several models.
    centre = stats.gmean(emulator.sample([[0.5, 0.5]], 4000).transpose("draw", ...))
    np.testing.assert_allclose(centre, middle["mean"], rtol=0.02)


@pytest.mark.parametrize("step", [1, 0.1])
def test_a_count_exceeds_a_whole_number_by_a_whole_step(step):
    def count(u):
        return np.floor(4 * u[:, 0] * u[:, 1] + u[:, 2])

    x = gasp.maximin_lhs(80, 3, seed=0)
    emulator = gasp.fit(x, np.round(step * count(x), 1), "robustgasp", nugget="estimate")
    result = gasp.output_distribution(emulator, unit_inputs(3), thresholds=np.round(step * np.arange(4), 1))
    np.testing.assert_allclose(
        result["exceedance"], [np.mean(count(EVERYWHERE) > k) for k in range(4)], atol=0.04
    )
    assert result["quantiles"].min() == 0
