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
from gasp.io.tables.options import TableOptions, option


class Uncomputed(str):
    """A formula whose value a workbook did not store, as when a script wrote it."""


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


def any_reading(cell: str) -> float:
    return float(next(iter(readings(cell).values()), "nan"))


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

    def __init__(self, columns: Sequence[Sequence[str]], options: TableOptions, semicolons: bool) -> None:
        self._given, self._semicolons = options.decimal, semicolons
        self._missing, self._missing_numbers = set(options.missing or ()), marker_numbers(options.missing)
        # Points alone are decimal points, except where semicolons hint at a country that groups with them.
        self._is_plain = not (semicolons or self._given or any("," in "".join(cells) for cells in columns))
        self.marks = {"."} if self._is_plain else set().union(*map(_proven_marks, columns))

    def column(self, cells: Sequence[str], where: Callable[[int], str]) -> NDArray[Any]:
        """Integers, floats with NaN, or text with None. `where` describes a row, for messages."""
        joined = "\n".join(cells)
        if "=" in joined and (formulas := [at for at, cell in enumerate(cells) if type(cell) is Uncomputed]):
            remedy = "Open the workbook in a spreadsheet and save it."
            raise GaspError(f"{where(formulas[0])}: {cells[formulas[0]]} has no stored value. {remedy}")
        mark = "." if self._is_plain else self._mark(cells, where)
        # Most columns are this plain, and go at NumPy's speed.
        if not re.search(rf"[^-+{mark}eE0-9\n]", joined):
            with suppress(ValueError):
                return self._typed([cell.replace(",", ".") for cell in cells] if mark == "," else cells)
        found = [{} if cell in self._missing else readings(cell) for cell in cells]
        if self._given == mark and (
            odd := [at for at, ways in enumerate(found) if ways and mark not in ways]
        ):
            raise GaspError(f"{where(odd[0])}: {cells[odd[0]]!r} does not fit {option('decimal')}, {mark!r}.")
        numbers = [ways.get(mark) or next(iter(ways.values()), "") for ways in found]
        if percent := [row for row, cell in enumerate(cells) if cell.endswith("%") and numbers[row]]:
            notice(f"{where(percent[0])}: percentages are read as fractions, so 5% is 0.05.")
        pairs = list(zip(numbers, cells, strict=True))
        words = {cell for number, cell in pairs if not number} - self._missing
        if any(
            is_text(word) or (word.isalpha() and not any(found))
            for word in words
            if not _ABSENT.fullmatch(word)
        ):
            return self._labels([number or cell for number, cell in pairs])
        return self._typed([number or "nan" for number in numbers])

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

    def _mark(self, cells: Sequence[str], where: Callable[[int], str]) -> str:
        """The mark that the column's own numbers prove, or else the table's."""
        if self._given and self.marks in (set(), {self._given}, {".", ","}):
            return self._given
        own, signs = _proven_marks(cells), set(filter("".join(cells).__contains__, ".,"))
        if not signs:
            return "."
        # The option holds for all the files of a study, and may have been set for another.
        if len(signs) == 1 and (own or self._given):
            return min(own or signs)
        marks = own or self.marks
        in_doubt = ((row, readings(cell)) for row, cell in enumerate(cells) if cell not in self._missing)
        in_doubt = (one for one in in_doubt if len(set(one[1].values())) > 1)
        row, ways = next(in_doubt, (0, {}))
        if not ways or not (marks or self._semicolons or "," in cells[row]):
            return max(marks, default=".")
        if len(marks) != 1:
            raise GaspError(
                f"{where(row)}: {cells[row]!r} is {ways['.']} with a decimal point and {ways[',']} with a "
                f"decimal comma. Set {option('decimal')} to point or comma."
            )
        (mark,) = marks
        if mark not in cells[row]:
            notice(
                f"{where(row)}: {cells[row]!r} is read as {ways[mark]}, since other numbers have {mark!r} as "
                "their decimal mark. If that is wrong, write all numbers alike."
            )
        return mark


def _proven_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks: set[str] = set()
    for sign in filter("".join(cells).__contains__, ".,"):
        proofs = (ways for cell in cells if sign in cell and len(ways := readings(cell)) == 1)
        marks.update(next(proofs, ()))
    return marks
