"""Test each emulator on runs that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import gasp
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.io.ensemble import open_ensemble
from gasp.study.config.schema import Study
from gasp.study.dependence import stored_dependence
from gasp.study.fitted import predictable_runs
from gasp.study.layout import Results
from gasp.study.per_output.analysing import analyse_all, write_tables
from gasp.study.planning.plan import Plan
from gasp.study.steps.adapt.last_batch import cross_validation

SCORES = ("rmse", "nrmse", "max_error", "coverage", "interval_length")
_MIN_TEST_RUNS = 5


def run(plan: Plan) -> None:
    analyse(plan.study, plan.results)
    write_tables(
        plan.results, plan.results.validation, {"validation": _row}, (".held_out", ".cross_validation")
    )


def analyse(study: Study, results: Results) -> None:
    analyse_all("validate", _validate, study, results)


def _validate(
    study: Study, results: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    """The held-out runs if there are enough, and always cross-validation."""
    dependence = stored_dependence(results, name)
    with open_ensemble(results.ensemble) as ensemble:
        checks = {".cross_validation": cross_validation(study, ensemble, name, emulator, inputs, dependence)}
        output = ensemble.output(name)
        rows = predictable_runs(ensemble, output, fitted_model(emulator).coding.categories) & ensemble.is_test
        if rows.sum() >= _MIN_TEST_RUNS:
            checks[".held_out"] = gasp.validate(emulator, ensemble.inputs[rows], output[np.flatnonzero(rows)])
    return checks


def _row(result: xr.Dataset) -> pd.DataFrame:
    kind = {"held_out": bool(result.attrs["held_out"]), "runs": result.sizes["run"]}
    return pd.DataFrame([kind | {name: result[name].item() for name in SCORES}])
