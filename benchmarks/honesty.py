"""What small studies say of themselves, beside the truth. It takes about ten minutes.

The constants that scale `auto`'s intervals, its stated error and the indices' intervals were set on them.
"""

import cases
import numpy as np
import pandas as pd
from families import FAMILIES
from scipy.stats import gmean

import gasp

NAMED = [
    *((cases.higdon, 1), (cases.branin, 2), (cases.ridges, 4), (cases.front, 3), (cases.wave, 5)),
    *(
        (cases.heavy_tail, 4),
        (cases.mostly_zero, 4),
        (cases.sobol_g, 4),
        (cases.borehole, 8),
        (cases.friedman, 7),
    ),
]


def functions():
    for k, family in enumerate(FAMILIES.values()):
        for inputs in ((2, 5, 10), (3, 6, 12), (2, 4, 8))[k % 3]:
            yield family(np.random.default_rng([k, inputs]), inputs), inputs
    yield from NAMED


def scored(lower, upper, truth):
    """The share held, and the interval score of Gneiting and Raftery (2007), which charges for width."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return np.mean(miss == 0), np.mean(upper - lower + 40 * miss)


def one_study(function, inputs, runs, seed, indices):
    x, new = gasp.maximin_lhs(runs, inputs, seed=seed), np.random.default_rng(seed).random((1000, inputs))
    emulator, truth = gasp.fit(x, function(x)), function(new)
    stated, at, found = (
        gasp.validate(emulator),
        emulator.predict(new),
        gasp.sobol(emulator, cases.unit_inputs(inputs)),
    )
    coverage, score = scored(at["lower"].values, at["upper"].values, truth)
    lower, upper = (np.array([found[f"first_{end}"], found[f"total_{end}"]]) for end in ("lower", "upper"))
    matters, slack = np.maximum(indices, lower) > 0.01, 0.003  # brute force is that uncertain
    return {
        "nrmse": np.sqrt(np.mean((at["mean"].values - truth) ** 2)) / truth.std(),
        "stated nrmse": stated["nrmse"].item(),
        "interval score": score / truth.std(),
        "coverage": coverage,
        "stated coverage": stated["coverage"].item(),
        "indices held": scored(lower[matters] - slack, upper[matters] + slack, indices[matters])[0],
    }


if __name__ == "__main__":
    rows = []
    for k, (function, inputs) in enumerate(functions()):
        indices = np.array(cases.brute_force_indices(function, inputs)[:2]).reshape(2, inputs)
        for s, (each, least) in enumerate([(3, 12), (4, 12), (10, 20)]):
            rows.append(
                {"runs an input": each}
                | one_study(function, inputs, max(least, each * inputs), 3 * k + s, indices)
            )
    table = pd.DataFrame(rows).set_index("runs an input")
    summary = table.groupby(level=0).mean()
    for column in ("nrmse", "stated nrmse", "interval score"):
        summary[column] = table[column].clip(1e-3).groupby(level=0).agg(gmean)
    summary["coverage under 0.75"] = (table["coverage"] < 0.75).groupby(level=0).mean()
    cases.show(f"{len(table)} fits of `auto`; errors and scores are geometric means", summary)
