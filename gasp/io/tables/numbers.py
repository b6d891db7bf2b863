"""Numbers as programs, spreadsheets and people write them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.io.fortran import with_exponent
from gasp.io.masking import is_among
from gasp.io.notices import notice
from gasp.io.tables.options import option


class Exact(str):
    """A number that a workbook stored as one, so that no decimal mark is in question."""


_ABSENT = re.compile(r"|NA|N/A|NaN|nan|<NA>|#(N/A|NV|[A-Z/0]+[!?])")
# These may be labels, as "none" is, so they mean no value only among numbers.
_NO_NUMBER = re.compile(
    r"|n[./]?a\.?|<na>|n\.d\.|[-+]?(nanq?|qnan|nan\(\w*\)|1\.#(ind|qnan|snan)\d*)|null|none|nil|missing"
    r"|[-–—.?]+|\*+|#+|#(n/a|nv|[a-z/0]+[!?])|\\n",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_PLAIN = re.compile(r"[^-+.,eE0-9\n]")
_MARKED = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
        rf"([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in [(".", ","), (",", ".")]
}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r'^="(.*)"$|^\'(?=[-+\d.])|\s+#.*$', r"\1"),  # text in a spreadsheet's ways; a trailing comment
        (r"^np\.\w+\((.*)\)$|^\[\s*([^\s,]*)\s*\]$", r"\1\2"),  # NumPy values that were printed
        (r"[−–]", "-"),
        (r"\s", " "),
        (r"^\((\d[\d., ]*)\)$|^(\d[\d.,]*)-$", r"-\1\2"),  # accountants' negatives
        (r"^([-+]?) ?[$€£¥]? ?(?=[-\d.])| ?[$€£¥]$", r"\1"),
        (r"(?<=[\d.,])( ?[×x*·] ?10\^|\*\^)(?=[-+]?\d+$)", "e"),
    ]
]


def readings(cell: str) -> dict[str, str]:
    """The cell as Python writes a number, under each decimal mark that makes it one."""
    if isinstance(cell, Exact):
        return {".": cell, ",": cell}
    text = cell.lower()
    if not _PLAIN.fullmatch(text.replace(",", ".")):
        if len(text) > 80:
            return {}
        text = text.translate(_FULL_WIDTH)
        if infinite := re.fullmatch(r"([-+]?)(inf|infinity|∞|1\.#inf\d*)", text):
            return dict.fromkeys(".,", infinite[1] + "inf")
        for pattern, replacement in _REWRITES:
            text = pattern.sub(replacement, text)
        text = with_exponent(text, least_decimals=3)  # 0.5-100 may be a label
        if text.endswith("%") and "e" not in text:
            text = text[:-1].rstrip() + "e-2"
    return {
        mark: re.sub(rf"[^-+e\d{mark}]", "", text).replace(",", ".")
        for mark, pattern in _MARKED.items()
        if pattern.fullmatch(text) and not (mark == "," and text.count(",") > 1)
    }


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or readings(cell))


def is_text(cell: str) -> bool:
    """True unless the cell is a number or stands for a missing one."""
    return not (_NO_NUMBER.fullmatch(cell) or is_number(cell))


def marker_numbers(missing: Sequence[str] | None) -> list[float]:
    """The numbers among the values that the user has said mean "no result"."""
    return [float(text) for cell in missing or () if (text := readings(cell).get("."))]


def numbers_in(column: "pd.Series[Any]") -> NDArray[np.float64]:
    """A column of a table as floats, with NaN for any text."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return np.array([float(cell) if _PLAIN.fullmatch(str(cell)) else np.nan for cell in column])


class NumberReader:
    """Converts a table's columns, settling cells such as 1,234 from the rest of the table."""

    def __init__(
        self, columns: Sequence[Sequence[str]], decimal: str | None, missing: Sequence[str], semicolons: bool
    ) -> None:
        self._columns, self._decimal, self._semicolons = columns, decimal, semicolons
        self._missing = set(missing)
        self._missing_numbers = marker_numbers(missing)
        self._all_marks: set[str] | None = None
        # Points alone are decimal points, except where semicolons hint at a country that groups with them.
        self._points_only = not semicolons and not any("," in "".join(cells) for cells in columns)

    def column(self, index: int, where: Callable[[int], str]) -> NDArray[Any]:
        """Integers, floats with NaN, or text with None. `where` describes a row, for messages."""
        cells = self._columns[index]
        joined = "\n".join(cells)
        for mark, other in [(".", ","), (",", ".")]:  # most columns are this plain, and go at NumPy's speed
            if (
                other not in joined
                and not _NOT_PLAIN.search(joined)
                and self._is_decimal(mark, cells, joined)
            ):
                with suppress(ValueError):
                    return self._typed([cell.replace(",", ".") for cell in cells] if mark == "," else cells)
        found = [{} if cell in self._missing else readings(cell) for cell in cells]
        if not any(found) and any(is_text(cell) or cell.isalpha() for cell in cells):
            return self._labels(cells)
        mark = self._mark(cells, found, where)
        numbers = [
            self._choose(cell, ways, mark, where, row)
            for row, (cell, ways) in enumerate(zip(cells, found, strict=True))
        ]
        if percent := [row for row, cell in enumerate(cells) if cell.endswith("%") and numbers[row]]:
            notice(f"{where(percent[0])}: percentages are read as fractions, so 5% is 0.05.")
        if any(
            not number and is_text(cell) and cell not in self._missing
            for number, cell in zip(numbers, cells, strict=True)
        ):
            return self._labels([number or cell for number, cell in zip(numbers, cells, strict=True)])
        return self._typed([number or "nan" for number in numbers])

    def _is_decimal(self, mark: str, cells: Sequence[str], joined: str) -> bool:
        if self._decimal or mark not in joined:
            return self._decimal in (mark, None)
        return self._points_only or any(set(readings(cell)) == {mark} for cell in cells)

    def _typed(self, numbers: Sequence[str]) -> NDArray[Any]:
        values = np.array(numbers, dtype=float)
        values[is_among(values, self._missing_numbers)] = np.nan
        whole = not re.search(r"[.eEn]", "".join(numbers)) and bool(np.all(np.abs(values) < 2.0**63))
        return np.array([int(number) for number in numbers], dtype=np.int64) if whole else values

    def _labels(self, cells: Sequence[str]) -> NDArray[Any]:
        def absent(cell: str) -> bool:
            listed = _PLAIN.fullmatch(cell) and is_among(np.array(float(cell)), self._missing_numbers)
            return bool(listed or cell in self._missing or _ABSENT.fullmatch(cell))

        return np.array([None if absent(cell) else str(cell) for cell in cells], dtype=object)

    @staticmethod
    def _marks(cells: Sequence[str]) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        marks: set[str] = set()
        for cell in cells:
            if ("," in cell and "," not in marks) or ("." in cell and "." not in marks):
                ways = readings(cell)
                marks |= set(ways) if len(ways) == 1 else set()
        return marks

    def _mark(self, cells: Sequence[str], found: list[dict[str, str]], where: Callable[[int], str]) -> str:
        doubtful = next((row for row, ways in enumerate(found) if len(set(ways.values())) > 1), None)
        if self._decimal or doubtful is None or self._points_only:
            return self._decimal or "."
        own = self._marks(cells)
        if not own and self._all_marks is None:
            self._all_marks = set().union(*map(self._marks, self._columns))
        cell, marks = cells[doubtful], own or self._all_marks or set()
        if not marks and not self._semicolons and "," not in cell:
            return "."
        if len(marks) != 1:
            raise GaspError(
                f"{where(doubtful)}: {cell!r} is {found[doubtful]['.']} with a decimal point and "
                f"{found[doubtful][',']} with a decimal comma. Set {option('decimal')} to point or comma."
            )
        (mark,) = marks
        if mark not in cell:
            notice(
                f"{where(doubtful)}: {cell!r} is read as {found[doubtful][mark]}, since other numbers have "
                f"{mark!r} as their decimal mark. If that is wrong, write all numbers alike."
            )
        return mark

    def _choose(
        self, cell: str, ways: dict[str, str], mark: str, where: Callable[[int], str], row: int
    ) -> str:
        if self._decimal and ways and mark not in ways:
            raise GaspError(f"{where(row)}: {cell!r} does not fit {option('decimal')}, which is {mark!r}.")
        return ways.get(mark) or next(iter(ways.values()), "")
