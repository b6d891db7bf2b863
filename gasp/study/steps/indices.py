"""Compute each output's Sobol indices."""

from typing import Any

import pandas as pd
import xarray as xr

import gasp
from gasp.emulator.emulator import Emulator
from gasp.study.config.schema import Study
from gasp.study.fitted import Fitted
from gasp.study.layout import Results
from gasp.study.planning.plan import Plan
from gasp.study.steps.each_output import analyse_all, as_table, write_csv

INDICES = [f"{kind}{end}" for kind in ("first", "total") for end in ("", "_lower", "_upper")]


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    names = Fitted.load(results)
    study.analysis.check_outputs([*names.inputs, *names.skipped])
    analyse_all(_indices, study, results, results.indices)
    _write_tables(results)


def _indices(study: Study, _: Results, name: str, emulator: Emulator, inputs: Any) -> dict[str, xr.Dataset]:
    weights = study.analysis.cell_weights.get(name)
    if emulator.y.ndim == 1 and study.is_reduced(name):
        weights = None  # they went into the reduction
    held = {key for key, spec in study.inputs.items() if key not in inputs}
    groups = {
        group: [key for key in keys if key not in held] for group, keys in study.analysis.groups.items()
    }
    return {"": gasp.sobol(emulator, inputs, groups=groups, weights=weights, seed=study.seed)}


def _write_tables(results: Results) -> None:
    def pairs(result: xr.Dataset) -> pd.DataFrame:
        count, table = result.sizes["input"], as_table(result, ["second"])
        return table[table.index // count < table.index % count]

    def groups(result: xr.Dataset) -> pd.DataFrame | None:
        return as_table(result, [f"group_{name}" for name in INDICES]) if "group" in result.dims else None

    write_csv(results, results.indices, "indices", lambda result: as_table(result, INDICES))
    write_csv(results, results.indices, "interactions", pairs)
    write_csv(results, results.indices, "groups", groups)
