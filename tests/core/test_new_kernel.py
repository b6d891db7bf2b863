"""A kernel that is no product needs only this file to be fitted and analysed."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from functions import brute_force_indices, design, unit_inputs

import gasp
from gasp.core.kernels.kernel import Kernel
from gasp.core.search import Search
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.outputs import Outputs, as_labelled
from gasp.emulator.estimation.setup import prepare
from gasp.emulator.estimation.single import fit_from
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.options import Options


@dataclass(frozen=True)
class Rotated(Kernel):
    """exp(−|A·(x − x′)|²), with every entry of the 3 × 3 matrix A free."""

    entries: np.ndarray
    name = "rotated Gaussian"

    @property
    def parameters(self):
        return self.entries

    def at(self, parameters):
        return Rotated(parameters)

    def bounds(self):
        return np.full(9, -20.0), np.full(9, 20.0)

    def restarted(self, x, y):
        return Rotated(np.eye(3).ravel())

    def cross(self, left, right):
        return np.exp(-(((left[:, None] - right) @ self.entries.reshape(3, 3).T) ** 2).sum(axis=2))

    def cross_gradient(self, x, sites):
        matrix = self.entries.reshape(3, 3)
        return -2 * self.cross(x, sites)[:, None] * (matrix.T @ matrix @ (x[..., None] - sites.T))

    def derivatives(self, x, wanted):
        gaps, correlation = x[:, None] - x, self.cross(x, x)
        for row, column in np.argwhere(wanted.reshape(3, 3)):
            yield -2 * correlation * (gaps @ self.entries.reshape(3, 3)[row]) * gaps[..., column]


def ridge(u):
    return np.sin(6 * u[:, 0] - 4 * u[:, 1]) + 0.8 * u[:, 2]


X = design(40, 3)
CODING, OPTIONS = Coding.of(X), Options(preset="robustgasp", nugget=1e-8).completed()
KERNEL, PLAIN = Rotated(np.eye(3).ravel()), prepare(CODING, Points(X), ridge(X)[:, None], OPTIONS, [])
SETUP = replace(
    PLAIN, model=replace(PLAIN.model, kernel=KERNEL), objective=PLAIN.objective.for_kernel(KERNEL, ())
)


@pytest.fixture(scope="module")
def emulator():
    process = fit_from(SETUP, SETUP.model, ridge(X)[:, None])
    return gasp.Emulator(FittedModel(CODING, Points(X), Outputs(as_labelled(ridge(X))), OPTIONS, process))


def test_its_gradient_agrees_with_finite_differences():
    search = Search(SETUP.training.sites, SETUP.training.response(ridge(X)[:, None])[0])
    model = SETUP.model.at(SETUP.model.vector + np.append(np.linspace(0, 2, 9), 12))
    steps, free = 1e-5 * np.eye(10)[:9], SETUP.objective.free
    values = [[search.likelihood(model.at(model.vector + s * step)).value for s in (1, -1)] for step in steps]
    expected = np.subtract(*np.transpose(values)) / 2e-5
    np.testing.assert_allclose(search.likelihood(model, free).gradient, expected, rtol=1e-5, atol=1e-5)


def test_it_finds_the_ridge_that_a_product_kernel_cannot(emulator):
    new = design(300, 3, seed=1)
    error = gasp.validate(emulator, new, ridge(new))["nrmse"]
    assert error < 0.05 * gasp.validate(gasp.fit(X, ridge(X), "robustgasp"), new, ridge(new))["nrmse"]
    assert "rotated Gaussian kernel" in emulator.summary()
    assert emulator.parameters()[0].sizes["parameter"] == 9


def test_its_indices_are_sampled_and_correct(emulator):
    result = gasp.sobol(emulator, unit_inputs(3), draws=50)
    first, total, _ = brute_force_indices(ridge, 3)
    assert result.attrs["method"].startswith("quasi-Monte Carlo")
    np.testing.assert_allclose([result["first"], result["total"]], [first, total], atol=0.003)


def test_its_main_effects_are_correct(emulator):
    main = gasp.effects(emulator, unit_inputs(3), points=3, joint_threshold=1)["main"].sel(input="x1")
    x1 = np.array([0, 0.5, 1])
    np.testing.assert_allclose(main, (np.cos(6 * x1 - 4) - np.cos(6 * x1)) / 4 + 0.4, atol=0.005)
