"""The one reader of tables, and the one writer."""

import csv
import re
from collections.abc import Collection
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from gasp.errors import GaspError
from gasp.io import limits
from gasp.io.atomic import atomic_path
from gasp.io.formats.arrays import open_arrays
from gasp.io.formats.detect import SHEETS, FileFormat, format_of
from gasp.io.notices import doubt, notice
from gasp.io.tables.columns import Table, split_unit
from gasp.io.tables.from_arrays import table_of
from gasp.io.tables.header import ID_NAME, Layout
from gasp.io.tables.numbers import NumberReader, any_reading, is_number, is_text
from gasp.io.tables.options import TableOptions, option
from gasp.io.tables.rows import ALIGNED, CellRows, Row, seems_cut_off, split_text
from gasp.io.tables.workbook import read_workbook, write_workbook
from gasp.io.text import decode, read_bytes
from gasp.phrases import listed

_FORMULA = re.compile(r"'*\s*[-=+@]|'*[\t\r]")
_CODE = re.compile(r"(?m)^(0\d+|\d{16,})$")
_ROW_NAMES = re.compile(r"|Unnamed: 0(\.\d)?|\.\.\.1")
_FAILURE = re.compile(r"(?i)fail|crash|error|diverg|abort|killed|timeout")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|sd|std|stdev)\W*")


def load_table(
    path: str | Path,
    options: TableOptions | None = None,
    *,
    runs: int | None = None,
    fields: Collection[str] = (),
) -> Table:
    """Read a table of any format as it was saved. Whatever was guessed is told in a GaspWarning.

    A column of numbers is int64 or float64, with NaN for missing values. A column with any other text is
    text; `numbers_in` gives its numbers. One that cannot be read is blank, so `require` those that are used.

    Given the number of `runs`, the header may be all numbers or absent. In a file of arrays, those that
    `fields` names are not made into columns.
    """
    path, options = Path(path), options or TableOptions()
    if (kind := format_of(path)) == "json":
        raise GaspError(f"{path} is JSON, which is read only for one run's outputs. Save the table as CSV.")
    if kind in SHEETS:
        table = _of_sheet(_read_sheet(path, kind, options), path, options, runs)
    else:
        with ExitStack() as files:
            table = table_of(open_arrays(path, kind, files), path, options, fields)
    if options.names and tuple(table.frame) != options.names:
        height, width = table.frame.shape
        if len(options.names) not in (width, height if height < width else width):
            raise GaspError(f"{path} has {width} columns, but {option('names')} gives {len(options.names)}.")
        table = table if len(options.names) == width else table.turned()
        table.frame, table.units = table.frame.set_axis(list(options.names), axis=1), {}
    for flaw in dict.fromkeys(table.flaws.values()):
        notice(f"{flaw} Until then, the column is left out.")
    return table


def _of_sheet(sheet: CellRows, path: Path, options: TableOptions, runs: int | None) -> Table:
    if not sheet.rows:
        raise GaspError(f"{path} is empty.")
    layout = Layout(sheet, path, options, runs)
    body = _data_rows(layout, sheet, path)
    if seems_cut_off(body, sheet):
        doubt(
            f"{path} seems cut off in its last line, whose last number may have lost digits. Remove that "
            "line, or end it with a line break if it is whole."
        )
    columns = _columns(layout, body, sheet, path, options)
    names, row_names = _name_columns(layout, columns, path, options)
    table = Table(path, pd.DataFrame(), [row.line for row in body], row_names=row_names)
    table.has_names = bool(layout.names or options.names)
    reader = NumberReader([columns[place] for place in names], options, sheet.separator == ";")
    if options.decimal and len(reader.marks - {options.decimal}) == len(reader.marks) == 1:
        notice(f"{path.name} has the decimal mark {min(reader.marks)!r}, whatever {option('decimal')} says.")
    values: dict[str, Any] = {}

    def where(name: str, row: int) -> str:
        return f"{path.name}, line {body[row].line}, column {name!r}"

    for place, name in names.items():
        if name in values:
            flaw = f"{path} has more than one column called {name}. Rename them{options.or_set('names')}."
            table.flaws |= dict.fromkeys([name, name := f"{name} (column {place + 1})"], flaw)
        try:
            cells = reader.column(columns[place], partial(where, name))
            values[name] = [cell and _unguard(cell) for cell in cells] if cells.dtype == object else cells
        except GaspError as error:
            table.flaws[name], values[name] = str(error), None
        if unit := _unit(name, layout.units[place : place + 1]):
            table.units[name] = unit
        if _holds_codes(name, columns[place]):
            table.codes[name] = columns[place]
    table.frame = pd.DataFrame(values | dict.fromkeys(table.flaws, np.full(len(body), np.nan)))
    return table


def _holds_codes(name: str, cells: tuple[str, ...]) -> bool:
    """Whether a column would not come back from its numbers, as the id 007 or 1.10 would not."""
    return bool(_CODE.search("\n".join(cells)) or (ID_NAME.fullmatch(name) and not "".join(cells).isdigit()))


def _read_sheet(path: Path, kind: FileFormat, options: TableOptions) -> CellRows:
    content = read_bytes(path, limits.MAX_BYTES, limits.FOR_LARGE_FILES)
    if kind != "text":
        return read_workbook(content, path, kind, options)
    return split_text(decode(content, path, options.encoding, f"Set {option('encoding')}."), path, options)


def _data_rows(layout: Layout, sheet: CellRows, path: Path) -> list[Row]:
    """The body without repeats of the header, as in joined files, and without notes and totals below it."""
    headings = {tuple(filter(None, cells)) for cells in (layout.names, layout.units)}
    body, order, names = list[Row](), list[int](), set(layout.names)
    for line, cells in layout.body:
        if len(cells) == len(names) == len(layout.names) and set(cells) == names:
            order = [cells.index(name) for name in layout.names]  # a joined file may have its own
        if order:  # a short row stays short, to be noticed
            moved = [cells[at] if at < len(cells) else "" for at in order] + cells[len(order) :]
            cells = moved if any(moved[len(cells) :]) else moved[: len(cells)]
        if tuple(filter(None, cells)) not in headings:
            body.append(Row(line, cells))
    if not body:
        raise GaspError(f"{path} has a header but no rows.")
    usual = mode(sum(map(bool, row.cells)) for row in body)
    dropped = list(layout.notes)
    while len(body) > 1 and (_is_note(body[-1], usual, sheet) or _is_summary(body)):
        dropped.append(body.pop().line)
    # Comments that look like runs were probably runs once.
    for line, cells in sheet.comments:
        is_as_wide = sheet.separator != ALIGNED and len(cells) == len(body[0].cells) > 1
        dropped += [line] * (sum(map(is_number, cells)) > (0 if is_as_wide else max(1, usual / 2)))
    if dropped:
        notice(f"{path.name}: left out as comments, notes or totals: line {listed(sorted(dropped))}.")
    return body


def _is_note(row: Row, usual: int, sheet: CellRows) -> bool:
    filled = list(filter(None, row.cells))
    if sheet.separator == ALIGNED:
        return len(filled) != usual and sum(map(is_text, filled)) > len(filled) / 2
    lone_text = len(filled) == 1 < usual and is_text(filled[0]) and not re.fullmatch(r"\S*\d", filled[0])
    return lone_text or (len(filled) < usual / 2 and all(map(is_text, filled)) and " " in filled[0])


def _is_summary(body: list[Row]) -> bool:
    """A last row labelled "Total" or the like among numbers, or that adds up or averages the others."""
    last = body[-1].cells
    label = next(at for at, cell in enumerate(last) if cell)
    above = [row.cells for row in body[:-1] if not _SUMMARY.fullmatch("".join(row.cells[label : label + 1]))]
    labelled = bool(_SUMMARY.fullmatch(last[label]))
    if labelled and above and not any(is_text(cell) for cells in above for cell in cells[label : label + 1]):
        return True
    numeric = [at for at, cell in enumerate(last[:50]) if is_number(cell)]
    if len(above) < 3 or not numeric or not (labelled or label > 0):
        return False
    values = np.array([[any_reading("".join(cells[at : at + 1])) for at in numeric] for cells in above])
    stated, sums = np.array([any_reading(last[at]) for at in numeric]), np.nansum(values, axis=0)
    means = sums / np.maximum(np.isfinite(values).sum(axis=0), 1)
    expected = means if re.match(r"(?i)mean|av", last[label]) else sums
    return bool(stated.any()) and np.allclose(stated, expected, rtol=1e-3, atol=0)


def _columns(
    layout: Layout, body: list[Row], sheet: CellRows, path: Path, options: TableOptions
) -> list[tuple[str, ...]]:
    """Short rows are padded where it is clear which cells they lack."""
    width = len(layout.names) or max(len(options.names or ()), mode(len(row.cells) for row in body))
    if sheet.separator is None:  # a workbook's cells cannot slip
        width = max(width, *(len(row.cells) for row in body))
    for line, cells in body:
        has_failed = _FAILURE.match(cells[-1])
        if any(cells[width:]) or (sheet.separator == ALIGNED and len(cells) < width and not has_failed):
            cause = (
                "Between spaces, write a missing value as NA and put text that holds spaces in quotes"
                if sheet.separator == ALIGNED
                else f"Put any cell that holds {sheet.separator!r} in quotes"
            )
            raise GaspError(
                f"{path}, line {line} has {len(cells)} cells, but the table has {width} columns. "
                f"{cause}{options.or_set('separator', 'header')}."
            )
    fullest = max(len(row.cells) - next(at for at, c in enumerate(reversed(row.cells)) if c) for row in body)
    if sheet.separator and (short := [row.line for row in body if len(row.cells) < fullest]):
        notice(f"{path.name}: too few cells on line {listed(short)}; the last columns are taken as missing.")
    return list(zip(*((cells + [""] * (width - len(cells)))[:width] for _, cells in body), strict=True))


def _name_columns(
    layout: Layout, columns: list[tuple[str, ...]], path: Path, options: TableOptions
) -> tuple[dict[int, str], list[str] | None]:
    """Each column's name by its place, and the row names that R or pandas put in front."""
    names = [_unguard(re.sub(r"^'([^'=+@-].*)'$", r"\1", name)).replace("\n", " ") for name in layout.names]
    names += [""] * (len(columns) - len(names))
    places = [at for at, name in enumerate(names) if name or any(columns[at])]
    row_names = None
    while layout.names and len(places) > 1 and _ROW_NAMES.fullmatch(names[places[0]]):
        cells = columns[places[0]]
        if not all(cell.isdigit() or is_text(cell) for cell in cells):
            if layout.is_short and not options.names:
                raise GaspError(
                    f"{path}: the first column has no name and holds no row names, so the header may have "
                    f"slipped. Name every column in the file{options.or_set('names')}."
                )
            break
        row_names, places = list(cells) if len(set(cells)) == len(cells) else None, places[1:]
        if row_names is None:
            notice(f"{path.name}: the first column has no name, and is left out as row names.")
    if options.names and len(options.names) == len(places):
        if layout.names:
            notice(f"{path.name}: {option('names')} replaces the header {listed(filter(None, names))}.")
        return dict(zip(places, options.names, strict=True)), row_names
    if layout.names and (unnamed := [f"column_{at + 1}" for at in places if not names[at]]):
        notice(f"{path.name}: columns with no name are called {listed(unnamed)}.")
    return {at: names[at] or f"column_{at + 1}" for at in places}, row_names


def _unit(name: str, below: list[str]) -> str:
    unit = re.sub(r"^[(\[{](.*)[)\]}]$", r"\1", _unguard("".join(below))) or split_unit(name)[1]
    return "" if re.fullmatch(r"(?i)[-–—]|units?:?|na|n/a|none", unit) else unit


def _guard(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell)
    return f"'{cell}" if is_formula and not re.fullmatch(r"-\d+\.?\d*(e[-+]?\d+)?", cell) else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else str(cell)


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write CSV, or the .tsv or .xlsx that the name asks for, atomically. A named index comes first."""
    frame = frame.reset_index() if any(frame.index.names) else frame.copy(deep=False)
    if Path(path).suffix.lower() == ".xlsx":
        return write_workbook(frame, Path(path))
    names = [_guard(str(name)) for name in frame.columns]
    frame.columns = pd.RangeIndex(len(names))
    texts = [at for at, dtype in enumerate(frame.dtypes) if not pd.api.types.is_numeric_dtype(dtype)]
    for at in texts:
        frame[at] = frame[at].astype(object).map(_guard)
    # Quote all text if any could pass for a comment, or be split where the separator is not a comma.
    awkward = any(
        re.search(r"^\s*[#%!/*]|[;\t|\r]", str(cell))
        for cells in [names, *(frame[at].unique() for at in texts)]
        for cell in cells
    )
    quoting: Any = csv.QUOTE_NONNUMERIC if awkward else csv.QUOTE_MINIMAL
    separator = "\t" if ".tsv" in Path(path).suffixes[-2:] else ","
    with atomic_path(path) as draft:
        frame.to_csv(draft, sep=separator, header=names, index=False, quoting=quoting, lineterminator="\n")
