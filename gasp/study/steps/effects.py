"""Compute each output's main and joint effects."""

from typing import Any

import pandas as pd
import xarray as xr

import gasp
from gasp.emulator.emulator import Emulator
from gasp.io.netcdf import open_dataset
from gasp.study.config.schema import Study
from gasp.study.dependence import stored_dependence
from gasp.study.fitted import result_file
from gasp.study.layout import Results
from gasp.study.per_output.analysing import analyse_all, as_table, write_tables
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    analyse(study, results)
    _tabulate(results)


def analyse(study: Study, results: Results) -> None:
    analyse_all("effects", _effects, study, results)


def _effects(
    study: Study, results: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    thresholds = study.analysis.model_dump(include={"main_threshold", "joint_threshold"})
    dependence = stored_dependence(results, name)
    with open_dataset(result_file(results.indices, name)) as known:
        return {"": gasp.effects(emulator, inputs, dependence=dependence, indices=known, **thresholds)}


def _tabulate(results: Results) -> None:
    def rows(result: xr.Dataset) -> pd.DataFrame | None:
        if result["main"].ndim > 2:
            return None
        table = as_table(
            result.reset_coords(["value", "label"]),
            ["value", "label", "main", "main_sd", "main_lower", "main_upper"],
        )
        table["value"] = table["value"].astype(object).where(table["label"] == "", table["label"])
        return table.dropna(subset="main").drop(columns=["label", "point"])

    write_tables(results, results.effects, {"main_effects": rows})
