"""The R packages' stored results, and their settings in our terms."""

import json
from pathlib import Path

import numpy as np

import gasp

ROBUSTGASP, GASP, MLEGP = (
    json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
    for name in ("robustgasp", "gasp", "mlegp")
)


def gasp_options(name):
    case = GASP["cases"][name]
    return {
        "preset": "gasp",
        "kernel": "matern" if case["cor_family"] == "Matern" else "power_exponential",
        "estimation": "mle" if case["fit_objective"] == "Likelihood" else "posterior",
        "trend": case["reg_model"],
        "nugget": "estimate" if case["random_error"] else None,
        "min_nugget": 1e-9 if case["random_error"] else None,
    }


def gasp_at_stored(name, **changes):
    case = GASP["cases"][name]
    stored = case["cor_par"]
    options = gasp_options(name) | {
        "theta": stored["Theta"],
        "variance": case["sp_var"],
        "nugget": case["error_var"] / case["sp_var"],
    }
    if "Alpha" in stored:
        options["smoothness"] = 2 - np.array(stored["Alpha"])
    else:
        options["kernel"] = [
            ("exponential", "matern_3_2", "matern_5_2", "gaussian")[d] for d in stored["Derivatives"]
        ]
    return gasp.fit(GASP["x"], case["y"], **options | changes)
