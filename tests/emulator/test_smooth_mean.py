"""The mean has no rounding noise, so SciPy's optimisers work on it as they come."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

import gasp
from gasp.emulator.emulator import MAX_PRECISE_POINTS

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

X, LOWEST, START = gasp.maximin_lhs(30, 3, seed=1), np.array([0.3, 0.6, 0.5]), np.array([0.8, 0.2, 0.2])
BOWL = ((X - LOWEST) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "auto"},
        {"preset": "gasp", "starts": 1},
        {"preset": "mlegp", "starts": 1},
        {},
        {"trend": "linear"},
        {"isotropic": True},
        {"periodic": {"x1": 360}},
        {"kernel": "rational_quadratic"},
        {"kernel": "matern", "smoothness": 4, "ranges": 30},
    ],
    ids=str,
)
def test_scipy_finds_the_bottom_of_a_bowl(options):
    emulator = gasp.fit(X, BOWL, **{"preset": "robustgasp"} | options)

    def mean(point):
        return emulator.predict(point)["mean"].item()

    slopes = approx_fprime(START, mean)
    np.testing.assert_allclose(slopes, 2 * (START - LOWEST), atol=0.01)
    np.testing.assert_allclose(slopes, emulator.gradient(START)[0], atol=2e-6)
    for jacobian in (None, lambda point: emulator.gradient(point).values[0]):
        found = minimize(mean, START, jac=jacobian, bounds=[(0, 1)] * 3)
        assert found.success and found.x == pytest.approx(LOWEST, abs=0.002)


@pytest.mark.parametrize("outputs", ["shared", "components"])
def test_every_cell_of_a_field_is_smooth(outputs):
    field = ((X[:, None] - np.linspace(0, 1, 6)[:, None] * LOWEST) ** 2).sum(axis=2)
    emulator = gasp.fit(X, field, "robustgasp", outputs=outputs)
    along = emulator.predict(START + 1e-9 * np.arange(20)[:, None])["mean"].values
    assert np.abs(np.diff(along, 2, axis=0)).max() < 1e-13


def test_a_bulk_prediction_differs_by_far_less_than_the_emulators_error():
    emulator, new = (
        gasp.fit(X, BOWL, "robustgasp"),
        np.random.default_rng(0).random((MAX_PRECISE_POINTS + 1, 3)),
    )
    bulk, few = emulator.predict(new)["mean"].values[:500], emulator.predict(new[:500])["mean"].values
    assert np.std(bulk - few) < 0.2 * np.std(few - ((new[:500] - LOWEST) ** 2).sum(axis=1))
