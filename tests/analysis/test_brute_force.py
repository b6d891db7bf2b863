"""Every analysis of every kind of emulator, against brute force on that emulator's own mean or draws."""

import numpy as np
import pandas as pd
import pytest
from functions import brute_force_indices, design, plume, smooth
from scipy.stats import qmc

import gasp

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")


def field(u):
    return plume(u, np.linspace(0, 1, 14))


def floored(u):
    return np.maximum(smooth(u) - 2.9, 0)


# The function, the noise's sd as a share of the output, whether the third input is a category, and options.
KINDS = {
    "auto": (smooth, 0, False, {}),
    "auto in logs": (lambda u: np.exp(2 * smooth(u)), 0, False, {}),
    "auto with a floor": (floored, 0, False, {}),
    "auto with a ceiling": (lambda u: -floored(u), 0, False, {}),
    "auto with noise": (smooth, 0.05, False, {}),
    "auto with a category": (smooth, 0, True, {}),
    "auto of a field": (field, 0, False, {}),
    "auto with a direction": (lambda u: 3 + np.sin(5 * u[:, 0] - 3 * u[:, 1]) + u[:, 2], 0, False, {}),
    "auto with a cliff": (lambda u: 1 + u[:, 2] + np.tanh(15 * (u[:, 0] + u[:, 1] - 1)), 0, False, {}),
    "logit": (
        lambda u: smooth(u) / 7,
        0.05,
        False,
        {"preset": "robustgasp", "nugget": "estimate", "transform": "logit"},
    ),
    "gasp": (smooth, 0, True, {"preset": "gasp", "starts": 1}),
    "mlegp with known noise": (smooth, 0.05, False, {"preset": "mlegp", "noise": 0.02, "starts": 1}),
    "noise in logs": (smooth, 0.2, False, {"preset": "robustgasp", "nugget": "estimate", "transform": "log"}),
    "square root": (smooth, 0.05, True, {"preset": "robustgasp", "nugget": "estimate", "transform": "sqrt"}),
    "shared": (field, 0.05, False, {"preset": "robustgasp", "nugget": "estimate", "transform": "log1p"}),
    "separate": (lambda u: field(u)[:, ::5], 0, False, {"preset": "mlegp", "starts": 1}),
    "components": (field, 0, True, {"preset": "robustgasp", "components": 2, "transform": "log"}),
}


class Case:
    def __init__(self, seed, function, noise, has_category, options):
        self.has_category, unit = has_category, design(30, 3, seed)
        if has_category:
            unit[:, 2] = (np.floor(3 * unit[:, 2]) + 0.5) / 3
        y = function(unit)
        y = y * np.exp(noise * np.random.default_rng(seed).normal(size=y.shape))
        self.emulator = gasp.fit(self.table(unit), y, **options)
        self.inputs = {"a": [0, 1], "b": [2, 4], "c": {"categories": list("pqr")} if has_category else [0, 1]}
        self.scale = y.std(axis=0)

    def table(self, unit):
        third = np.array(list("pqr"))[(3 * unit[:, 2]).astype(int)] if self.has_category else unit[:, 2]
        return pd.DataFrame({"a": unit[:, 0], "b": 2 + 2 * unit[:, 1], "c": third})

    def mean(self, unit):
        return self.emulator.predict(self.table(unit))["mean"].values


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    return Case(list(KINDS).index(request.param), *KINDS[request.param])


def test_indices(case):
    result = gasp.sobol(case.emulator, case.inputs, draws=0)
    first, total, variance = brute_force_indices(case.mean, 3, 2**12)
    for name, truth in (("first", first), ("total", total)):
        pooled = np.average(truth.reshape(3, -1), axis=1, weights=np.ravel(variance))
        np.testing.assert_allclose(result[name], pooled, atol=0.005)


def test_effects(case):
    result, unit = gasp.effects(case.emulator, case.inputs, points=3), qmc.Sobol(3, rng=0).random(2048)
    assert (abs(result["average"] - case.mean(unit).mean(axis=0)) < 0.01 * case.scale).all()
    unit[:, 1] = 0.5
    assert (abs(result["main"].sel(input="b")[1] - case.mean(unit).mean(axis=0)) < 0.01 * case.scale).all()


def test_distribution_and_exceedance(case):
    points = case.table(qmc.Sobol(3, rng=1).random(512))
    draws = case.emulator.sample(points, 200, noise=True).values
    draws = draws.reshape(-1, *draws.shape[2:])
    thresholds = np.quantile(
        draws[draws != 0], [0.3, 0.7]
    )  # away from a limit, which is predicted on its own
    result = gasp.output_distribution(
        case.emulator, case.inputs, thresholds=thresholds, quantiles=[0.25, 0.75]
    )
    assert (abs(result["mean"] - draws.mean(axis=0)) < 0.04 * case.scale).all()
    np.testing.assert_allclose(result["sd"], draws.std(axis=0), rtol=0.06)
    assert (abs(result["quantiles"] - np.quantile(draws, [0.25, 0.75], axis=0)) < 0.08 * case.scale).all()
    np.testing.assert_allclose(
        result["exceedance"], [(draws > t).mean(axis=0) for t in thresholds], atol=0.025
    )
