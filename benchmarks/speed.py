"""Our times beside the peers' and beside the LAPACK calls that no exact method avoids.

Needs the extra `peers` and a quiet machine. Name sections to run only those.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import cases
import numpy as np
from cases import fastest, show
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import gasp
from gasp.core.kernels.product import Factor, ProductKernel
from gasp.core.model import Model, Response, Sites
from gasp.core.solvers.dense_likelihood import DenseLikelihood

NEW = np.random.default_rng(0).random((10_000, 8))


def borehole_runs(runs):
    x = gasp.maximin_lhs(runs, 8, seed=1)
    return x, cases.borehole(x)


def field_runs():
    x = gasp.maximin_lhs(50, 4, seed=1)
    return x, cases.plume(x, np.linspace(0, 1, 23_040)) * (
        1 + 0.3 * x[:, 3:] * np.sin(np.arange(23_040) / 50)
    )


def floor():
    x, y = borehole_runs(2000)
    likelihood = DenseLikelihood(
        Sites(x, np.ones((2000, 1)), np.ones(2000), np.zeros(2000, int)), Response(y[:, None])
    )
    model, free = Model(ProductKernel.plain((Factor("matern_5_2"),) * 8)), np.arange(33) < 8
    matrix = np.asfortranarray(model.kernel.cross(x, x))

    def lapack_alone(lower):
        work = matrix.copy(order="F")
        start = time.perf_counter()
        lapack.dpotri(lapack.dpotrf(work, lower, clean=0, overwrite_a=1)[0], lower, overwrite_c=1)
        return time.perf_counter() - start

    # In turns, so that a passing load on the machine slows all three alike.
    turns = [
        [
            lapack_alone(turn % 2),
            *(fastest(partial(likelihood, model, free, information), 1) for information in (False, True)),
        ]
        for turn in range(30)
    ]
    least, *ours = np.median(turns, axis=0)
    rows = dict(
        zip(
            ("dpotrf + dpotri", "objective and gradient", "and the information matrix"),
            (least, *ours),
            strict=True,
        )
    )
    show(
        "One evaluation, 2,000 runs × 8 inputs",
        {name: {"s": s, "× LAPACK": s / least} for name, s in rows.items()},
    )


def peers():
    from pylibkriging import Kriging
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    def scikit_learn(x, y):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return GaussianProcessRegressor(
                ConstantKernel() * Matern(np.ones(8), nu=2.5), normalize_y=True
            ).fit(x, y)

    packages = {
        "robustgasp": (
            lambda x, y: gasp.fit(x, y, "robustgasp"),
            lambda model: model.predict(NEW)["mean"].values,
        ),
        "auto": (gasp.fit, lambda model: model.predict(NEW)["mean"].values),
        "libKriging": (
            lambda x, y: Kriging(y, x, "matern5_2"),
            lambda model: model.predict(NEW, True, False, False)[0],
        ),
        "scikit-learn": (scikit_learn, lambda model: model.predict(NEW, return_std=True)[0]),
    }
    rows, truth = {}, cases.borehole(NEW)
    for runs in (100, 500, 1000):
        x, y = borehole_runs(runs)
        for name, (fit, predict) in packages.items():
            first = time.perf_counter()
            model = fit(x, y)
            first = time.perf_counter() - first
            rows[runs, name] = {
                "fit s": first if first > 15 else fastest(partial(fit, x, y), 30 if first < 0.2 else 2),
                "predict s": fastest(partial(predict, model), 3),
                "NRMSE": np.sqrt(np.mean((predict(model).ravel() - truth) ** 2)) / truth.std(),
            }
    show("Borehole: a whole fit, and 10,000 predictions with their sd", rows)


def field():
    x, y = field_runs()
    square = np.random.default_rng(0).random((50, 50))
    out = np.empty_like(y)
    unit, fit = (
        fastest(lambda: np.matmul(square, y, out=out), 50),
        fastest(lambda: gasp.fit(x, y, "robustgasp")),
    )
    show(
        "PP GaSP, 50 runs × 23,040 cells", {"fit": {"s": fit, "one product s": unit, "products": fit / unit}}
    )


def _peak(task):
    """Seconds and peak megabytes, in a process of its own."""
    if task == "fit 5,000 runs":
        x, y = borehole_runs(5000)
        seconds = fastest(lambda: gasp.fit(x, y, "robustgasp"), 1)
    else:
        x = gasp.maximin_lhs(200, 10, seed=1)
        smooth = (x, cases.wing_weight(x)) if "transformed" in task else (x, cases.friedman(x))
        emulator = gasp.fit(
            *field_runs() if "cells" in task else smooth, "robustgasp" if "robustgasp" in task else "auto"
        )
        seconds = fastest(lambda: gasp.sobol(emulator), 2)
    return {"s": seconds, "peak MB": cases.peak_megabytes(os.getpid())}


def sizes():
    tasks = [
        "fit 5,000 runs",
        "indices, 200 × 10, robustgasp",
        "indices, 200 × 10, auto",
        "indices, 200 × 10, auto, transformed",
        "index maps, 50 × 23,040 cells, robustgasp",
        "index maps, 50 × 23,040 cells, auto",
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        show(
            "Large jobs; indices include their intervals",
            dict(zip(tasks, pool.map(_peak, tasks), strict=True)),
        )
    emulator, rows = gasp.fit(*borehole_runs(1000), "robustgasp"), {}
    for count in (20_000, 200_000):
        points = np.random.default_rng(0).random((count, 8))
        tracemalloc.start()
        result = emulator.predict(points)
        rows[count] = {
            "peak MB": tracemalloc.get_traced_memory()[1] / 2**20,
            "result MB": result.nbytes / 2**20,
        }
        tracemalloc.stop()
    show("Memory for predictions, 1,000 runs", rows)


def threads():
    rows = {}
    for runs in (50, 2000):
        x, y = borehole_runs(runs)
        rows[runs] = {}
        for count in (1, 2):
            with threadpool_limits(count):
                rows[runs][f"{count} thread s"] = fastest(
                    partial(gasp.fit, x, y, "robustgasp"), 200 if runs == 50 else 3
                )
        rows[runs]["speed-up"] = np.divide(*rows[runs].values())
    show("A whole fit on one thread and two", rows)


def start():
    def timed(*arguments, **environment):
        command = [sys.executable, *arguments]
        return fastest(
            lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | environment), 1
        )

    script = (
        "import gasp; x = gasp.maximin_lhs(20, 2, seed=1); gasp.fit(x, x[:, 0] + x[:, 1] ** 2, 'robustgasp')"
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (timed("-c", script, NUMBA_CACHE_DIR=cache) for _ in range(2))
    rows = {
        "gasp --help": min(timed("-m", "gasp", "--help") for _ in range(5)),
        "first design and fit": cold,
        "the same, cached": warm,
    }
    show("Starting up", {name: {"s": seconds} for name, seconds in rows.items()})


SECTIONS = {section.__name__: section for section in (floor, peers, field, sizes, threads, start)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
