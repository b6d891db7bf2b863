"""Excel's old xls, and the ods of LibreOffice."""

import io
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.parsers import expat

from gasp.errors import GaspError
from gasp.io.formats.detect import FileFormat, library
from gasp.io.limits import check_cells


def open_book(content: bytes, path: Path, kind: FileFormat) -> tuple[dict[str, bool], Callable[[str], Any]]:
    """Whether each sheet is shown, and the function that gives a sheet's cells."""
    calamine = library("python_calamine", "spreadsheets", path)
    if kind == "ods":
        _check_extent(content, path)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    except calamine.CalamineError as error:
        raise GaspError(
            f"{path} is damaged, or is a workbook with a password ({error}). Save it as plain xlsx or CSV."
        ) from error

    def cells(title: str) -> list[list[Any]]:
        sheet = book.get_sheet_by_name(title)
        check_cells((sheet.total_height + 1) * (sheet.total_width + 1), path)
        return sheet.to_python(skip_empty_area=False)

    visible = calamine.SheetVisibleEnum.Visible
    return {sheet.name: sheet.visible == visible for sheet in book.sheets_metadata}, cells


def _check_extent(content: bytes, path: Path) -> None:
    """An ods stores a run of like cells or rows once, and the library lays them all out."""
    rows = columns = widest = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal rows, columns, widest
        if tag == "table:table":
            rows = widest = 0
        elif tag == "table:table-row":
            rows, columns = rows + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            columns += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                widest = max(widest, columns)
                check_cells(rows * widest, path)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with zipfile.ZipFile(io.BytesIO(content)).open("content.xml") as file:
        parser.ParseFile(file)
