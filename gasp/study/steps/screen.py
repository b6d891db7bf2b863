"""Find the inputs that are inert for each output."""

from pathlib import Path
from typing import Any

import xarray as xr

import gasp
from gasp.core import threads
from gasp.emulator.emulator import Emulator
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset, write_dataset
from gasp.study.config.schema import Study
from gasp.study.failed_runs import failure_account
from gasp.study.fitted import Fitted, result_file
from gasp.study.layout import Results
from gasp.study.per_output.analysing import analyse_all, as_table, write_tables
from gasp.study.per_output.kept import WHOLE_STUDY, Kept
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    results = plan.results
    analyse(plan.study, results)
    if blamed := kept_failure_account(results)[1]:
        for name in Fitted.load(results).inputs:
            _spare(result_file(results.screening, name), blamed)
    write_tables(
        results, results.screening, {"screening": lambda result: as_table(result, ["score", "inert"])}
    )


def analyse(study: Study, results: Results) -> None:
    analyse_all("screen", _screen, study, results)


def _screen(
    study: Study, results: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    threshold, refit = study.analysis.inert_threshold, study.analysis.refit_without_inert
    with open_dataset(result_file(results.indices, name)) as known:
        return {"": gasp.inert_inputs(emulator, inputs, threshold=threshold, refit=refit, indices=known)}


def kept_failure_account(results: Results) -> list[list[str]]:
    """It is kept, since it takes an emulator of its own."""
    with open_ensemble(results.ensemble) as runs, threads.single_threaded():
        basis = [runs.inputs.to_dict("list"), runs.ok, runs.reasons, runs.killed, runs.designed]
        return Kept(results, results.screening).provide(WHOLE_STUDY, basis, lambda _: failure_account(runs))


def _spare(path: Path, blamed: list[str]) -> None:
    """An emulator sees only the runs that worked, but an inert input must be safe to fix at any value."""
    with open_dataset(path) as stored:
        found = stored.load()
    if (spared := found["inert"] & found["input"].isin(blamed)).any():
        found = found.drop_vars(["nrmse_all", "nrmse_without_inert"], errors="ignore")
        write_dataset(found.assign(inert=found["inert"] & ~spared, only_drives_failure=spared), path)
