"""Telling a table's names, units and data from the titles and notes around them."""

import re
from itertools import dropwhile, pairwise
from pathlib import Path
from statistics import fmean, multimode

from gasp.errors import GaspError
from gasp.io.notices import notice
from gasp.io.tables.numbers import any_reading, is_number, is_text
from gasp.io.tables.options import TableOptions, option
from gasp.io.tables.rows import ALIGNED, CellRows, Row

ID_NAME = re.compile(
    r"(?i)[\[%]?((run|case|sample|sim|simulation|job|member|ens|ensemble|exp|experiment|trial|reali[sz]ation|row"
    r"|obs|eval)[ ._-]?(id|no\.?|nr\.?|num|number|index|idx|name|label|#)?|id|uuid|index|idx|no\.|nr\.?|#"
    r"|level_0|real_name|input_run_id)\]?"
)
_UNIT = re.compile(
    r"|[-–—1]|[(\[{].*|.*[/^%°²³·*].*|(?i:units?:?|none|na|unitless|dimensionless|counts?|fraction|ratio|percent"
    r"|(kilo|milli|centi)?(met(er|re)|gram|second|lit(er|re)|watt)s?|days?|years?|hours?|min|kelvin|deg\w*)"
    r"|([pnuµμmckMGT]?(m|g|s|t|l|L|Pa|N|J|W|Wh|V|A|K|Hz|mol|eV|bar|yr|rad|[oO]hm|Ω)|h|d|C|ft|in|lb|psi|ppm|dB"
    r"|rpm|USD|EUR)-?\d?([ .][a-zA-Z]{1,3}-?\d?)*"
)
_MAX_HEADING_ROWS = 1000
_SETTING_ROWS = 20


class Layout:
    """A sheet's `names`, which a table without a header lacks, its `units` and its `body`.

    The lower rows show which columns are used, and which hold numbers. The upper ones are judged by those.
    """

    def __init__(self, sheet: CellRows, path: Path, options: TableOptions, runs: int | None) -> None:
        """`runs`, where it is known, settles whether a first row of numbers is a header."""
        self._sheet, self._path, self._options = sheet, path, options
        lower = sheet.rows[len(sheet.rows) // 2 :]
        lower = [row for row in lower if sum(map(bool, row.cells)) > 1] or lower
        self._width = max(multimode(len(row.cells) for row in lower))
        sample = [row.cells for row in lower[:: len(lower) // 20 + 1]]
        # The ends of a wide table say enough about it.
        probed = sorted({*range(min(self._width, 100)), *range(max(self._width - 20, 0), self._width)})
        columns = {c: [cells[c] for cells in sample if c < len(cells) and cells[c]] for c in probed}
        self._used = [c for c, cells in columns.items() if cells]
        self._numeric = [
            c for c in self._used if sum(map(is_number, columns[c])) >= max(1, sum(map(is_text, columns[c])))
        ]
        self.body = list(dropwhile(lambda row: not self._starts_data(row.cells), sheet.rows)) or sheet.rows
        header = self._header(runs)
        self.names = self._widened(header.cells) if header else []
        #: Whether the header left out the first name, as R's does.
        self.is_short = bool(header and len(header.cells) < len(self.names))
        #: `notes` are the lines under the header that are neither data nor plainly units.
        self.units, self.notes = self._take_annotations(header) if header else ([], [])
        if self.is_short and sheet.separator == ",":
            notice(f"{path.name}: the header is a name short, so the first column is taken as row names.")

    def _header(self, runs: int | None) -> Row | None:
        sheet, path, options, first = self._sheet, self._path, self._options, self.body[0]
        if options.header is not None:
            header = next((row for row in sheet.rows + sheet.comments if row.line == options.header), None)
            if header is None and options.header:
                raise GaspError(f"{path} has no names on line {options.header}. Correct {option('header')}.")
            return header
        top = sheet.rows[:_MAX_HEADING_ROWS]
        for row in (row for row in top[:_SETTING_ROWS] if row.cells[0] == "[run number]"):  # NetLogo
            if all(map(is_number, filter(None, row.cells[1:]))):
                raise GaspError(f"{path} is BehaviorSpace's spreadsheet output. Give its table output.")
            return row
        if not self._numeric:
            return (
                None if options.names else next((row for row in top if self._filled(row.cells) == 1), top[0])
            )
        above = top[: next((at for at in range(len(top)) if self._opens_table(top, at)), None)]
        header = self._best([row for row in above if not self._has_numbers(self._widened(row.cells))])
        if header or options.names:
            return header
        # Names may stand beside coordinates, as in "x1, x2, 2000, 2001".
        if mixed := [row for row in above if self._filled(row.cells) == 1 and self._has_numbers(row.cells)]:
            return mixed[0]
        comments = [row for row in sheet.comments if row.line < first.line][-_MAX_HEADING_ROWS:]
        whole = [row for row in comments if self._filled(self._widened(row.cells)) == 1]
        if header := self._best([row for row in whole if not self._is_data(row.cells)], in_comments=True):
            notice(f"{path.name}: the column names were taken from the comment on line {header.line}.")
            return header
        if _holds_coordinate(self.body, runs):
            return first
        titles, remedy = sheet.rows[: -len(self.body)], options.or_set("names", "header", "separator")
        if titles and len(titles[-1].cells) > 1 and (runs is None or sheet.separator != ALIGNED):
            raise GaspError(
                f"{path}, line {first.line} has {len(first.cells)} cells, but the line above it has "
                f"{len(titles[-1].cells)}. Put names with spaces and numbers with commas in quotes{remedy}."
            )
        if runs is None:
            raise GaspError(f"{path} has no names above the numbers on line {first.line}. Add them{remedy}.")
        return None

    def _best(self, rows: list[Row], in_comments: bool = False) -> Row | None:
        """The row of names: the fullest that is not a row of units."""
        cells = {row.line: self._widened(row.cells) for row in rows}
        rows = [row for row in rows if self._filled(cells[row.line]) > 0.5 and any(map(is_text, row.cells))]
        whole = [row for row in rows if len(cells[row.line]) <= len(row.cells)]
        # Above a whole row, one that is a cell short is a title and not R's header.
        rows = whole if whole[-1:] == rows[-1:] else rows
        if len(rows) > 1 and _like_units(self._in_numeric(cells[rows[-1].line])):
            rows = rows[:-1]
        most = max((self._filled(cells[row.line]) for row in rows), default=0)
        last = [row for row in rows if self._filled(cells[row.line]) == most][-2:]
        if (
            len(last) < 2
            or last[0].line + 1 < last[1].line
            or in_comments
            or self._sheet.separator == ALIGNED
        ):
            return last[-1] if last else None
        terse = min(last, key=lambda row: len(re.findall("[ :]", "".join(row.cells))))
        remedy = f"If it is not, remove it{self._options.or_set('header')}."
        notice(f"{self._path.name}: line {terse.line} was taken as the header. {remedy}")
        return terse

    def _take_annotations(self, header: Row) -> tuple[list[str], list[int]]:
        """Start the body under the header and any rows of words, which give the units."""
        body = self.body = [row for row in self._sheet.rows if row.line > header.line]
        between = [row for row in self._sheet.comments if body and header.line < row.line < body[0].line]
        notes = {line: cells for line, cells in between if len(cells) == self._width and _like_units(cells)}
        notes = {line: cells for line, cells in notes.items() if not self._has_numbers(cells)}
        while len(body) > 1 and self._is_annotation(cells := self._widened(body[0].cells)):
            notes[body.pop(0).line] = cells
        units = next((cells for cells in notes.values() if _like_units(self._in_numeric(cells))), [])
        others = [line for line, cells in notes.items() if cells is not units]
        if len(others) == len(notes) == 1 and " " not in "".join(notes[others[0]]):
            units = notes[others[0]]
        # Between spaces, nothing says which units are blank.
        return units if len(units) == self._width or self._sheet.separator != ALIGNED else [], others

    def _widened(self, cells: list[str]) -> list[str]:
        """A heading as wide as the data, where its units stand apart or R left its first name out."""
        if self._sheet.separator == ALIGNED and len(cells) > self._width:
            joined = re.findall(r"[^\s(\[]\S*(?: [(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]", " ".join(cells))
            return joined if len(joined) == self._width else cells
        is_short = self._sheet.separator and len(cells) == self._width - 1 and len(cells) in self._used
        return ["", *cells] if is_short and all(cells) else cells

    def _in_numeric(self, cells: list[str]) -> list[str]:
        return [cells[c] for c in self._numeric if c < len(cells)]

    def _filled(self, cells: list[str]) -> float:
        """The share of the columns that a row fills. The first may go unnamed."""
        if self._sheet.separator == ALIGNED and len(cells) != self._width:
            return 0
        return fmean(c < len(cells) and bool(cells[c]) for c in self._used[1:] or self._used)

    def _has_numbers(self, cells: list[str]) -> bool:
        values = self._in_numeric(cells)
        numbers = {cell.strip("[]()") for cell in values if is_number(cell)}  # 1 is also a unit
        return bool(numbers) and not (numbers == {"1"} and any(map(is_text, values)) and _like_units(values))

    def _is_data(self, cells: list[str]) -> bool:
        has_words = any(map(is_text, self._in_numeric(cells)))
        return not has_words and self._filled(cells) > 0.5 and self._has_numbers(cells)

    def _starts_data(self, cells: list[str]) -> bool:
        values = self._in_numeric(cells)
        is_whole = self._has_numbers(cells) and self._filled(cells) == 1
        return is_whole or sum(map(is_number, values)) > sum(map(is_text, values))

    def _opens_table(self, rows: list[Row], at: int) -> bool:
        """Numbers of another width belong to a preamble if the table's own header follows."""
        whole = next((cells for _, cells in rows[at : at + _SETTING_ROWS] if len(cells) == self._width), [])
        return self._is_data(rows[at].cells) and not (whole and all(map(is_text, self._in_numeric(whole))))

    def _is_annotation(self, cells: list[str]) -> bool:
        values = self._in_numeric(cells)
        words = any(map(is_text, values)) or (len(values) > 1 and set(values) == {"-"})
        return words and not self._has_numbers(cells) and (len(values) > 1 or _like_units(values))


def _like_units(cells: list[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(cell[:80])) for cell in cells) >= 0.6 * len(cells)


def _holds_coordinate(body: list[Row], runs: int | None) -> bool:
    """Whether a first row of numbers is the header of a wide table."""
    first = body[0].cells[0]
    if len(body) > 1 and (ID_NAME.fullmatch(first) or (not first and all(row.cells[0] for row in body[1:]))):
        return True
    numbers = [any_reading(cell) for cell in body[0].cells if is_number(cell)]
    steps = {(a < b) - (a > b) for a, b in pairwise(numbers)}
    return bool(runs) and len(body) - 1 == runs and steps in ({1}, {-1})
