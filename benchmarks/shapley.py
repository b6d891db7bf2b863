"""Shapley effects of dependent inputs: reference cases, the intervals' coverage, and time.

OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1 python benchmarks/shapley.py [--designs 20] [--only coverage]

The truth is a weighted sum over a grid of the simulator itself, which shares no code with gasp.
"""

import argparse
import math
import time
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr

import gasp

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}


def by_definition(explained, inputs):
    known = {
        held: explained(held) for size in range(inputs + 1) for held in combinations(range(inputs), size)
    }
    effects = np.zeros(inputs)
    for held, variance in known.items():
        for m in held:
            without = tuple(other for other in held if other != m)
            effects[m] += (variance - known[without]) / (inputs * math.comb(inputs - 1, len(without)))
    return effects / effects.sum()


def on_a_grid(x, y, weights):
    weights = np.broadcast_to(weights, len(x)) / np.broadcast_to(weights, len(x)).sum()
    codes = [pd.factorize(x[name])[0] for name in x]

    def explained(held):
        key = np.zeros(len(x), int)
        for m in held:
            key = pd.factorize(key * (codes[m].max() + 1) + codes[m])[0]
        return (np.bincount(key, weights * y) ** 2 / np.bincount(key, weights)).sum()

    return by_definition(explained, x.shape[1])


def grid(*axes):
    return pd.MultiIndex.from_product(axes, names=list("abcd")[: len(axes)]).to_frame(index=False)


def middles(count):
    return (np.arange(count) + 0.5) / count


def ishigami(x):
    a, b, c = (np.pi * (2 * x[name] - 1) for name in "abc")
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def wedge(x):
    return np.exp(2 * x.a * x.c) + 2 * np.sin(5 * x.b) + np.abs(x.d - 0.4) * (1 + 4 * x.a)


def blend(x):
    return np.sqrt(x.a + 0.05) + 3 * x.b * x.c * np.exp(x.d) + 0.3 * np.sin(7 * x.c)


def correlated_sample(seed, count=300):
    z = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], count)
    return {"sample": pd.DataFrame(ndtr(z), columns=["a", "c"])}


def cases():
    """Each one's function, its dependence for a seed, its runs and its true effects."""
    z = grid(*[np.linspace(-5, 5, 101)] * 3)
    density = np.exp(-(z.a**2 - 1.4 * z.a * z.c + z.c**2) / (2 * (1 - 0.7**2)) - z.b**2 / 2)
    correlated = on_a_grid(z, ishigami(ndtr(z)), density.to_numpy())
    nodes, weights = (np.polynomial.legendre.leggauss(5) + np.array([[1], [0]])) / 2
    rule = pd.Series(weights, nodes)
    split = pd.Series(
        np.r_[0.4 * weights, 0.6 * weights], np.r_[0.4 * nodes, 0.4 + 0.6 * nodes]
    )  # at the kink
    box = grid(middles(200), middles(201), rule.index, split.index).query("a < b")
    in_box = (box.c.map(rule) * box.d.map(split)).to_numpy()
    steps = grid(np.arange(300), np.arange(300), [0], middles(20)).query("a + b < 300")
    simplex = steps.assign(a=steps.a + 1 / 3, b=steps.b + 1 / 3, c=299 - steps.a - steps.b + 1 / 3) / [
        300,
        300,
        300,
        1,
    ]
    return {
        "correlation": (ishigami, lambda _: {"correlations": [["a", "c", 0.7]]}, 60, correlated),
        "constraint": (wedge, lambda _: {"constraints": ["a < b"]}, 40, on_a_grid(box, wedge(box), in_box)),
        "fractions": (
            blend,
            lambda _: {"fractions": [list("abc")]},
            25,
            on_a_grid(simplex, blend(simplex), 1.0),
        ),
        "sample of 300": (ishigami, correlated_sample, 100, correlated),
    }


def analysed(function, inputs, dependence, runs, seed=0):
    """The result, and the processor and wall seconds of `gasp.shapley`."""
    x = gasp.maximin_lhs(runs, inputs, seed, dependence=dependence)
    emulator, clocks = gasp.fit(x, function(x)), (time.process_time, time.perf_counter)
    started = [clock() for clock in clocks]
    result = gasp.shapley(emulator, inputs, dependence=dependence, seed=seed)
    return result, [clock() - start for clock, start in zip(clocks, started, strict=True)]


def compare(name, result, seconds, truth=None):
    error = "" if truth is None else f"worst error {np.abs(result['shapley'].values - truth).max():.4f}, "
    print(
        f"{name}: {error}sum {float(result['shapley'].sum()):.12f}, standard error "
        f"{result.attrs['numerical_error']:.4f}, {seconds[0]:.1f} s of one core, {seconds[1]:.1f} s of wall "
        "time"
    )


def reference(_):
    normals = dict.fromkeys("abc", NORMAL)
    found = analysed(lambda x: x.a + x.b + 2 * x.c, normals, {"correlations": [["b", "c", 0.9]]}, 40)
    compare("a + b + 2c", *found, [0.1042, 0.4182, 0.4776])
    for rho in (-0.5, 0.9):
        found = analysed(lambda x: x.a + x.b * x.c, normals, {"correlations": [["a", "c", rho]]}, 60)
        compare(f"a + bc, correlation {rho}", *found, [0.5 - rho**2 / 6, *[0.25 + rho**2 / 12] * 2])
    for name, (function, dependence, _, truth) in list(cases().items())[1:3]:
        compare(name, *analysed(function, {name: [0, 1] for name in "abcd"}, dependence(0), 120), truth)


def coverage(designs):
    for name, (function, dependence, runs, truth) in cases().items():
        inputs = {name: [0, 1] for name in "abcd"[: len(truth)]}
        found = [analysed(function, inputs, dependence(seed), runs, seed)[0] for seed in range(designs)]
        low, middle, high = (
            np.array([one[f"shapley{end}"] for one in found]) for end in ("_lower", "", "_upper")
        )
        print(
            f"{name}, {runs} runs: coverage {np.mean((low <= truth) & (truth <= high)):.0%}, mean width "
            f"{np.mean(high - low):.3f}, mean error {np.abs(middle - truth).mean():.4f}"
        )


def timing(_):
    def friedman(x):
        return 10 * np.sin(np.pi * x.x0 * x.x1) + 20 * (x.x2 - 0.5) ** 2 + 10 * x.x3 + 5 * x.x4

    def chain(count):
        return {
            "correlations": [[f"x{i}", f"x{j}", 0.6 ** (j - i)] for i, j in combinations(range(count), 2)]
        }

    ten = {f"x{m}": [0, 1] for m in range(10)}
    mixed = {
        "correlations": [["x0", "x3", 0.7]],
        "constraints": ["x2 < x4"],
        "fractions": [["x1", "x5", "x6"]],
    }
    for name, dependence in {
        "all correlated": chain(10),
        "all three kinds": mixed,
        "independent": {},
    }.items():
        compare(f"200 runs of 10 inputs, {name}", *analysed(friedman, ten, dependence, 200))
    # Ten sets of three correlated inputs. The output is a sum over the sets, so each can be solved alone.
    slopes, among = 0.8 ** np.arange(30), np.full((3, 3), 0.6) + 0.4 * np.eye(3)

    def within(own):
        def explained(held):
            along = (among @ own)[list(held)]
            return along @ np.linalg.solve(among[np.ix_(held, held)], along) if held else 0

        return by_definition(explained, 3) * (own @ among @ own)

    truth = np.concatenate([within(own) for own in slopes.reshape(10, 3)])
    pairs = [[f"x{i}", f"x{j}", 0.6] for i, j in combinations(range(30), 2) if i // 3 == j // 3]
    found = analysed(lambda x: x @ slopes, {f"x{m}": NORMAL for m in range(30)}, {"correlations": pairs}, 200)
    compare("200 runs of 30 inputs", *found, truth / truth.sum())


if __name__ == "__main__":
    parts = {"reference": reference, "time": timing, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gasp.GaspWarning)
    for part in arguments.only:
        parts[part](arguments.designs)
