"""A sample's rows count for as many independent draws as they are worth."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import gasp
from gasp.design.joint.draws import Sampled

ROOT = np.linalg.cholesky([[1, 0.8], [0.8, 1]])


def chain(rng, rows, memory):
    """Autoregressive, so its autocorrelation time is (1 + memory) / (1 - memory)."""
    steps = rng.normal(size=(rows + 500, 2)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], steps, axis=0)[500:] @ ROOT.T


@pytest.mark.parametrize(
    ("draw", "worth"),
    [
        (lambda rng: chain(rng, 4000, 0), 4000),
        (lambda rng: np.unique(chain(rng, 4000, 0), axis=0), 4000),
        (lambda rng: chain(rng, 4000, 0.5), 4000 / 3),
        (lambda rng: chain(rng, 4000, 0.9), 4000 / 19),
        (lambda rng: np.stack([chain(rng, 500, 0.8) for _ in range(8)], axis=1).reshape(-1, 2), 4000 / 9),
        (lambda rng: rng.permutation(np.repeat(chain(rng, 400, 0), 10, axis=0)), 400),
    ],
    ids=["independent", "sorted", "quick", "slow", "interleaved walkers", "resampled"],
)
def test_the_effective_size_is_near_the_true_one(draw, worth):
    rngs = map(np.random.default_rng, range(15))
    sizes = [Sampled(["a", "b"], draw(rng), np.zeros(2, bool)).effective_size for rng in rngs]
    assert 0.65 < np.median(sizes) / worth < 1.15


@pytest.fixture(scope="module")
def effects():
    x = pd.DataFrame(1.3 * chain(np.random.default_rng(9), 80, 0), columns=["a", "b"])
    emulator = gasp.fit(x, 2 * x.a - x.b, "robustgasp")
    return lambda draws: gasp.shapley(
        emulator, {"a": [-8, 8], "b": [-8, 8]}, dependence={"sample": pd.DataFrame(draws, columns=["a", "b"])}
    ).sel(input="a")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
def test_intervals_from_a_chain_are_as_wide_as_its_errors(effects):
    found = [effects(chain(np.random.default_rng(seed), 3000, 0.9)) for seed in range(20)]
    for kind in ("first", "total", "shapley"):  # each is 0.8 for this output
        value, low, high = (np.array([one[kind + end] for one in found]) for end in ("", "_lower", "_upper"))
        assert np.mean((low <= 0.8) & (high >= 0.8)) >= 0.85
        assert 0.8 < np.mean(high - low) / (2 * 1.96 * np.sqrt(np.mean((value - 0.8) ** 2))) < 1.8


@pytest.mark.slow
def test_a_short_chain_is_warned_of(effects):
    with pytest.warns(gasp.GaspWarning, match="independent draws"):
        effects(chain(np.random.default_rng(0), 1000, 0.97))
