"""How often the indices' 95% intervals hold the truth, and how many simulator runs accurate indices need."""

import cases
import numpy as np
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample

import gasp

DESIGNS = 20
ACCURACY = 0.01
FUNCTIONS = {
    "borehole": (cases.borehole, 8),
    "Friedman": (cases.friedman, 5),
    "Ishigami": (cases.ishigami, 3),
    "Sobol g": (cases.sobol_g, 4),
}
# The error of the brute-force truth, which matters where an index is exactly zero.
TRUTH_ERROR = 1e-6


def emulated(function, runs, inputs, seed, **options):
    x = gasp.maximin_lhs(runs, inputs, seed=seed)
    return gasp.sobol(gasp.fit(x, function(x)), cases.unit_inputs(inputs), **options)


def both(result, end=""):
    return np.array([result[f"first{end}"], result[f"total{end}"]])


def interval_row(function, runs, inputs, truth):
    results = [emulated(function, runs, inputs, seed) for seed in range(DESIGNS)]
    lower, middle, upper = (
        np.array([both(result, end) for result in results]) for end in ("_lower", "", "_upper")
    )
    holds = (lower - TRUTH_ERROR <= truth) & (truth <= upper + TRUTH_ERROR)
    matters = np.broadcast_to(truth > 0.01, holds.shape)
    return {
        "coverage": holds.mean(),
        "of indices above 0.01": holds[matters].mean(),
        "mean half-width": ((upper - lower) / 2)[matters].mean(),
        "mean error": np.abs(middle - truth)[matters].mean(),
    }


def direct(function, base, inputs, seed):
    problem = {"num_vars": inputs, "names": list(cases.unit_inputs(inputs)), "bounds": [[0, 1]] * inputs}
    y = function(sample(problem, base, calc_second_order=False, seed=seed + 1))
    result = analyze(problem, y, calc_second_order=False, num_resamples=2, seed=1)
    return np.array([result["S1"], result["ST"]])


def first_accurate(sizes, estimate, truth):
    """The first size whose worst error over all indices, in the median of the designs, is small enough."""
    for size in sizes:
        if np.median([np.abs(estimate(size, seed) - truth).max() for seed in range(DESIGNS)]) <= ACCURACY:
            return size
    return np.nan


def runs_row(function, inputs, truth):
    sizes = [15, 20, 25, 30, 40, 50, 60, 80, 100, 140, 200]
    ours = first_accurate(
        sizes, lambda runs, seed: both(emulated(function, runs, inputs, seed, draws=0)), truth
    )
    base = first_accurate(
        2 ** np.arange(4, 15), lambda base, seed: direct(function, int(base), inputs, seed), truth
    )
    return {"gasp": ours, "SALib": base * (inputs + 2), "ratio": base * (inputs + 2) / ours}


if __name__ == "__main__":
    truths = {name: np.array(cases.brute_force_indices(*case, 2**20)[:2]) for name, case in FUNCTIONS.items()}
    rows = {
        f"{name}, {each * inputs} runs": interval_row(function, each * inputs, inputs, truths[name])
        for name, (function, inputs) in FUNCTIONS.items()
        for each in (5, 10)
    }
    cases.show(f"95% intervals of first and total indices, over {DESIGNS} designs", rows)
    rows = {name: runs_row(*case, truths[name]) for name, case in FUNCTIONS.items()}
    cases.show(f"Simulator runs for a worst error of {ACCURACY}", rows)
