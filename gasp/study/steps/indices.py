"""Compute each output's Sobol indices and Shapley effects."""

from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

import gasp
from gasp.analysis.sensitivity.weights import checked_weights
from gasp.analysis.shapley.independent import with_shapley
from gasp.analysis.space import Space
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.study.config.schema import Study
from gasp.study.dependence import stored_dependence
from gasp.study.fitted import Fitted
from gasp.study.layout import Results
from gasp.study.per_output.analysing import Rows, analyse_all, as_table, write_tables
from gasp.study.planning.plan import Plan

INDICES = [f"{kind}{end}" for kind in ("first", "total") for end in ("", "_lower", "_upper")]
SHAPLEY = ["shapley", "shapley_lower", "shapley_upper"]


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    names = Fitted.load(results)
    study.analysis.check_outputs([*names.inputs, *names.skipped])
    analyse(study, results)
    _tabulate(results)


def analyse(study: Study, results: Results) -> None:
    analyse_all("indices", _indices, study, results)


def _indices(
    study: Study, results: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    weights = study.analysis.cell_weights.get(name)
    if emulator.y.ndim == 1 and study.is_reduced(name):
        weights = None  # they went into the reduction
    held = {key for key, spec in study.inputs.items() if key not in inputs}
    groups = {
        group: [key for key in keys if key not in held] for group, keys in study.analysis.groups.items()
    }
    settings: dict[str, Any] = {"groups": groups, "weights": weights, "seed": study.seed}
    model, dependence = fitted_model(emulator), stored_dependence(results, name)
    if (space := Space(model, inputs, dependence)).is_dependent:
        return {"": gasp.shapley(emulator, inputs, dependence=dependence, **settings)}
    indices, cell_weights = (
        gasp.sobol(emulator, inputs, **settings),
        checked_weights(model.outputs, weights)[0],
    )
    return {"": with_shapley(model, space, indices, cell_weights, study.seed, brief=True)}


def _tabulate(results: Results) -> None:
    def pairs(result: xr.Dataset) -> pd.DataFrame | None:
        if "second" not in result:
            return None
        count, table = result.sizes["input"], as_table(result, ["second"])
        return table[table.index // count < table.index % count]

    def groups(result: xr.Dataset) -> pd.DataFrame | None:
        return as_table(result, [f"group_{name}" for name in INDICES]) if "group" in result.dims else None

    tables: dict[str, Rows] = {
        "indices": partial(as_table, names=INDICES),
        "shapley": partial(as_table, names=SHAPLEY),
        "interactions": pairs,
        "groups": groups,
    }
    write_tables(results, results.indices, tables)
