"""Running one analysis on every output's emulator, and tabulating its results."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import gasp
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.errors import GaspWarning
from gasp.io.netcdf import open_dataset, write_dataset
from gasp.io.tables.table import write_table
from gasp.study.config.schema import Study
from gasp.study.dependence import stored_dependence
from gasp.study.fitted import Fitted, result_file
from gasp.study.layout import Results
from gasp.study.per_output.demand import demands
from gasp.study.per_output.kept import Kept, file_digests
from gasp.study.per_output.workers import for_each

Rows = Callable[[xr.Dataset], pd.DataFrame | None]


@dataclass(frozen=True)
class Analysis:
    # From an output's name, emulator and inputs, its datasets by the suffixes of their files.
    compute: Callable[[Study, Results, str, Emulator, dict[str, Any]], dict[str, xr.Dataset]]
    # What else that reads of the study or its results, beside the seed, `analysis` and the dependence.
    also_reads: Callable[[Study, Results, str], Any] | None = None


def stored_indices(study: Study, results: Results, name: str) -> Any:
    return file_digests(results, [result_file(results.indices, name)])


def analyse_all(analysis: Analysis, study: Study, results: Results, folder: Path) -> None:
    inputs = Fitted.load(results).inputs
    for_each(partial(_analyse, analysis, study, results, folder, inputs), demands(study, results, inputs))


def _analyse(
    analysis: Analysis, study: Study, results: Results, folder: Path, inputs: dict[str, Any], name: str
) -> None:
    path, own = result_file(results.emulators, name), study.analysis.of_output(name).model_dump()

    def work(target: Path) -> None:
        emulator = gasp.load(path)
        settings = {"emulator": fitted_model(emulator).options.given(), "analysis": own}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GaspWarning)  # the indices keep theirs, for the summary
            for suffix, result in analysis.compute(study, results, name, emulator, inputs[name]).items():
                write_dataset(
                    result.assign_attrs(seed=study.seed, settings=settings), result_file(target, name, suffix)
                )

    basis = [
        *[analysis.compute.__module__, study.seed, own, inputs[name], file_digests(results, [path])],
        stored_dependence(results, name).as_record(),
        analysis.also_reads and analysis.also_reads(study, results, name),
    ]
    Kept(results, folder).provide(name, basis, work)


def as_table(result: xr.Dataset, names: list[str]) -> pd.DataFrame:
    return result[names].reset_coords(drop=True).to_dataframe(list(result[names[0]].dims)).reset_index()


def write_tables(
    results: Results, folder: Path, tables: Mapping[str, Rows], suffixes: tuple[str, ...] = ("",)
) -> None:
    """A CSV file for each title, with the rows of every output that has any."""
    found = defaultdict(list)
    for name in Fitted.load(results).inputs:
        for path in filter(Path.exists, (result_file(folder, name, suffix) for suffix in suffixes)):
            with open_dataset(path) as result:
                for title, rows in tables.items():
                    if (table := rows(result)) is not None:
                        found[title].append(table.assign(output=name).set_index("output"))
    for title, parts in found.items():
        write_table(pd.concat(parts), folder / f"{title}.csv")
