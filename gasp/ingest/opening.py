"""Opening a set of existing runs: its table, its outputs in the table's order, and its failures."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gasp.design.inputs import Input
from gasp.errors import GaspError
from gasp.ingest.array_store import Variables
from gasp.ingest.outputs import ImportedOutput
from gasp.ingest.pairing import pair_runs
from gasp.ingest.run_files import RunFiles
from gasp.ingest.settings import Data, DataInput
from gasp.ingest.sources import Source, Store
from gasp.ingest.status import doubt_unread_labels, failures, status_columns
from gasp.ingest.table_store import Columns, LongTable, holds_histories, repeated_run
from gasp.io.formats.arrays import open_arrays
from gasp.io.formats.detect import SHEETS, format_of
from gasp.io.formats.named import Arrays, texts
from gasp.io.notices import doubt, notice, reading_a_run
from gasp.io.outputs.settings import Shaping
from gasp.io.patterns import is_pattern, locate, run_files
from gasp.io.tables.columns import Table, find, matches, select
from gasp.io.tables.from_arrays import in_group, is_data_frame
from gasp.io.tables.options import option
from gasp.io.tables.table import load_table
from gasp.phrases import listed


@dataclass(frozen=True)
class ExistingRuns:
    """Where the runs lie, and the inputs and outputs that the user has described."""

    data: Data
    folder: Path
    inputs: Mapping[str, Input | DataInput]
    outputs: Mapping[str, Shaping]
    cell_weights: Mapping[str, str]
    #: Inputs that are said to depend on each other, and so may follow from the others as results do.
    dependent: tuple[str, ...] = ()

    def shaping(self, name: str, store: Store) -> Shaping:
        """An output's own settings, over those that `data` gives to all."""
        data = self.data
        own = next((one for key, one in self.outputs.items() if find(key, [name])), Shaping())
        own = self.outputs.get(name, own)
        # A table's `coordinate` may only be a name for its header, and is for its store to interpret.
        coordinate = find(data.coordinate, store.known) if isinstance(store, Variables | RunFiles) else None
        shared = {"coordinate": coordinate, "mask": data.mask, "missing": data.missing, "reduce": data.reduce}
        unset = {key: value for key, value in shared.items() if getattr(own, key) is None}
        return own.model_copy(update=unset).weighted_by(self.cell_weights.get(name))

    @property
    def renamed(self) -> dict[str, str]:
        return {name: str(one.stored_name) for name, one in self.outputs.items() if one.stored_name}

    @property
    def stored_names(self) -> list[str]:
        return [*self.data.outputs, *self.renamed.values()]


@dataclass
class Runs:
    """The training runs or the test runs. `failed` holds those that a status column marks."""

    design: Columns
    outputs: dict[str, ImportedOutput]
    failed: dict[int, str]
    #: Rows × outputs: one number for each, or NaN where a run lacks it or has failed.
    typical: NDArray[np.float64]
    rows: NDArray[np.intp]

    @property
    def has_output(self) -> NDArray[np.bool_]:
        return np.count_nonzero(np.isfinite(self.typical), axis=1) > 0

    @property
    def table(self) -> Table:
        """The design's rows that are kept."""
        whole = self.design.table
        return replace(
            whole, frame=whole.frame.iloc[self.rows], lines=[whole.lines[row] for row in self.rows]
        )


def open_runs(given: ExistingRuns, files: ExitStack, training: Runs | None = None) -> Runs:
    """The test runs, if the `training` runs are given."""
    data = given.data
    options = data.of_file("test_", data.test_sheet or data.sheet) if training else data
    path = locate(given.folder, (data.test_table if training else data.table) or "")
    table = load_table(path, options, fields=given.stored_names)
    height, width = table.frame.shape
    is_clear = height >= width or any(matches(name, list(table.frame)) for name in given.stored_names)
    labels = [*map(str, table.frame.iloc[:, 0]), *(table.row_names or ())]
    if not is_clear and any(name in labels for name in given.stored_names):
        table = table.turned()
    if is_clear or not data.output_file:
        return _open_runs(given, table, options, files, training)
    # Either way up may be the design. The outputs show which.
    try:
        with reading_a_run(None):
            runs = _open_runs(given, table, options, files, training)
    except GaspError:
        with suppress(GaspError), reading_a_run(None):
            return _open_runs(given, table.turned(), options, files, training)
        raise
    if any(width in output.grid.shape for output in runs.outputs.values()) and not data.run_dimension:
        remedy = f"If it has {width} runs, which would fit too, set {option('run_dimension')}."
        doubt(f"{path.name} is taken as {height} runs of {width} inputs. {remedy}")
    return runs


def _open_runs(
    given: ExistingRuns, table: Table, options: Data, files: ExitStack, training: Runs | None
) -> Runs:
    coordinates = [options.coordinate, *(one.coordinate for one in given.outputs.values())]
    coordinate = next((str(name) for name in coordinates if name is not None), None)
    output_file = options.test_output_file if training else options.output_file
    data = options.model_copy(update={"coordinate": coordinate, "output_file": output_file})
    design, stores, claimed = _open_stores(given, table, data, files, training)
    # Arrays beside the group or data frame that holds the design may have an order of their own.
    outside = stores[-1] if len(stores) > 2 and isinstance(stores[-2], Variables) else None
    count = len(design.table.frame)
    outputs = {}
    paired: dict[str, tuple[Table, NDArray[np.intp]]] = {}
    chosen = _choose_outputs(given, stores)
    results = {*chosen, *(name for store in stores if isinstance(store, Columns) for name in store.used)}
    for name, (store, source, shaping) in chosen.items():
        positions = np.arange(count)
        if store is not design and (output_file or store is outside):
            positions, column = pair_runs(design.labels, source.labels, store.place, results)
            design.id = design.id or (None if column in claimed else column)
            paired |= {store.place: (source.labels.table, positions)} if source.labels.table else {}
        outputs[name] = ImportedOutput(name, source, positions, store.place, shaping)
    typical = np.column_stack([one.typical() for one in outputs.values()])
    runs = Runs(design, outputs, {}, typical, np.arange(count))
    tables = [*paired.values(), (design.table, np.arange(count))]
    if data.status and not training:
        in_files = [name for store in stores if isinstance(store, RunFiles) for name in store.known]
        in_tables = [name for table, _ in tables for name in table.frame]
        select([data.status], in_tables + in_files, "status", design.table.path)
    for table, at in tables:
        ignored = [name for item in data.ignore for name in matches(item, list(table.frame))]
        has_output = np.isin(np.arange(len(table.frame)), at[runs.has_output])
        spoken_for = {*results, *named_columns(chosen, table), *claimed, *ignored}
        statuses = status_columns(table, data, spoken_for, has_output)
        if table is not design.table and not statuses and not data.status:
            doubt_unread_labels(table, {*spoken_for, *design.names}, has_output)
        for column, success in statuses.items():
            reasons = failures(table, column, success, has_output, is_guessed=not data.status)
            runs.failed |= {row: reasons[place] for row, place in enumerate(at.tolist()) if place in reasons}
            design.used |= {column} & set(design.names)
    typical[list(runs.failed)] = np.nan
    return runs


def named_columns(names: Iterable[str], table: Table) -> list[str]:
    """The columns that are named outright, and not through a pattern."""
    return [column for name in names if (column := find(name, list(table.frame)))]


def _open_stores(
    given: ExistingRuns, table: Table, data: Data, files: ExitStack, training: Runs | None
) -> tuple[Columns, list[Store], list[str]]:
    """The design, the places to look for outputs, and the columns that the user made inputs."""
    path, output_file = table.path, data.output_file
    # Such a column is an input, though it be called "case" or "status".
    claimed = named_columns([*given.inputs, *(data.inputs or ())], table)
    stores: list[Store] = []
    run = None if output_file else repeated_run(table, data.id)
    if run and run not in claimed and holds_histories(table, run, data, claimed):
        stores.append(histories := LongTable(table, run, data.coordinate))
        table = histories.by_run
        histories.names = [name for name in histories.names if name not in table.frame]
    count = len(table.frame)
    design = Columns(table, data, count, is_design=True, not_ids=claimed)
    if data.id and not training:
        select([data.id], design.names, "id", table.path)
    if output_file and is_pattern(given.folder, output_file):
        return design, [RunFiles(run_files(given.folder, output_file), output_file, data), design], claimed
    if output_file:
        return design, [_open_store(locate(given.folder, output_file), count, data, files), design], claimed
    if (
        training
        and given.data.output_file
        and not any(matches(name, design.names) for name in training.outputs)
    ):
        raise GaspError(f"Say where the outputs of the test runs are, with {option('test_output_file')}.")
    has_all = all(matches(name, design.names) for name in given.stored_names)
    if not has_all and (kind := format_of(path)) not in SHEETS:
        arrays = open_arrays(path, kind, files)
        parts = [in_group(arrays, data.sheet, path), *[arrays] * (data.sheet is not None)]
        stores += [Variables(part, path, count, data) for part in parts]
    return design, [design, *stores], claimed


def _open_store(path: Path, runs: int, data: Data, files: ExitStack) -> Store:
    """A file that holds the outputs of all the runs. `files` closes it."""
    if (kind := format_of(path)) not in (*SHEETS, "json"):
        arrays = in_group(open_arrays(path, kind, files), data.output_sheet, path)
        if not is_data_frame(arrays) and not _names_columns(arrays, data.outputs):
            return Variables(arrays, path, runs, data)
    table = load_table(path, data.output_options, runs=runs)
    if len(table.frame) >= 1.5 * runs and (run := repeated_run(table, data.id)):
        return LongTable(table, run, data.coordinate)
    if not table.has_names and len(data.outputs) == table.frame.shape[1] > 1:
        notice(f"{path.name} has no header, so its columns are taken as {listed(data.outputs)}.")
        table.require(table.flaws)
        table.frame = table.frame.set_axis(list(data.outputs), axis=1)
    return Columns(table, data, runs)


def _names_columns(arrays: Arrays, outputs: Iterable[str]) -> bool:
    """Whether the outputs are labelled columns of a matrix, as in R."""
    labels = [array[array.dims[1]] for array in arrays.values() if array.ndim == 2]
    columns = [name for one in labels if one.dtype.kind in "OSU" for name in texts(one.values)]
    return any(matches(name, columns) and not matches(name, list(filter(None, arrays))) for name in outputs)


def _choose_outputs(given: ExistingRuns, stores: list[Store]) -> dict[str, tuple[Store, Source, Shaping]]:
    data, chosen = given.data, {}
    place = " or ".join(dict.fromkeys(store.place for store in stores))
    renamed = given.renamed
    for item in dict.fromkeys([*data.outputs, *renamed]):
        wanted = renamed.get(item, item)
        for store in stores:
            if found := matches(wanted, spare := store.candidates(wanted)):
                for name, stored in {item if find(wanted, spare) else one: one for one in found}.items():
                    shaping = given.shaping(name, store)
                    chosen[name] = store, store.source(stored, name, shaping), shaping
                break
        else:
            store, shaping = stores[0], given.shaping(item, stores[0])
            whole = store.whole(item, shaping) if len(data.outputs) == 1 and "*" not in wanted else None
            if whole is None:
                select([wanted], [name for store in stores for name in store.names], "outputs", place)
                raise GaspError(
                    f"{option('outputs')} names {wanted!r}, which fits only columns that are set aside."
                )
            chosen[item] = store, whole, shaping
    for name, wanted_columns in data.fields.items():
        tables = [store for store in stores if isinstance(store, Columns)]
        table = next((store for store in tables if matches(wanted_columns[0], store.names)), tables[0])
        if name in chosen:
            raise GaspError(f"{name!r} is both an output and a field. Give the field another name.")
        select(wanted_columns, table.names, "fields", table.place)
        columns = [column for item in wanted_columns for column in matches(item, table.candidates(item))]
        shaping = given.shaping(name, table)
        chosen[name] = table, table.field(name, list(dict.fromkeys(columns)), shaping), shaping
    return chosen
