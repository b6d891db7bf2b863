"""Pairing the inputs and outputs of runs that exist already, and writing them as an ensemble."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp import progress
from gasp.design.given import input_values, match_inputs
from gasp.design.inputs import Input
from gasp.errors import GaspError, GaspWarning
from gasp.ingest.columns import failures, guess_inputs, status_column
from gasp.ingest.inputs import describe
from gasp.ingest.outputs import Completeness, ImportedOutput
from gasp.ingest.run_files import RunFiles
from gasp.ingest.settings import Data, DataInput
from gasp.ingest.sources import Columns, Source, Store, open_store, table_ids
from gasp.io.ensemble import EnsembleWriter, write_ensemble
from gasp.io.patterns import is_pattern, locate, run_files
from gasp.io.tables.columns import find, matches, select
from gasp.io.tables.matching import match_runs
from gasp.io.tables.options import option
from gasp.io.tables.table import Table, load_table, write_table
from gasp.io.text import listed, notice

MIN_RUNS = 3


@dataclass(frozen=True)
class ExistingRuns:
    """Where the runs lie, and the inputs and outputs that the user has described."""

    data: Data
    folder: Path
    inputs: Mapping[str, Input | DataInput]
    outputs: Collection[str]


@dataclass
class _Runs:
    """The training runs or the test runs. `failed` holds those that a status column marks."""

    design: Columns
    outputs: dict[str, ImportedOutput]
    failed: dict[int, str]
    has_output: NDArray[np.bool_]
    rows: NDArray[np.intp]

    @property
    def table(self) -> Table:
        """The design's rows that are kept."""
        whole = self.design.table
        return replace(
            whole, frame=whole.frame.iloc[self.rows], lines=[whole.lines[row] for row in self.rows]
        )

    def survey(self, name: str) -> Completeness:
        found = self.outputs[name].survey(np.setdiff1d(self.rows, list(self.failed)).astype(np.intp))
        return replace(found, reasons=found.reasons | self.failed)


def import_runs(
    given: ExistingRuns, ensemble_file: Path, design_file: Path, *, seed: int, settings: dict[str, Any]
) -> None:
    data = given.data
    with ExitStack() as files, _notices() as heard:
        parts = [_open_runs(given, data, data.table, data.output_file, files, None)]
        if data.test_table:
            parts.append(_open_runs(given, data, data.test_table, data.test_output_file, files, parts[0]))
        specs, from_data, designs = _inputs(given, data, parts)
        surveys = _survey_outputs(given, parts)
        inputs = pd.concat(designs, ignore_index=True)
        is_test = np.arange(len(inputs)) >= len(designs[0])
        with write_ensemble(
            ensemble_file,
            inputs,
            specs={name: spec.spec() for name, spec in specs.items()},
            seed=seed,
            settings=settings,
            designed=False,
            is_test=is_test,
            ranges_from_data=from_data,
            run_ids=_run_ids(parts),
        ) as writer:
            _write_outputs(writer, parts, surveys)
            writer.notices += [str(w.message) for w in heard if issubclass(w.category, GaspWarning)]
    design = inputs.assign(run_is_test=np.where(is_test, "true", "false"))
    write_table(design if "run" in design else design.rename_axis("run"), design_file)


@contextmanager
def _notices() -> Iterator[list[warnings.WarningMessage]]:
    """Collect notices for the report, and pass each on once, also when an error follows."""
    heard: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", GaspWarning)
            yield heard
    finally:
        for warning in {str(warning.message): warning for warning in heard}.values():
            warnings.warn(warning.message, stacklevel=3)


def _open_runs(
    given: ExistingRuns,
    data: Data,
    table_name: str,
    output_file: str | None,
    files: ExitStack,
    training: _Runs | None,
) -> _Runs:
    sheet = data.test_sheet if training and data.test_sheet else data.sheet
    table = load_table(
        locate(given.folder, table_name),
        data.model_copy(update={"sheet": sheet}),
        sheet_key="test_sheet" if training else "sheet",
    )
    count = len(table.frame)
    # A column that the user made an input is one, though it be called "case" or "status".
    claimed = _named([*given.inputs, *(data.inputs or ())], table)
    design = Columns(table, data, count, is_design=True, not_ids=claimed)
    if data.id and not training:
        select([data.id], design.names, "id", table.path)
    stores: list[Store] = [design]
    if output_file and is_pattern(given.folder, output_file):
        stores.insert(0, RunFiles(run_files(given.folder, output_file), output_file, data))
    elif output_file:
        stores.insert(0, open_store(locate(given.folder, output_file), count, data, files))
    elif training and data.output_file and not any(matches(name, design.names) for name in training.outputs):
        raise GaspError(f"Say where the outputs of the test runs are, with {option('test_output_file')}.")
    outputs, positions = {}, {id(design): np.arange(count)}
    for name, (store, source) in _choose_outputs(stores, data).items():
        if store is not design:
            own, ordered = table_ids(table, design.id), store.ordered
            positions[id(store)] = match_runs(
                own, count, source.ids, source.count, store.place, ordered=ordered
            )
        outputs[name] = ImportedOutput(name, source, positions[id(store)], store.place, data.missing)
    has_output = np.logical_or.reduce([output.present() for output in outputs.values()])
    failed: dict[int, str] = {}
    tables = [store for store in stores if isinstance(store, Columns) and id(store) in positions]
    if data.status and not training:
        select([data.status], [name for store in tables for name in store.names], "status", table.path)
    for store in tables:
        ignored = [name for item in data.ignore for name in matches(item, store.names)]
        if column := status_column(
            store.table, data.status, {*store.used, *claimed, *ignored, store.id or ""}
        ):
            at = positions[id(store)]
            reasons = failures(
                store.table, column, data, np.isin(np.arange(len(store.table.frame)), at[has_output])
            )
            failed |= {row: reasons[place] for row, place in enumerate(at.tolist()) if place in reasons}
            store.used.add(column)
    return _Runs(design, outputs, failed, has_output, np.arange(count))


def _named(names: Iterable[str], table: Table) -> list[str]:
    """The columns that are named outright, and not through a pattern."""
    return [column for name in names if (column := find(name, list(table.frame)))]


def _choose_outputs(stores: list[Store], data: Data) -> dict[str, tuple[Store, Source]]:
    chosen: dict[str, tuple[Store, Source]] = {}
    place = " or ".join(store.place for store in stores)
    for wanted in data.outputs:
        for store in stores:
            spare = store.names if not isinstance(store, Columns) else store.candidates(wanted)
            if found := matches(wanted, spare):
                outright = find(wanted, spare)
                chosen |= {wanted if outright else name: (store, store.source(name)) for name in found}
                break
        else:
            whole = stores[0].whole(wanted) if len(data.outputs) == 1 and "*" not in wanted else None
            if whole is None:
                select([wanted], [name for store in stores for name in store.names], "outputs", place)
                raise GaspError(
                    f"{option('outputs')} names {wanted!r}, which fits only columns that are set aside."
                )
            chosen[wanted] = stores[0], whole
    for name, wanted_columns in data.fields.items():
        tables = [store for store in stores if isinstance(store, Columns)]
        table = next((store for store in tables if matches(wanted_columns[0], store.names)), tables[0])
        if name in chosen:
            raise GaspError(f"{name!r} is both an output and a field. Give the field another name.")
        select(wanted_columns, table.names, "fields", table.place)
        columns = [column for item in wanted_columns for column in matches(item, table.candidates(item))]
        chosen[name] = table, table.field(name, list(dict.fromkeys(columns)))
    return chosen


def _inputs(
    given: ExistingRuns, data: Data, parts: list[_Runs]
) -> tuple[dict[str, Input], list[str], list[pd.DataFrame]]:
    """The inputs' descriptions, the names of those that the data supplied, and each part's design."""
    training, *tests = parts
    columns = _input_columns(given, data, training)
    _drop_blank_runs(training, list(columns.values()))
    succeeded = [row for row in training.rows if training.has_output[row] and row not in training.failed]
    if len(succeeded) < MIN_RUNS:
        raise GaspError(
            f"{training.design.table.path} has {len(succeeded)} runs with results, and an emulator needs "
            f"at least {MIN_RUNS}; ten for each input is usual."
        )
    values = training.design.table.frame.iloc[succeeded]
    if constant := [name for name, column in columns.items() if values[column].nunique(dropna=False) == 1]:
        notice(f"Inputs that are the same in every successful run are set aside: {listed(constant)}.")
    varied = {name: column for name, column in columns.items() if name not in constant}
    if not varied:
        raise GaspError(
            f"{training.table.path} has no input that varies. Choose them with {option('inputs')}."
        )
    specs, from_data, mistakes = {}, [], []
    table = training.table
    for name, column in varied.items():
        try:
            specs[name], guessed = describe(
                name, table, column, given.inputs[name].spec() if name in given.inputs else {}
            )
            from_data += [name] * guessed
        except GaspError as error:
            mistakes.append(str(error))
    if mistakes:
        raise GaspError("\n".join(mistakes))
    designs = [_design(table, varied, specs)]
    for test in tests:
        own = match_inputs(dict.fromkeys(columns), test.design.table, optional=set(constant))
        _drop_blank_runs(test, [own[name] for name in varied])
        designs.append(_design(test.table, own, specs))
        if moved := [
            name
            for name in constant
            if name in own and set(test.table.frame[own[name]]) != set(values[columns[name]])
        ]:
            notice(
                f"The test runs have other values of {listed(moved)}, whose effect the emulator cannot know."
            )
        if len(designs[1].merge(designs[0].drop_duplicates())) > len(designs[1]) / 2:
            notice("Most test runs repeat the inputs of training runs, so validation flatters the emulator.")
    return specs, from_data, designs


def _input_columns(given: ExistingRuns, data: Data, runs: _Runs) -> dict[str, str]:
    """Each input's column, in the table's order, under the study file's name for it where there is one."""
    design, table = runs.design, runs.design.table
    fixed = {name for name, spec in given.inputs.items() if spec.kind == "fixed"}
    described = {column: name for name, column in match_inputs(given.inputs, table, optional=fixed).items()}
    ignored = [name for item in data.ignore for name in matches(item, design.names)]
    if not data.output_file:
        select(data.ignore, design.names, "ignore", table.path)
    taken = design.used | {design.id, *ignored}
    free = [name for name in design.names if name not in taken]
    if clash := [name for name in [*described, *_named(data.inputs or (), table)] if name in design.used]:
        raise GaspError(
            f"{clash[0]!r} is given both as an input and as an output or status. Remove one of them."
        )
    if data.inputs:
        chosen = select(data.inputs, design.names, "inputs", table.path)
    else:
        if design.id and not data.id:
            notice(f"{design.place}: {design.id!r} is taken as the run id.")
        chosen = guess_inputs(
            table, [name for name in free if name not in described], design.used, runs.has_output
        )
    return {described.get(name, name): name for name in free if name in chosen or name in described}


def _drop_blank_runs(runs: _Runs, columns: list[str]) -> None:
    """A row that has neither all its inputs nor any result says nothing."""
    table = runs.design.table
    blank = table.frame[columns].isna().any(axis=1).to_numpy()
    blank = blank & (~runs.has_output | np.isin(runs.rows, list(runs.failed)))
    if blank.any():
        lines = listed(np.array(table.lines)[blank])
        notice(f"{table.path.name}: runs that lack both an input and a result are left out: line {lines}.")
    runs.rows = np.flatnonzero(~blank)


def _design(table: Table, columns: dict[str, str], specs: dict[str, Input]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: input_values(table, columns[name], spec.categories) for name, spec in specs.items()}
    )


def _run_ids(parts: list[_Runs]) -> list[str] | None:
    if not all(part.design.id for part in parts):
        return None
    return [str(cell) for part in parts for cell in part.table.frame[part.design.id]]


def _survey_outputs(given: ExistingRuns, parts: list[_Runs]) -> dict[str, list[Completeness]]:
    """Each usable output's survey in each part."""
    training, *tests = parts
    surveys, constant, sparse = {}, [], []
    select(given.outputs, list(training.outputs), "outputs", "the outputs chosen under `data`")
    for name in training.outputs:
        survey = training.survey(name)
        if len(np.setdiff1d(training.rows, list(survey.reasons))) < MIN_RUNS or not survey.cells.any():
            sparse.append(name)
        elif not survey.varies:
            constant.append(name)
        elif any(name not in test.outputs for test in tests):
            raise GaspError(
                f"The test runs have no output {name!r}. Add it, or leave it out of {option('outputs')}."
            )
        else:
            surveys[name] = [survey, *(test.survey(name) for test in tests)]
    causes = [
        f"Outputs that {what} are set aside: {listed(names)}."
        for what, names in [
            ("are the same in every run", constant),
            (f"fewer than {MIN_RUNS} runs have", sparse),
        ]
        if names
    ]
    if not surveys:
        raise GaspError(f"There is no output to analyse. {' '.join(causes)}")
    for cause in causes:
        notice(cause)
    return surveys


def _write_outputs(
    writer: EnsembleWriter, parts: list[_Runs], surveys: dict[str, list[Completeness]]
) -> None:
    for done, (name, by_part) in enumerate(surveys.items(), 1):
        start, grid = 0, parts[0].outputs[name].grid
        for part, survey in zip(parts, by_part, strict=True):
            for run, row in enumerate(part.rows, start):
                if row in survey.reasons:
                    writer.fail(run, survey.reasons[row])
            for block in part.outputs[name].clean_blocks(part.rows, survey, grid):
                writer.put_block(name, start, block)
                start += len(block)
        progress.report("Reading outputs", done, len(surveys))
