"""Runs that are chosen in rounds against one maximin design, and whether stopping on a tolerance keeps it.

The rounds follow a study's own rules for the size of a batch and for stopping.
Name functions as arguments to run only those.
"""

import json
import runpy
import sys
import time
from pathlib import Path

import cases
import families
import indices as one_shot
import numpy as np
import pandas as pd

import gasp
from gasp.analysis.adaptive.assessment import BatchTest, with_batch_test
from gasp.analysis.space import Space
from gasp.emulator.emulator import fitted_model
from gasp.study.config.adapt_settings import Adapt
from gasp.study.config.schema import load_study
from gasp.study.planning.stopping import Round, next_batch, reason_to_stop
from gasp.study.steps.adapt.rounds import output_facts, summed_up

SEEDS = range(5)
TOLERANCE = 0.03
FIRST_SHARE = 0.5
PISTON = Path(__file__).parents[1] / "config" / "piston"


def piston(u):
    simulate, specs = runpy.run_path(PISTON / "piston.py")["simulate"], load_study(PISTON).inputs.values()
    columns = [spec.quantile(column) for spec, column in zip(specs, u.T, strict=True)]
    return np.array([simulate(*row)["cycle"] for row in zip(*columns, strict=True)])


# Each with its inputs and its budget. The method was developed on the first eight, among others.
FUNCTIONS = {
    "Gramacy-Lee": (cases.gramacy_lee, 4, 50),
    "heavy tail": (cases.heavy_tail, 4, 50),
    "Friedman": (cases.friedman, 5, 60),
    "borehole": (cases.borehole, 8, 60),
    "oblique kinks": (cases.ridges, 4, 60),
    "wave": (cases.wave, 5, 60),
    "Ishigami": (cases.ishigami, 3, 70),
    "front": (cases.front, 3, 60),
    "piston": (piston, 7, 70),
    "Dette-Pepelyshev": (cases.dette_pepelyshev, 3, 40),
    "Gaussian peak": (families.gaussian_peak(np.random.default_rng(0), 4), 4, 60),
    "corner peak": (families.corner_peak(np.random.default_rng(0), 5), 5, 50),
    "robot arm": (cases.robot_arm, 8, 80),
    "20 inputs": (cases.twenty_inputs, 20, 100),
}


def adapted(function, count, budget, seed, truth):
    """The emulator at the end of the budget, and what a study with a tolerance would have stopped on."""
    inputs, found = cases.unit_inputs(count), {}
    adapt = Adapt(max_runs=budget, index_tolerance=TOLERANCE)
    x, test = gasp.maximin_lhs(round(FIRST_SHARE * budget), inputs, seed=seed), None
    while True:
        emulator, latest = gasp.fit(x, function(x.to_numpy())), Round(len(x), None, None, False)
        if test:
            model = fitted_model(emulator)
            check = with_batch_test(gasp.validate(emulator, inputs=inputs), test, model, Space(model, inputs))
        if test and not found:
            result = gasp.sobol(emulator, inputs)
            latest = summed_up(len(x), {"y": output_facts(check, result)})
            if reason_to_stop(adapt, latest) == "tolerance":
                found = {"stopped at": len(x), "kept": abs(one_shot.both(result) - truth).max() <= TOLERANCE}
        if len(x) == budget:
            return emulator, found | {"stated": float(check["nrmse"])}
        new = gasp.propose(
            emulator,
            next_batch(adapt, Round(len(x), None, None, False) if found else latest),
            inputs,
            seed=1000 * seed + len(x),
        )
        test = BatchTest.of(gasp.validate(emulator, new, function(new.to_numpy())))
        x = pd.concat([x, new], ignore_index=True)


def trial(function, count, budget, seed, truth):
    new = np.random.default_rng(0).random((4000, count))
    emulator, found = adapted(function, count, budget, seed, truth)
    x = gasp.maximin_lhs(budget, count, seed=seed)
    ours, plain = (gasp.validate(one, new, function(new)) for one in (emulator, gasp.fit(x, function(x))))
    return {
        "error ratio": float(ours["nrmse"] / plain["nrmse"]),
        "coverage": float(ours["coverage"]),
        "stated / true": found.pop("stated") / float(ours["nrmse"]),
        "stopped at": np.nan,
        "kept": np.nan,
    } | found


def other_ways(function, count, truth):
    """The fewest runs with which every seed is within the tolerance, which only hindsight can tell."""

    def smallest(sizes, estimate):
        holds = (
            size
            for size in sizes
            if all(abs(estimate(size, seed) - truth).max() <= TOLERANCE for seed in SEEDS)
        )
        return next(holds, np.nan)

    sizes = [size for size in (15, 20, 25, 30, 40, 50, 65, 80, 100, 130) if size > count + 2]
    runs = smallest(
        sizes, lambda size, seed: one_shot.both(one_shot.emulated(function, size, count, seed, draws=0))
    )
    base = smallest(
        [2**k for k in range(4, 15)], lambda base, seed: one_shot.direct(function, base, count, seed)
    )
    return {"one design": runs, "SALib": base * (count + 2)}


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def row(function, count, budget):
    truth = np.array(cases.brute_force_indices(function, count, 2**15)[:2])
    trials = pd.DataFrame([trial(function, count, budget, seed, truth) for seed in SEEDS], dtype=float)
    stops = int(trials["stopped at"].count())
    return {
        "runs": budget,
        "error ratio": geometric_mean(trials["error ratio"]),
        "coverage": trials["coverage"].mean(),
        "stated / true": geometric_mean(trials["stated / true"]),
        "stops": stops,
        "kept": int(trials["kept"].sum()),
        "median stop": trials["stopped at"].median() if stops else np.nan,
    } | (other_ways(function, count, truth) if stops else {})


def cost():
    """Seconds of processor time for 200 runs of 10 inputs."""
    x, rows = gasp.maximin_lhs(200, 10, seed=0), {}
    for preset in ("auto", "robustgasp"):
        gasp.propose(gasp.fit(x[:30], cases.wing_weight(x[:30]), preset), 1)  # compile first
        start = time.process_time()
        emulator = gasp.fit(x, cases.wing_weight(x), preset)
        fitted = time.process_time()
        gasp.propose(emulator, 20, cases.unit_inputs(10))
        rows[preset] = {"fit": fitted - start, "propose 20": time.process_time() - fitted}
    return rows


if __name__ == "__main__":
    rows = {}
    for name in sys.argv[1:] or FUNCTIONS:
        rows[name] = row(*FUNCTIONS[name])
        print(name, json.dumps(rows[name]), file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).T
    cases.show(f"Adapted runs against one maximin design, and stopping at {TOLERANCE}", table)
    print(
        f"Error ratio {geometric_mean(table['error ratio']):.2f}, at worst {table['error ratio'].max():.2f}; "
        f"coverage {table['coverage'].mean():.3f}; {table['kept'].sum():.0f} of {table['stops'].sum():.0f} "
        "stops kept the tolerance"
    )
    cases.show("Seconds", cost())
