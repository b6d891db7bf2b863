"""Running one analysis on every output's emulator, and tabulating its results."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import gasp
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.errors import GaspWarning
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset, write_dataset
from gasp.io.tables.table import write_table
from gasp.study.config.schema import Study
from gasp.study.fitted import Fitted, result_file
from gasp.study.layout import Results
from gasp.study.steps.workers import for_each_output

# Below this much work (outputs × runs × inputs), starting more processes costs more than it saves.
_PARALLEL_FROM = 5000

Analysis = Callable[[Study, Results, str, Emulator, dict[str, Any]], dict[str, xr.Dataset]]
Rows = Callable[[xr.Dataset], pd.DataFrame | None]


def analyse_all(
    analysis: Analysis, study: Study, results: Results, folder: Path, parallel: bool = True
) -> None:
    inputs = Fitted.load(results).inputs
    work = partial(_analyse, analysis, study, results, folder, inputs)
    for_each_output(work, list(inputs), parallel and is_large(results))


def _analyse(
    analysis: Analysis, study: Study, results: Results, folder: Path, inputs: dict[str, Any], name: str
) -> None:
    emulator = gasp.load(result_file(results.emulators, name))
    settings = {"emulator": fitted_model(emulator).options.given(), "analysis": study.analysis.model_dump()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GaspWarning)  # the indices keep theirs, for the summary
        for suffix, result in analysis(study, results, name, emulator, inputs[name]).items():
            write_dataset(
                result.assign_attrs(seed=study.seed, settings=settings), result_file(folder, name, suffix)
            )


def is_large(results: Results) -> bool:
    with open_ensemble(results.ensemble) as ensemble:
        return (
            len(ensemble.output_names) > 2
            and len(ensemble.output_names) * ensemble.inputs.size >= _PARALLEL_FROM
        )


def as_table(result: xr.Dataset, names: list[str]) -> pd.DataFrame:
    return result[names].reset_coords(drop=True).to_dataframe(list(result[names[0]].dims)).reset_index()


def write_csv(
    results: Results, folder: Path, title: str, rows: Rows, suffixes: tuple[str, ...] = ("",)
) -> None:
    def tables() -> Iterator[pd.DataFrame]:
        for name in Fitted.load(results).inputs:
            for path in filter(Path.exists, (result_file(folder, name, suffix) for suffix in suffixes)):
                with open_dataset(path) as result:
                    if (table := rows(result)) is not None:
                        yield table.assign(output=name).set_index("output")

    if found := list(tables()):
        write_table(pd.concat(found), folder / f"{title}.csv")
