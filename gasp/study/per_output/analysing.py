"""Running one analysis on every output's emulator, and tabulating its results."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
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
from gasp.study.planning.catalogue import STEPS

Rows = Callable[[xr.Dataset], pd.DataFrame | None]


# From an output's name, emulator and inputs, its datasets by the suffixes of their files.
Compute = Callable[[Study, Results, str, Emulator, dict[str, Any]], dict[str, xr.Dataset]]

# These reach an analysis through the fit, or only for its own output, or not at all. All others count.
_INDIRECT = {
    *("study", "name", "report", "simulator", "max_failed", "design", "data", "dependence"),
    *("outputs", "cell_weights", "emulator", "analysis"),
}


def analyse_all(step: str, compute: Compute, study: Study, results: Results) -> None:
    inputs = Fitted.load(results).inputs
    shared = {key: section for key, section in study.sections().items() if key not in _INDIRECT}
    for_each(
        partial(_analyse, step, compute, study, results, shared, inputs), demands(study, results, inputs)
    )


def _analyse(
    step: str,
    compute: Compute,
    study: Study,
    results: Results,
    shared: Any,
    inputs: dict[str, Any],
    name: str,
) -> None:
    own = study.analysis.of_output(name).model_dump()

    def work(target: Path) -> None:
        emulator = gasp.load(result_file(results.emulators, name))
        settings = {"emulator": fitted_model(emulator).options.given(), "analysis": own}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GaspWarning)  # the indices keep theirs, for the summary
            for suffix, result in compute(study, results, name, emulator, inputs[name]).items():
                write_dataset(
                    result.assign_attrs(seed=study.seed, settings=settings), result_file(target, name, suffix)
                )

    needed = [result_file(_folder(results, other), name) for other in STEPS[step].needs]
    basis = [
        *[compute.__module__, shared, own, study.is_reduced(name), inputs[name]],
        stored_dependence(results, name).as_record(),
        # The fit's key stands for all the output's runs, the test runs among them.
        *[Kept(results, results.emulators).key(name), file_digests(results, needed)],
    ]
    Kept(results, _folder(results, step)).provide(name, basis, work)


def _folder(results: Results, step: str) -> Path:
    return getattr(results, STEPS[step].writes[0])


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
