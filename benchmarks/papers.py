"""The published comparisons of Gu, Wang and Berger (2018) and Gu, Palomo and Berger (2019), done again."""

import cases
import numpy as np
import pandas as pd

import gasp

DESIGNS = 50
METHODS = {
    "ξ": {"prior": "reference_xi"},
    "γ": {"prior": "reference_gamma"},
    "MLE": {"estimation": "mle"},
    "jointly robust": {},
}
# Function, runs, inputs, and the published average MSE for ξ, γ and MLE.
TABLE_4 = {
    "Higdon": (cases.higdon, 15, 1, (1.1e-3, 1.1e-3, 1.2e-3)),
    "Branin": (cases.branin, 20, 2, (1.2e2, 1.9e2, 2.0e2)),
    "Dette-Pepelyshev": (cases.dette_pepelyshev, 30, 3, (8.0e-2, 1.5e-1, 8.0e-1)),
    "Gramacy-Lee": (cases.gramacy_lee, 40, 4, (4.2e-3, 1.3e-2, 2.8e-2)),
    "Linkletter": (cases.linkletter, 40, 10, (1.7e-12, 2.4e-12, 4.8e-5)),
}
NOISY_BOREHOLE = (9.07, 8.72, 14.77)
# Runs and trend: the published RMSE, coverage and interval length, each from one design.
FRIEDMAN = {
    (40, "constant"): (0.281, 0.97, 1.12),
    (40, "linear"): (0.126, 1.0, 0.839),
    (80, "constant"): (0.05, np.nan, np.nan),
    (80, "linear"): (0.04, np.nan, np.nan),
}


def scores(function, runs, inputs, columns=slice(None), **options):
    rows = []
    for seed in range(DESIGNS):
        x, new = (
            gasp.maximin_lhs(runs, inputs, seed=seed),
            np.random.default_rng(seed).random((10_000, inputs)),
        )
        result = gasp.validate(
            gasp.fit(x[:, columns], function(x), "robustgasp", **options), new[:, columns], function(new)
        )
        rows.append({name: result[name].item() for name in ("rmse", "coverage", "interval_length")})
    return pd.DataFrame(rows)


def mse_row(published, *case, **options):
    ours = {
        name: (scores(*case, **method, **options)["rmse"] ** 2).mean() for name, method in METHODS.items()
    }
    return ours | {f"{name} published": value for name, value in zip(METHODS, published, strict=False)}


if __name__ == "__main__":
    rows = {name: mse_row(published, *case) for name, (*case, published) in TABLE_4.items()}
    rows["Borehole, 5 inputs and noise"] = mse_row(
        NOISY_BOREHOLE, cases.borehole, 25, 8, [0, 3, 5, 6, 7], nugget="estimate"
    )
    cases.show(f"Average MSE over {DESIGNS} designs", rows)
    rows = {}
    for (runs, trend), published in FRIEDMAN.items():
        table = scores(cases.friedman, runs, 5, trend=trend)
        spread = {"rmse 5%": table["rmse"].quantile(0.05), "rmse 95%": table["rmse"].quantile(0.95)}
        theirs = {f"{name} published": value for name, value in zip(table, published, strict=True)}
        rows[f"{runs} runs, {trend}"] = table.median().to_dict() | spread | theirs
    cases.show(f"Friedman function, medians over {DESIGNS} designs", rows)
