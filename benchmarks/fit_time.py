"""How long the default `gasp.fit` takes. Run it on a quiet machine, under each version's Python to compare.

It uses only what every release has, and nothing else of this folder.
"""

import time
import warnings

import numpy as np

import gasp

# Runs, inputs, designs.
SIZES = ((100, 8, 3), (500, 100, 1))


def smooth(u):
    """Each input matters less than the one before, and the first few interact."""
    weights = 0.8 ** np.arange(u.shape[1])
    return np.sin(2 * u + weights) @ weights + u[:, 0] * u[:, 1] / (1 + u[:, 2])


def skewed(u):
    """Positive and oblique, so that transforms and learnt directions are tried in full."""
    return np.exp(u @ 0.8 ** np.arange(u.shape[1])) + u[:, 3] ** 2


# Function, and noise as a share of its sd.
CASES = {"smooth": (smooth, 0.0), "skewed": (skewed, 0.0), "noisy": (smooth, 0.2)}


def timed(function, noise, runs, inputs, seed):
    """Wall seconds, CPU seconds, and the NRMSE at new points."""
    rng = np.random.default_rng(seed)
    x, new = rng.random((runs, inputs)), rng.random((1000, inputs))
    y, truth = function(x) + noise * function(x).std() * rng.normal(size=runs), function(new)
    wall, cpu = time.perf_counter(), time.process_time()
    emulator = gasp.fit(x, y)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return wall, cpu, np.sqrt(np.mean((emulator.predict(new)["mean"].values - truth) ** 2)) / truth.std()


if __name__ == "__main__":
    warnings.simplefilter("ignore", gasp.GaspWarning)
    print(f"{gasp.__file__}\nruns × inputs  case      wall s    CPU s    NRMSE")
    for case in CASES.values():  # compiling and importing are not timed
        timed(*case, 40, 4, 0)
    for runs, inputs, designs in SIZES:
        for name, case in CASES.items():
            wall, cpu, error = np.mean([timed(*case, runs, inputs, seed) for seed in range(designs)], axis=0)
            print(f"{runs:4} × {inputs:<7} {name:7} {wall:8.2f} {cpu:8.2f} {error:8.2g}", flush=True)
