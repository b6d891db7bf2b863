"""Up to 100,000 runs: beside GPBoost, against their number, where the solver changes, and to a report.

Usage: many_runs.py [peer] [growth] [changeover] [report]. The first needs the extra `peers`.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import cases
import numpy as np
import pandas as pd

import gasp
from gasp.emulator.auto import tuning
from gasp.emulator.emulator import fitted_model
from gasp.emulator.makeup import makeup


def runs(count, inputs=8, seed=0):
    return np.random.default_rng(seed).random((count, inputs))


def with_gasp(x, y, new):
    found = gasp.fit(x, y).predict(new)
    return found["mean"].values, found["lower"].values, found["upper"].values


def with_gpboost(x, y, new):
    """As Katzfuss et al. (2022) advise: ranges from 3,000 runs, then 140 neighbours in the scaled space."""
    import gpboost

    settings = {"cov_fct_shape": 2.5, "gp_approx": "vecchia", "num_neighbors": 30}
    pilot = gpboost.GPModel(gp_coords=x[:3000], cov_function="matern_ard", **settings)
    pilot.fit(y[:3000] - y.mean())
    noise, variance, *ranges = np.ravel(pilot.get_cov_pars())
    model = gpboost.GPModel(gp_coords=x / ranges, cov_function="matern", **settings)
    model.set_prediction_data(num_neighbors_pred=140)
    found = model.predict(
        y=y - y.mean(),
        gp_coords_pred=new / ranges,
        cov_pars=np.array([noise, variance, 1.0]),
        predict_var=True,
    )
    mean, reach = found["mu"] + y.mean(), 1.96 * np.sqrt(found["var"])
    return mean, mean - reach, mean + reach


def timed(method, count):
    x, new = runs(count), runs(20_000, seed=1)
    y, truth, start = cases.robot_arm(x), cases.robot_arm(new), time.perf_counter()
    mean, lower, upper = method(x, y, new)
    return {
        "s": time.perf_counter() - start,
        "RMSE": np.sqrt(np.mean((mean - truth) ** 2)),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "peak GB": cases.peak_megabytes(os.getpid()) / 1024,
    }


def alone(method, count):
    """In a new process, so that the memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(timed, method, count).result()


def peer():
    rows = {"gasp": alone(with_gasp, 100_000), "GPBoost": alone(with_gpboost, 100_000)}
    cases.show("100,000 runs of the robot arm, and 20,000 predictions", rows)


def growth():
    sizes = (10_000, 30_000, 100_000)
    cases.show("The robot arm, and 20,000 predictions", {size: alone(with_gasp, size) for size in sizes})


def changeover():
    """Each size has the runs of the one before. The error must not rise where the method changes."""
    exact, subset = tuning.EXACT_FIT_SITES, tuning.EXACT_SITES
    functions = {
        "robot arm": (cases.robot_arm, 8),
        "borehole": (cases.borehole, 8),
        "oblique kinks": (cases.ridges, 4),
        "many inputs": (cases.twenty_inputs, 20),
    }
    for name, (function, inputs) in functions.items():
        x, new, rows = runs(20_000, inputs), runs(4000, inputs, seed=1), {}
        for count in (exact, exact + 1, subset, subset + 1, len(x)):
            start, truth = time.process_time(), function(new)
            emulator = gasp.fit(x[:count], function(x[:count]))
            seconds, found, facts = (
                time.process_time() - start,
                emulator.predict(new),
                makeup(fitted_model(emulator)),
            )
            rows[count] = {
                "CPU s": seconds,
                "NRMSE": np.sqrt(np.mean((found["mean"].values - truth) ** 2)) / truth.std(),
                "stated": fitted_model(emulator).selection.nrmse,
                "coverage": np.mean((found["lower"].values <= truth) & (truth <= found["upper"].values)),
                "exact runs": facts.exact_runs,
                "neighbours": facts.neighbours,
            }
        cases.show(name, rows)


def report():
    x = runs(100_000)
    with tempfile.TemporaryDirectory() as name:
        folder, start = Path(name), time.perf_counter()
        pd.DataFrame(x).add_prefix("x").assign(reach=cases.robot_arm(x)).to_csv(
            folder / "runs.csv", index=False
        )
        command = [
            sys.executable,
            "-m",
            "gasp",
            "analyze",
            "runs.csv",
            "--outputs",
            "reach",
            "--results",
            "out",
        ]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        found = json.loads((folder / "out/summary.json").read_text())["outputs"]["reach"]
        size = (folder / "out/report.html").stat().st_size / 1e6
    truth = cases.brute_force_indices(cases.robot_arm, 8)[1]
    worst = np.abs(np.array(list(found["total"].values())) - truth).max()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print(f"A report of {size:.1f} MB in {seconds:.0f} s and {peak:.1f} GB; total indices within {worst:.3f}")


if __name__ == "__main__":
    for section in sys.argv[1:] or ("peer", "growth", "changeover", "report"):
        {"peer": peer, "growth": growth, "changeover": changeover, "report": report}[section]()
