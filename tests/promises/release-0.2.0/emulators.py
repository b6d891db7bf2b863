"""An emulator of every kind that release 0.2.0 could save."""

import numpy as np

import gasp

X = gasp.maximin_lhs(36, 2, seed=1)
A, B = X.T
NOISE = np.random.default_rng(0).normal(size=(3, len(X)))
T = np.linspace(0, 1, 20)
POINTS = np.random.default_rng(1).uniform(-0.05, 1.05, (12, 2))


def fits():
    smooth, repeated = np.sin(4 * A) + B, np.tile(X, (3, 1))
    return {
        "average": gasp.fit(X, np.abs(A - 0.4) + np.sin(5 * A * B)),
        "cliff": gasp.fit(X, 2.0 * (A + 0.6 * B > 0.8) + 0.5 * B),
        "direction": gasp.fit(X, np.abs(A - B - 0.1)),
        "floor": gasp.fit(X, np.maximum(smooth - 1, 0)),
        "fraction": gasp.fit(X, 1 / (1 + np.exp(9 - 10 * A - 8 * B**2))),
        "binary": gasp.fit(X, 1.0 * (A + B**2 > 0.8)),
        "noisy": gasp.fit(X, 3 * (A - 0.5) * B + 0.3 * NOISE[0]),
        "noisy_log": gasp.fit(X, np.exp(3 * A + B + 0.2 * NOISE[0])),
        "known_noise": gasp.fit(X, smooth + 0.3 * NOISE[0], noise=0.09),
        "uneven_noise": gasp.fit(repeated, (smooth + (0.02 + A**2) * NOISE).ravel()),
        "table": gasp.fit(X, np.column_stack([smooth, np.exp(5 * A * B), np.abs(B - 0.5)])),
        "field": gasp.fit(X, np.outer(np.sin(6 * A), T) + np.outer(np.abs(B - 0.5), np.cos(5 * T))),
        "log_field": gasp.fit(X, np.exp(np.outer(4 * A, T) + np.outer(B, np.sin(3 * T)))),
        "truncated": gasp.fit(X, np.sin(np.outer(3 * A + B, T)), "robustgasp", components=2),
    }
