"""Our times beside the peers' and beside the LAPACK calls that no exact method avoids.

Needs the extra `peers` and a quiet machine. Name sections to run only those; `--help` lists them.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from unittest.mock import patch

import cases
import numpy as np
import pandas as pd
from cases import fastest, show
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import gasp
from gasp.core import optimiser
from gasp.core.kernels.product import Factor, ProductKernel
from gasp.core.linalg import Cholesky
from gasp.core.model import Model, Response, Sites
from gasp.core.solvers.dense_likelihood import DenseLikelihood
from gasp.emulator import fitting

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


def in_turns(works, turns, calls=1):
    """The least seconds for one call of each work. They take turns, so a passing load slows all alike."""
    rounds = [[fastest(work, calls) for work in works.values()] for _ in range(turns)]
    return dict(zip(works, np.min(rounds, axis=0), strict=True))


def best_of_threads(works, turns, calls=1):
    """On one thread or on all, whichever suits each work: small ones can lose by having more."""
    with threadpool_limits(1):
        alone = in_turns(works, turns, calls)
    return {name: min(seconds, alone[name]) for name, seconds in in_turns(works, turns, calls).items()}


def one_prediction():
    from pylibkriging import Kriging

    (x, y), row = borehole_runs(80), NEW[:1].copy()
    works = {("libKriging", "array"): partial(Kriging(y, x, "matern5_2").predict, row, True, False, False)}
    for preset in ("robustgasp", "auto"):
        emulator = gasp.fit(x, y, preset)
        table = pd.DataFrame(row, columns=emulator.x.columns)
        for form, given in {"array": row, "DataFrame": table, "dict": table.iloc[0].to_dict()}.items():
            works[preset, form] = partial(emulator.predict, given)
    seconds = best_of_threads(works, 10, calls=30)
    show(
        "One prediction with its interval, from 80 runs of the borehole (target: at most 15 × libKriging)",
        {
            name: {"µs": 1e6 * s, "× libKriging": s / seconds["libKriging", "array"]}
            for name, s in seconds.items()
        },
    )


STAGES = {
    "LAPACK: factorising": [(lapack, "dpotrf")],
    "LAPACK: inverting": [(lapack, "dpotri")],
    "correlations": [(ProductKernel, "fill_lower")],
    "their derivatives": [(ProductKernel, "contract")],
    "triangular solves": [(Cholesky, "whiten"), (Cholesky, "unwhiten"), (Cholesky, "condition_number")],
    "the optimiser's steps, serial": [(optimiser, "_step")],
    "reading the runs, serial": [(fitting, "_read")],
}


def stages_of_fit(x, y):
    """The seconds that one fit spends in each stage."""
    seconds = dict.fromkeys(STAGES, 0.0)

    def timed(stage, function):
        def call(*arguments, **keywords):
            start = time.perf_counter()
            result = function(*arguments, **keywords)
            seconds[stage] += time.perf_counter() - start
            return result

        return call

    with ExitStack() as patches:
        for stage, functions in STAGES.items():
            for owner, name in functions:
                patches.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        whole = fastest(partial(gasp.fit, x, y, "robustgasp"), 1)
    return pd.Series(seconds | {"the rest, serial": whole - sum(seconds.values()), "whole fit": whole})


def quickest(fits):
    return min(fits, key=lambda stages: stages["whole fit"])


def small_fit():
    from pylibkriging import Kriging

    rows = {}
    for seed in range(1, 6):  # the number of steps that either search takes depends on the design
        x = gasp.maximin_lhs(100, 8, seed=seed)
        y = cases.borehole(x)
        works = {
            "ours s": partial(gasp.fit, x, y, "robustgasp"),
            "libKriging s": partial(Kriging, y, x, "matern5_2"),
        }
        seconds = best_of_threads(works, 15)
        rows[f"design {seed}"] = seconds | {"times as fast": seconds["libKriging s"] / seconds["ours s"]}
    show("A whole fit to 100 runs of the borehole (target: twice as fast as libKriging)", rows)
    x, y = borehole_runs(100)
    stages = quickest(stages_of_fit(x, y) for _ in range(100))
    show(
        "Where our time goes, on design 1", pd.DataFrame({"s": stages, "share": stages / stages["whole fit"]})
    )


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
    for runs, turns in ((50, 200), (2000, 4)):
        (x, y), fits = borehole_runs(runs), {1: [], 2: []}
        for count in [1, 2] * turns:
            with threadpool_limits(count):
                fits[count].append(stages_of_fit(x, y))
        one, two = map(quickest, fits.values())
        table = pd.DataFrame(
            {"1 thread s": one, "share": one / one["whole fit"], "2 threads s": two, "speed-up": one / two}
        )
        target = " (target: a speed-up of 1.5)" if runs == 2000 else ""
        show(f"A fit to {runs:,} runs on one thread and two{target}", table)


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


SECTIONS = {
    section.__name__: section
    for section in (floor, peers, one_prediction, small_fit, field, sizes, threads, start)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    for section in chosen or SECTIONS:
        SECTIONS[section]()
