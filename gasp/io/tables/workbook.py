"""From a workbook to rows of cells."""

import io
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from gasp.errors import GaspError, suggestion
from gasp.io.atomic import atomic_path
from gasp.io.formats import spreadsheets
from gasp.io.formats.detect import FileFormat, damage_named
from gasp.io.limits import check_cells, check_unpacked
from gasp.io.notices import notice
from gasp.io.tables.numbers import Exact, Uncomputed, is_number
from gasp.io.tables.options import TableOptions
from gasp.io.tables.rows import CellRows, Row

_BLANKS = " \t\r\n\u00a0\u200b\ufeff"
Cells = Callable[[str], Iterable[Sequence[Any]]]


def read_workbook(content: bytes, path: Path, kind: FileFormat, options: TableOptions) -> CellRows:
    """The chosen sheet, or the only one that holds a table."""
    with damage_named(path, f"an {kind} workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        parts = [] if kind == "xls" else zipfile.ZipFile(io.BytesIO(content)).infolist()
        check_unpacked(sum(part.file_size for part in parts), path)
        shown, cells = _open_xlsx(content) if kind == "xlsx" else spreadsheets.open_book(content, path, kind)
        title, rows = _choose(shown, cells, path, options)
        fillings = {tuple(map(bool, row.cells)) for row in rows}
        if kind == "xlsx" and (len(fillings) > 1 or not all(map(all, fillings))):
            _mark_uncomputed(_open_xlsx(content, computed=False)[1](title), rows)
    comments = [Row(line, [first[2:], *rest]) for line, (first, *rest) in rows if first.startswith("# ")]
    return CellRows([row for row in rows if not row.cells[0].startswith("# ")], comments)


def _open_xlsx(content: bytes, computed: bool = True) -> tuple[dict[str, bool], Cells]:
    """Whether each sheet is shown, and the function that gives a sheet's cells."""
    import openpyxl  # slow to import, and most tables are text

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)

    def cells(title: str) -> Iterator[Sequence[Any]]:
        book[title].reset_dimensions()  # the recorded size may count formatted cells, or be wrong
        return book[title].iter_rows(values_only=True)

    return {page.title: page.sheet_state == "visible" for page in book.worksheets}, cells


def _choose(shown: dict[str, bool], cells: Cells, path: Path, options: TableOptions) -> tuple[str, list[Row]]:
    if options.sheet is not None:
        title = chosen_sheet(list(shown), options.sheet, path)
        return title, _rows(cells(title), path)
    visible = {title: _rows(cells(title), path) for title in shown if shown[title]}
    filled = [title for title, rows in visible.items() if rows]
    tables = [title for title in filled if _holds_table(visible[title])] or filled or list(visible)[:1]
    if len(tables) > 1:
        raise GaspError(
            f"{path} has tables on the sheets {', '.join(tables)}. Choose one with {options.sheet_option}."
        )
    if len(filled) > 1:
        notice(f"{path.name}: the sheet {tables[0]!r} was read. To read another, set {options.sheet_option}.")
    return tables[0], visible[tables[0]]


def chosen_sheet(titles: list[str], wanted: str | int, path: Path) -> str:
    by_name = {title.strip().lower(): title for title in titles}
    by_place = {str(place): title for place, title in enumerate(titles, 1)}
    if (title := (by_place | by_name).get(str(wanted).strip().lower())) is None:
        raise GaspError(
            f"{path} has no sheet {wanted!r}, only {', '.join(titles)}.{suggestion(str(wanted), titles)}"
        )
    return title


def _holds_table(rows: list[Row]) -> bool:
    return sum(sum(map(bool, row.cells)) > 1 and any(map(is_number, row.cells)) for row in rows[:200]) > 1


def _rows(page: Iterable[Sequence[Any]], path: Path) -> list[Row]:
    rows, count = [], 0
    for line, values in enumerate(page, 1):
        check_cells(count := count + len(values), path)
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):  # xls and ods store whole numbers as floats too
        return Exact(repr(value).removesuffix(".0"))
    return unicodedata.normalize("NFC", "" if value is None else str(value)).strip(_BLANKS)


def _mark_uncomputed(page: Iterable[Sequence[Any]], rows: list[Row]) -> None:
    """A workbook that a script wrote holds formulas without their values, which would pass for blanks."""
    by_line = {row.line: row.cells for row in rows}
    for line, formulas in enumerate(page, 1):
        for column, formula in enumerate(map(str, formulas)):
            if formula.startswith("=") and '""' not in formula:
                cells = by_line.setdefault(line, [])
                cells += [""] * (column + 1 - len(cells))
                cells[column] = cells[column] or Uncomputed(formula)
    rows[:] = [Row(*row) for row in sorted(by_line.items())]


def write_workbook(frame: pd.DataFrame, path: Path) -> None:
    if len(frame) >= 2**20 or frame.shape[1] > 2**14:
        raise GaspError(
            f"A sheet holds 1,048,576 rows of 16,384 cells, too few for {path}. Write a .csv file."
        )
    with atomic_path(path) as draft, draft.open("wb") as file, pd.ExcelWriter(file, "openpyxl") as book:
        frame.replace(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", regex=True).to_excel(book, index=False)
        for cell in chain.from_iterable(book.book.active):
            if cell.data_type in ("f", "e"):  # text that looks like a formula or an error stays text
                cell.data_type = "s"
