"""Test functions on the unit cube, with their analytic Sobol indices where known."""

import numpy as np
from scipy.stats import qmc

BOREHOLE_RANGES = {
    "rw": (0.05, 0.15),
    "r": (100, 50000),
    "Tu": (63070, 115600),
    "Hu": (990, 1110),
    "Tl": (63.1, 116),
    "Hl": (700, 820),
    "L": (1120, 1680),
    "Kw": (9855, 12045),
}


def design(runs, inputs, seed=0):
    return qmc.LatinHypercube(inputs, rng=seed).random(runs)


def unit_inputs(count):
    return {f"x{m + 1}": [0, 1] for m in range(count)}


def borehole(u):
    low, high = np.array(list(BOREHOLE_RANGES.values())).T
    rw, r, tu, hu, tl, hl, length, kw = (low + u * (high - low)).T
    log_ratio = np.log(r / rw)
    return (
        2 * np.pi * tu * (hu - hl) / (log_ratio * (1 + 2 * length * tu / (log_ratio * rw**2 * kw) + tu / tl))
    )


def ishigami(u):
    x = np.pi * (2 * u.T - 1)
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def ishigami_indices():
    """First, total, and the one interaction (x1 with x3)."""
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    whole = v1 + v2 + v13
    return np.array([v1, v2, 0]) / whole, np.array([v1 + v13, v2, v13]) / whole, v13 / whole


G_COEFFICIENTS = np.array([0.0, 1.0, 4.5, 9.0])


def sobol_g(u):
    return np.prod((np.abs(4 * u - 2) + G_COEFFICIENTS) / (1 + G_COEFFICIENTS), axis=1)


def sobol_g_indices():
    parts = 1 / (3 * (1 + G_COEFFICIENTS) ** 2)
    whole = np.prod(1 + parts) - 1
    return parts / whole, parts * np.prod(1 + parts) / (1 + parts) / whole


def smooth(u):
    """Three inputs that all interact."""
    return np.sin(3 * u[:, 0] + u[:, 1]) + u[:, 1] ** 2 + 2 * u[:, 0] * u[:, 1] * u[:, 2] + 2


def plume(u, places):
    """Runs × places: a bump whose position, height and width are the first three inputs."""
    position, height, width = u[:, :3].T[..., None]
    return (1 + height) * np.exp(-(((places - 0.3 - 0.4 * position) / (0.3 + 0.2 * width)) ** 2))


def brute_force_indices(function, inputs, points=2**14):
    """First and total indices (inputs, …outputs) by SciPy's own estimator, and each output's variance."""
    from scipy import stats

    def transposed(x):
        return np.asarray(function(x.T)).reshape(x.shape[1], -1).T

    result = stats.sobol_indices(func=transposed, n=points, dists=[stats.uniform()] * inputs, rng=1)
    variance = np.var(function(qmc.Sobol(inputs, rng=2).random(points)), axis=0)
    return result.first_order.T, result.total_order.T, variance
