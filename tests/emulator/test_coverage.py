"""What small fits say of themselves is about true, and neither too sure nor too vague."""

import numpy as np
import pytest
from functions import borehole, smooth, sobol_g

import gasp

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")


def within_sampling_error(values, expected):
    """Fits differ far more than the points of one fit do, so the standard error comes from their scatter."""
    return abs(np.mean(values) - expected) < 2.6 * np.std(values, ddof=1) / np.sqrt(len(values))


def test_intervals_hold_at_their_level_and_the_stated_error_is_the_true_one():
    stated, true = [], []
    for seed, (function, runs, inputs) in enumerate(
        [(borehole, 24, 8), (smooth, 15, 3), (sobol_g, 24, 4)] * 8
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
    assert 0.88 < np.mean(true_coverages) < 0.99 and within_sampling_error(true_coverages, 0.95)
    assert abs(np.median(coverages - true_coverages)) < 0.06


def test_under_noise_intervals_hold_both_new_runs_and_the_simulators_mean():
    held = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, new = np.split(rng.random((560, 2)), [60])
        y, truth = (np.sin(4 * u[:, 0]) + u[:, 1] for u in (x, new))
        emulator = gasp.fit(x, y + 0.3 * rng.normal(size=60), noise=0.09 if seed % 2 else None)
        for noise in (True, False):
            at, value = emulator.predict(new, noise=noise), truth + 0.3 * noise * rng.normal(size=500)
            held.append(((at["lower"] < value) & (value < at["upper"])).mean().item())
    assert within_sampling_error(held[::2], 0.95) and 0.92 < np.mean(held[::2]) < 0.98
    assert 0.88 < np.mean(held[1::2]) < 0.999


def test_uneven_noise_above_a_floor_is_fitted():
    x = gasp.maximin_lhs(250, 2, seed=0)
    latent = x[:, 0] + x[:, 1] ** 2 - 0.6
    y = np.maximum(latent + (0.02 + 0.3 * x[:, 0]) * np.random.default_rng(0).normal(size=250), 0)
    errors, noise = (np.std(one - np.maximum(latent, 0)) for one in (gasp.fit(x, y).predict(x)["mean"], y))
    assert errors < 0.7 * noise


@pytest.mark.parametrize("seed", range(2))
def test_noise_that_grows_along_an_input_is_followed_without_repeats(seed):
    rng, ends = np.random.default_rng(seed), np.array([[0.5, 0.1], [0.5, 0.9]])
    x = rng.random((250, 2))
    at = gasp.fit(x, np.sin(5 * x[:, 0]) + rng.normal(0, 0.05 + 0.5 * x[:, 1])).predict(ends)
    np.testing.assert_allclose(at["sd"], [0.1, 0.5], rtol=0.35)
    even = gasp.fit(x, np.sin(5 * x[:, 0]) + rng.normal(0, 0.3, 250)).predict(ends)
    np.testing.assert_allclose(even["sd"], 0.3, rtol=0.15)
