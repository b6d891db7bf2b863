"""Find the inputs that are inert for each output."""

from typing import Any

import xarray as xr

import gasp
from gasp.emulator.emulator import Emulator
from gasp.io.netcdf import open_dataset
from gasp.study.config.schema import Study
from gasp.study.fitted import result_file
from gasp.study.layout import Results
from gasp.study.per_output.analysing import Analysis, analyse_all, as_table, stored_indices, write_tables
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    analyse(study, results)
    _tabulate(results)


def analyse(study: Study, results: Results) -> None:
    analyse_all(Analysis(_screen, stored_indices), study, results, results.screening)


def _screen(
    study: Study, results: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    threshold, refit = study.analysis.inert_threshold, study.analysis.refit_without_inert
    with open_dataset(result_file(results.indices, name)) as known:
        return {"": gasp.inert_inputs(emulator, inputs, threshold=threshold, refit=refit, indices=known)}


def _tabulate(results: Results) -> None:
    write_tables(
        results, results.screening, {"screening": lambda result: as_table(result, ["score", "inert"])}
    )
