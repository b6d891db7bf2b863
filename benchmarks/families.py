"""Random test functions on the unit cube: Genz's six integrand families, and six kinds common in simulators.

Each takes a generator and a number of inputs, and gives one function of its kind.
"""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


def _strengths(rng: np.random.Generator, inputs: int, total: float) -> np.ndarray:
    """A few inputs matter much and the others little, as in most simulators."""
    strengths = rng.permutation(rng.uniform(0.5, 1, inputs) * rng.uniform(0.4, 0.9) ** np.arange(inputs))
    return total * strengths / strengths.sum()


def oscillatory(rng, inputs):
    a, phase = _strengths(rng, inputs, rng.uniform(4, 9)), rng.uniform(0, 2 * np.pi)
    return lambda u: np.cos(phase + u @ a)


def product_peak(rng, inputs):
    a, centre = _strengths(rng, inputs, rng.uniform(5, 12)), rng.uniform(0.2, 0.8, inputs)
    return lambda u: np.prod(1 / (1 + (a * (u - centre)) ** 2), axis=1)


def corner_peak(rng, inputs):
    a = _strengths(rng, inputs, rng.uniform(1, 3))
    return lambda u: (1 + u @ a) ** -4.0


def gaussian_peak(rng, inputs):
    a, centre = _strengths(rng, inputs, rng.uniform(5, 10)), rng.uniform(0.2, 0.8, inputs)
    return lambda u: np.exp(-((a * (u - centre)) ** 2).sum(axis=1))


def kinked_peak(rng, inputs):
    a, centre = _strengths(rng, inputs, rng.uniform(4, 10)), rng.uniform(0.2, 0.8, inputs)
    return lambda u: np.exp(-np.abs(u - centre) @ a)


def cliff(rng, inputs):
    a, edge = _strengths(rng, inputs, 3), rng.uniform(0.4, 0.7)
    return lambda u: np.exp(u @ a / 2) + 1.5 * ((u[:, 0] + 0.5 * u[:, -1]) / 1.5 > edge)


def power_law(rng, inputs):
    powers, spans = _strengths(rng, inputs, 4) * rng.choice([-1, 1], inputs), rng.uniform(0.3, 2, (2, inputs))
    return lambda u: np.prod((1 + spans[0] * u) ** powers, axis=1) + 0.3 / (1 + u @ spans[1])


def additive(rng, inputs):
    a, speeds, phases = _strengths(rng, inputs, 1), rng.uniform(1, 8, inputs), rng.uniform(0, 6, inputs)
    return lambda u: np.sin(speeds * u + phases) @ a + 0.3 * u[:, 0] * u[:, -1]


def quadratic(rng, inputs):
    a = _strengths(rng, inputs, 1)
    slopes, bends = a * rng.normal(size=inputs), np.sqrt(np.outer(a, a)) * rng.normal(size=(inputs, inputs))
    return lambda u: (u - 0.5) @ slopes + 0.7 * (((u - 0.5) @ bends) * np.sin(2 * u - 1)).sum(axis=1)


def network(rng, inputs):
    weights = rng.normal(size=(inputs, 6)) * _strengths(rng, inputs, 7)[:, None]
    offsets, heights = rng.normal(size=(2, 6))
    return lambda u: np.tanh((u - 0.5) @ weights + offsets / 2) @ heights


def weakest_link(rng, inputs):
    weights = np.abs(rng.normal(size=(inputs, 3))) * _strengths(rng, inputs, 3)[:, None]
    weights /= weights.sum(axis=0)
    return lambda u: np.min(
        np.column_stack([u @ weights[:, 0], (1 - u) @ weights[:, 1], u**2 @ weights[:, 2] + 0.1]), axis=1
    )


def saturating(rng, inputs):
    a, b = _strengths(rng, inputs, rng.uniform(8, 20)), _strengths(rng, inputs, 1)
    return lambda u: (1 + u @ b) / (1 + np.exp(-(u - 0.5) @ a))


FAMILIES = {
    family.__name__: family
    for family in (
        *(oscillatory, product_peak, corner_peak, gaussian_peak, kinked_peak, cliff),
        *(power_law, additive, quadratic, network, weakest_link, saturating),
    )
}
