"""From an xlsx workbook to rows of cells."""

import io
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any

from gasp.errors import GaspError, suggestion
from gasp.io.tables.numbers import Exact, is_number
from gasp.io.tables.options import option
from gasp.io.tables.rows import CellRows, Row, refuse_large
from gasp.io.text import notice

MAX_UNPACKED_BYTES = 256 * 2**20


def read_workbook(content: bytes, path: Path, sheet: str | int | None, sheet_key: str) -> CellRows:
    """The chosen sheet, or the only one that holds a table. `sheet_key` is the option that chooses."""
    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > MAX_UNPACKED_BYTES
        ):
            limit = MAX_UNPACKED_BYTES // 2**20
            raise GaspError(f"{path} unpacks to more than the limit of {limit} MB. Save the sheet as CSV.")
        title, rows = _choose(_load(content, computed=True), path, sheet, sheet_key)
        if len({tuple(map(bool, row.cells)) for row in rows}) > 1 or any("" in row.cells for row in rows[:1]):
            _refuse_uncomputed(_load(content, computed=False)[title], rows, path)
    except GaspError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise GaspError(
            f"{path} is damaged or is not an xlsx workbook ({error}). Save the table as xlsx or CSV."
        ) from error
    comments = [row for row in rows if row.cells[0].startswith("# ")]
    skipped = {row.line for row in comments}
    return CellRows(
        [row for row in rows if row.line not in skipped],
        [Row(row.line, [row.cells[0][2:], *row.cells[1:]]) for row in comments],
    )


def _load(content: bytes, computed: bool) -> Any:
    import openpyxl  # slow to import, and most tables are text

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that we do not read
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)


def _choose(book: Any, path: Path, wanted: str | int | None, key: str) -> tuple[str, list[Row]]:
    titles = [page.title for page in book.worksheets]
    if wanted is not None:
        by_name = {title.strip().lower(): title for title in titles}
        by_place = {str(place): title for place, title in enumerate(titles, 1)}
        title = (by_place | by_name).get(str(wanted).strip().lower())
        if title is None:
            raise GaspError(
                f"{path} has no sheet {wanted!r}, only {', '.join(titles)}.{suggestion(str(wanted), titles)}"
            )
        return title, _rows(book[title], path)
    visible = {page.title: _rows(page, path) for page in book.worksheets if page.sheet_state == "visible"}
    filled = [title for title, rows in visible.items() if rows]
    tables = [title for title in filled if _holds_table(visible[title])] or filled or list(visible)[:1]
    if len(tables) > 1:
        raise GaspError(
            f"{path} has tables on the sheets {', '.join(tables)}. Choose one with {option(key)}."
        )
    if len(filled) > 1:
        notice(f"{path.name}: the sheet {tables[0]!r} was read. To read another, set {option(key)}.")
    return tables[0], visible[tables[0]]


def _holds_table(rows: list[Row]) -> bool:
    return sum(sum(map(bool, row.cells)) > 1 and any(map(is_number, row.cells)) for row in rows[:200]) > 1


def _rows(page: Any, path: Path) -> list[Row]:
    page.reset_dimensions()  # the recorded size may count formatted cells, or be wrong
    rows, count = [], 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for line, values in enumerate(page.iter_rows(values_only=True), 1):
            refuse_large(count := count + len(values), path)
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


def _refuse_uncomputed(page: Any, rows: list[Row], path: Path) -> None:
    """A workbook that a script wrote holds formulas without their values, which would pass for blanks."""
    page.reset_dimensions()
    values = {row.line: row.cells for row in rows}
    for line, formulas in enumerate(page.iter_rows(values_only=True), 1):
        for column, formula in enumerate(formulas):
            blank = not any(values.get(line, [])[column : column + 1])
            if blank and str(formula).startswith("=") and '""' not in formula:
                raise GaspError(
                    f"{path}, row {line}: the formula {formula} has no stored value. "
                    "Open the workbook in a spreadsheet and save it."
                )
