"""Writing runs that exist already as an ensemble."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gasp import progress
from gasp.design.given import for_each_input, input_frame, match_inputs
from gasp.design.inputs import Input
from gasp.errors import GaspError
from gasp.ingest.columns import guess_inputs, is_record
from gasp.ingest.inputs import describe
from gasp.ingest.opening import ExistingRuns, Runs, named_columns, open_runs
from gasp.io.ensemble import EnsembleWriter, write_ensemble
from gasp.io.notices import listening, notice
from gasp.io.outputs.markers import check_markers
from gasp.io.tables.columns import matches, select
from gasp.io.tables.options import option
from gasp.io.tables.table import write_table
from gasp.phrases import listed

MIN_RUNS = 3


def import_runs(
    given: ExistingRuns, ensemble_file: Path, design_file: Path, *, seed: int, settings: dict[str, Any]
) -> None:
    with ExitStack() as files, listening() as heard:
        parts = [open_runs(given, files)]
        if given.data.test_table:
            parts.append(open_runs(given, files, parts[0]))
        specs, from_data, designs = _inputs(given, parts)
        usable = _usable_outputs(given, parts)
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
            _write_outputs(writer, parts, usable)
            writer.tell(heard)
    design = inputs.assign(run_is_test=np.where(is_test, "true", "false"))
    write_table(design if "run" in design else design.rename_axis("run"), design_file)


def _inputs(given: ExistingRuns, parts: list[Runs]) -> tuple[dict[str, Input], list[str], list[pd.DataFrame]]:
    """The inputs' descriptions, the names of those that the data supplied, and each part's design."""
    training, *tests = parts
    columns = _input_columns(given, training)
    _drop_blank_runs(training, list(columns.values()))
    succeeded = np.flatnonzero(training.has_output)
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
    table, stated = training.table, {name: spec.spec() for name, spec in given.inputs.items()}
    described = for_each_input(varied, lambda name: describe(name, table, varied[name], stated.get(name, {})))
    specs = {name: spec for name, (spec, _) in described.items()}
    from_data = [name for name, (_, is_from_data) in described.items() if is_from_data]
    designs = [input_frame(table, varied, specs)]
    for test in tests:
        own = match_inputs(dict.fromkeys(columns), test.design.table, optional=set(constant))
        test.design.table.require(own.values())
        _drop_blank_runs(test, [own[name] for name in varied])
        designs.append(input_frame(test.table, {name: own[name] for name in varied}, specs))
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


def _input_columns(given: ExistingRuns, runs: Runs) -> dict[str, str]:
    """Each input's column, in the table's order, under the study file's name for it where there is one."""
    data, design, table = given.data, runs.design, runs.design.table
    fixed = {name for name, spec in given.inputs.items() if spec.kind == "fixed"}
    described = {column: name for name, column in match_inputs(given.inputs, table, optional=fixed).items()}
    ignored = [name for item in data.ignore for name in matches(item, design.names)]
    if not data.output_file:
        select(data.ignore, design.names, "ignore", table.path)
    taken = design.used | {design.id, *ignored}
    free = [name for name in design.names if name not in taken]
    if clash := [
        name for name in [*described, *named_columns(data.inputs or (), table)] if name in design.used
    ]:
        raise GaspError(
            f"{clash[0]!r} is given both as an input and as an output or status. Remove one of them."
        )
    if data.inputs:
        chosen = select(data.inputs, design.names, "inputs", table.path)
        table.require([*chosen, *described])  # a flawed column is blank, and would pass for a constant
    else:
        table.require(name for name in free if name in described or not is_record(name))
        if design.id and not data.id:
            notice(f"{design.place}: {design.id!r} is taken as the run id.")
        known = [*described, *(name for name in free if name in given.dependent and name not in described)]
        others = [name for name in free if name not in known]
        chosen = [*known, *guess_inputs(table, others, known, design.used, runs.typical)]
    return {described.get(name, name): name for name in free if name in chosen or name in described}


def _drop_blank_runs(runs: Runs, columns: list[str]) -> None:
    """A row that has neither all its inputs nor any result says nothing."""
    table = runs.design.table
    blank = table.frame[columns].isna().any(axis=1).to_numpy() & ~runs.has_output
    if blank.any():
        lines = listed(np.array(table.lines)[blank])
        notice(f"{table.path.name}: runs that lack both an input and a result are left out: line {lines}.")
    runs.rows = np.flatnonzero(~blank)


def _run_ids(parts: list[Runs]) -> list[str] | None:
    if not all(part.design.id for part in parts):
        return None
    return [part.design.table.as_written(part.design.id or "")[row] for part in parts for row in part.rows]


def _usable_outputs(given: ExistingRuns, parts: list[Runs]) -> list[str]:
    """Each has been surveyed in every part."""
    training, *tests = parts
    usable, constant, sparse = [], [], []
    select(given.outputs, list(training.outputs), "outputs", "the outputs chosen under `data`")
    for name, output in training.outputs.items():
        output.survey(training.rows, training.failed)
        if len(np.setdiff1d(training.rows, list(output.reasons))) < MIN_RUNS or not output.cells.any():
            sparse.append(name)
        elif not output.tally.varies(output.cells):
            constant.append(name)
        elif any(name not in test.outputs for test in tests):
            raise GaspError(
                f"The test runs have no output {name!r}. Add it, or leave it out of {option('outputs')}."
            )
        else:
            usable.append(name)
            for test in tests:
                test.outputs[name].survey(test.rows, test.failed)
    aside = {"are the same in every run": constant, f"fewer than {MIN_RUNS} runs have": sparse}
    causes = [
        f"Outputs that {what} are set aside: {listed(names)}." for what, names in aside.items() if names
    ]
    if not usable:
        raise GaspError(f"There is no output to analyse. {' '.join(causes)}")
    for cause in causes:
        notice(cause)
    tallies = {name: [part.outputs[name].tally for part in parts] for name in usable}
    check_markers(
        tallies, {name: training.outputs[name].shaping.missing for name in usable}, option("missing")
    )
    return usable


def _write_outputs(writer: EnsembleWriter, parts: list[Runs], names: list[str]) -> None:
    for done, name in enumerate(names, 1):
        start, grid = 0, parts[0].outputs[name].grid
        for part in parts:
            output = part.outputs[name]
            for run, row in enumerate(part.rows, start):
                if row in output.reasons:
                    writer.fail(run, output.reasons[row])
            for block in output.clean_blocks(part.rows, grid):
                writer.put_block(name, start, block)
                start += len(block)
        progress.report("Reading outputs", done, len(names))
