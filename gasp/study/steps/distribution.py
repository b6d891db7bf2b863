"""Compute each output's distribution."""

from typing import Any

import pandas as pd
import xarray as xr

import gasp
from gasp.emulator.emulator import Emulator
from gasp.study.config.schema import Study
from gasp.study.dependence import stored_dependence
from gasp.study.layout import Results
from gasp.study.per_output.analysing import analyse_all, as_table, write_tables
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    analyse(study, results)
    _tabulate(results)


def analyse(study: Study, results: Results) -> None:
    analyse_all("distribution", _distribution, study, results)


def _distribution(
    study: Study, results: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    thresholds = study.analysis.thresholds.get(name, [])
    settings: dict[str, Any] = {"dependence": stored_dependence(results, name), "seed": study.seed}
    return {"": gasp.output_distribution(emulator, inputs, thresholds=thresholds, **settings)}


def _tabulate(results: Results) -> None:
    def rows(result: xr.Dataset) -> pd.DataFrame | None:
        if result["mean"].ndim:
            return None
        quantiles = {f"quantile_{p:g}": q for p, q in result["quantiles"].to_series().items()}
        return pd.DataFrame([{"mean": result["mean"].item(), "sd": result["sd"].item(), **quantiles}])

    def exceedance(result: xr.Dataset) -> pd.DataFrame | None:
        if result["mean"].ndim or "exceedance" not in result:
            return None
        return as_table(result, ["exceedance", "exceedance_lower", "exceedance_upper"])

    write_tables(results, results.distribution, {"distribution": rows, "exceedance": exceedance})
