"""From a workbook to rows of cells."""

import io
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from gasp.errors import GaspError, suggestion
from gasp.io.formats import spreadsheets
from gasp.io.formats.detect import FileFormat, damage_named
from gasp.io.limits import check_cells, check_unpacked
from gasp.io.notices import notice
from gasp.io.tables.numbers import Exact, is_number
from gasp.io.tables.options import option
from gasp.io.tables.rows import CellRows, Row

Cells = Callable[[str], Iterable[Sequence[Any]]]


def read_workbook(
    content: bytes, path: Path, kind: FileFormat, sheet: str | int | None, key: str
) -> CellRows:
    """The chosen sheet, or the only one that holds a table. `key` is the option that chooses."""
    with damage_named(path, f"an {kind} workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        if kind != "xls":
            check_unpacked(
                sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()), path
            )
        shown, cells = _open_xlsx(content) if kind == "xlsx" else spreadsheets.open_book(content, path, kind)
        title, rows = _choose(shown, cells, path, sheet, key)
        has_blanks = len({tuple(map(bool, row.cells)) for row in rows}) > 1 or any(
            "" in row.cells for row in rows[:1]
        )
        if kind == "xlsx" and has_blanks:
            _refuse_uncomputed(_open_xlsx(content, computed=False)[1](title), rows, path)
    comments = [row for row in rows if row.cells[0].startswith("# ")]
    skipped = {row.line for row in comments}
    return CellRows(
        [row for row in rows if row.line not in skipped],
        [Row(row.line, [row.cells[0][2:], *row.cells[1:]]) for row in comments],
    )


def _open_xlsx(content: bytes, computed: bool = True) -> tuple[dict[str, bool], Cells]:
    """Whether each sheet is shown, and the function that gives a sheet's cells."""
    import openpyxl  # slow to import, and most tables are text

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)

    def cells(title: str) -> Iterator[Sequence[Any]]:
        book[title].reset_dimensions()  # the recorded size may count formatted cells, or be wrong
        return book[title].iter_rows(values_only=True)

    return {page.title: page.sheet_state == "visible" for page in book.worksheets}, cells


def _choose(
    shown: dict[str, bool], cells: Cells, path: Path, wanted: str | int | None, key: str
) -> tuple[str, list[Row]]:
    if wanted is not None:
        title = chosen_sheet(list(shown), wanted, path)
        return title, _rows(cells(title), path)
    visible = {title: _rows(cells(title), path) for title in shown if shown[title]}
    filled = [title for title, rows in visible.items() if rows]
    tables = [title for title in filled if _holds_table(visible[title])] or filled or list(visible)[:1]
    if len(tables) > 1:
        raise GaspError(
            f"{path} has tables on the sheets {', '.join(tables)}. Choose one with {option(key)}."
        )
    if len(filled) > 1:
        notice(f"{path.name}: the sheet {tables[0]!r} was read. To read another, set {option(key)}.")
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
    if isinstance(value, int | float):
        return Exact(repr(value))
    return (
        "" if value is None else unicodedata.normalize("NFC", str(value)).strip(" \t\r\n\u00a0\u200b\ufeff")
    )


def _refuse_uncomputed(page: Iterable[Sequence[Any]], rows: list[Row], path: Path) -> None:
    """A workbook that a script wrote holds formulas without their values, which would pass for blanks."""
    values = {row.line: row.cells for row in rows}
    for line, formulas in enumerate(page, 1):
        for column, formula in enumerate(formulas):
            blank = not any(values.get(line, [])[column : column + 1])
            if blank and str(formula).startswith("=") and '""' not in formula:
                raise GaspError(
                    f"{path}, row {line}: the formula {formula} has no stored value. "
                    "Open the workbook in a spreadsheet and save it."
                )
