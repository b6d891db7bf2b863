"""Telling a table's names, units and data from the titles and notes around them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from gasp.errors import GaspError
from gasp.io.notices import notice
from gasp.io.tables.numbers import is_number, is_text, readings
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


@dataclass
class Layout:
    """`names` is empty for a table that has no header."""

    names: list[str]
    units: list[str]
    body: list[Row]
    #: The lines under the header that are neither data nor plainly units.
    notes: Sequence[int] = ()
    #: Whether the header left out the first name, as R's does.
    is_short: bool = False


class _Shape:
    """Which columns the lower rows fill, and which of those hold numbers."""

    def __init__(self, sheet: CellRows) -> None:
        self.separator = sheet.separator
        lower = sheet.rows[len(sheet.rows) // 2 :]
        lower = [row for row in lower if sum(map(bool, row.cells)) > 1] or lower
        widths = Counter(len(row.cells) for row in lower)
        self.width = max(widths, key=lambda width: (widths[width], width))
        sample = [row.cells for row in lower[:: len(lower) // 20 + 1]]
        # The ends of a wide table say enough about it.
        probed = sorted({*range(min(self.width, 100)), *range(max(self.width - 20, 0), self.width)})
        columns = {c: [cells[c] for cells in sample if c < len(cells) and cells[c]] for c in probed}
        self.used = [c for c, cells in columns.items() if cells]
        self.numeric = [
            c for c in self.used if sum(map(is_number, columns[c])) >= max(1, sum(map(is_text, columns[c])))
        ]

    def aligned(self, cells: list[str]) -> list[str]:
        """A heading as wide as the data, where its units stand apart or R left its first name out."""
        if self.separator == ALIGNED and len(cells) > self.width:
            joined = re.findall(r"[^\s(\[]\S*(?: [(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]", " ".join(cells))
            return joined if len(joined) == self.width else cells
        short = self.separator is not None and len(cells) == self.width - 1 and self.width - 1 in self.used
        return ["", *cells] if short and all(cells) else cells

    def in_numeric(self, cells: list[str]) -> list[str]:
        return [cells[c] for c in self.numeric if c < len(cells)]

    def filled(self, cells: list[str]) -> float:
        """The share of the columns that a row fills. The first may go unnamed."""
        if self.separator == ALIGNED and len(cells) != self.width:
            return 0
        counted = self.used[1:] or self.used
        return sum(c < len(cells) and bool(cells[c]) for c in counted) / len(counted)

    def has_numbers(self, cells: list[str]) -> bool:
        values = self.in_numeric(cells)
        numbers = {cell.strip("[]()") for cell in values if is_number(cell)}  # 1 is also a unit
        return bool(numbers) and not (numbers == {"1"} and any(map(is_text, values)) and _like_units(values))

    def is_data(self, cells: list[str]) -> bool:
        return (
            self.filled(cells) > 0.5
            and self.has_numbers(cells)
            and not any(map(is_text, self.in_numeric(cells)))
        )


def _like_units(cells: list[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(cell[:80])) for cell in cells) >= 0.6 * len(cells)


def find_layout(sheet: CellRows, path: Path, options: TableOptions, runs: int | None) -> Layout:
    """`runs`, where it is known, settles whether a first row of numbers is a header."""
    shape = _Shape(sheet)
    if options.header:
        header = next((row for row in sheet.rows + sheet.comments if row.line == options.header), None)
        if header is None:
            raise GaspError(f"{path} has no names on line {options.header}. Correct {option('header')}.")
        return _below(header, sheet, shape)
    header = None if options.header == 0 else _header_row(sheet, shape, path, options)
    if header is not None:
        return _below(header, sheet, shape)
    start = next((at for at, row in enumerate(sheet.rows) if _starts_data(row.cells, shape)), 0)
    body = sheet.rows[start:]
    if options.header == 0 or options.names:
        return Layout([], [], body)
    comments = [row for row in sheet.comments if row.line < body[0].line][-_MAX_HEADING_ROWS:]
    if header := _best_heading(comments, shape, path, options, in_comments=True):
        notice(f"{path.name}: the column names were taken from the comment on line {header.line}.")
        return _below(header, sheet, shape)
    if _numeric_header(body, runs):
        return _below(body[0], sheet, shape)
    above = sheet.rows[start - 1] if start else None
    if above and len(above.cells) > 1 and (runs is None or sheet.separator != ALIGNED):
        raise GaspError(
            f"{path}, line {body[0].line} has {len(body[0].cells)} cells, but line {above.line} above it has "
            f"{sum(map(bool, above.cells))} names. Put names with spaces and numbers with commas in quotes"
            f"{options.or_set('names', 'header', 'separator')}."
        )
    if runs is not None:
        return Layout([], [], body)
    raise GaspError(
        f"{path} seems to have no header: line {body[0].line} holds numbers, and no line above it names its "
        f"{shape.width} columns. Add a line of names{options.or_set('names', 'header', 'separator')}."
    )


def _starts_data(cells: list[str], shape: _Shape) -> bool:
    values = shape.in_numeric(cells)
    return sum(map(is_number, values)) > sum(map(is_text, values)) or (
        shape.has_numbers(cells) and shape.filled(cells) == 1
    )


def _header_row(sheet: CellRows, shape: _Shape, path: Path, options: TableOptions) -> Row | None:
    top, named = sheet.rows[:_MAX_HEADING_ROWS], bool(options.names)
    for row in (row for row in top[:_SETTING_ROWS] if row.cells[0] == "[run number]"):  # NetLogo
        if all(map(is_number, filter(None, row.cells[1:]))):
            raise GaspError(f"{path} is BehaviorSpace's spreadsheet output. Give its table output instead.")
        return row
    if not shape.numeric:
        return None if named else next((row for row in top if shape.filled(row.cells) == 1), top[0])
    above: list[Row] = []
    for at, row in enumerate(top):
        if shape.is_data(row.cells) and not _is_setting(top[at : at + _SETTING_ROWS], shape):
            break
        above.append(row)
    wordy = [row for row in above if not shape.has_numbers(shape.aligned(row.cells))]
    if best := _best_heading(wordy, shape, path, options):
        return best
    # Names beside coordinates, as in "x1, x2, 2000, 2001".
    mixed = [row for row in above if shape.filled(row.cells) == 1 and shape.has_numbers(row.cells)]
    return mixed[0] if mixed and not named else None


def _is_setting(rows: list[Row], shape: _Shape) -> bool:
    """Whether the first row's numbers belong to a preamble: the table's own header follows."""
    if len(rows[0].cells) == shape.width:
        return False
    whole = next((row.cells for row in rows if len(row.cells) == shape.width), [])
    return bool(whole) and all(map(is_text, shape.in_numeric(whole)))


def _best_heading(
    rows: list[Row], shape: _Shape, path: Path, options: TableOptions, in_comments: bool = False
) -> Row | None:
    """The row of names: the fullest that is not a row of units."""
    fullness = {row.line: shape.filled(shape.aligned(row.cells)) for row in rows}
    rows = [row for row in rows if fullness[row.line] > 0.5 and any(map(is_text, row.cells))]
    if rows and len(shape.aligned(rows[-1].cells)) <= len(rows[-1].cells):
        # Above a whole row, one that is a cell short is a title and not R's header.
        rows = [row for row in rows if len(shape.aligned(row.cells)) <= len(row.cells)]
    if in_comments:
        rows = [row for row in rows if fullness[row.line] == 1 and not shape.is_data(row.cells)]
    if len(rows) > 1 and _like_units(shape.in_numeric(shape.aligned(rows[-1].cells))):
        rows = rows[:-1]
    if not rows:
        return None
    fullest = [row for row in rows if fullness[row.line] == max(fullness[row.line] for row in rows)]
    if (
        len(fullest) == 1
        or fullest[-2].line + 1 < fullest[-1].line
        or shape.separator == ALIGNED
        or in_comments
    ):
        return fullest[-1]
    terse = min(fullest[-2:], key=lambda row: sum(cell.count(" ") + cell.count(":") for cell in row.cells))
    remedy = f"If it is not, remove it{options.or_set('header')}."
    notice(f"{path.name}: line {terse.line} was taken as the header. {remedy}")
    return terse


def _numeric_header(body: list[Row], runs: int | None) -> bool:
    """Whether a first row of numbers holds the coordinate of a wide table."""
    first, *rest = body[0].cells
    if len(body) > 1 and (ID_NAME.fullmatch(first) or (not first and all(row.cells[0] for row in body[1:]))):
        return True
    numbers = [float(next(iter(ways.values()))) for ways in map(readings, [first, *rest]) if ways]
    steps = {(a < b) - (a > b) for a, b in pairwise(numbers)}
    return bool(runs) and len(body) - 1 == runs and steps in ({1}, {-1})


def _below(header: Row, sheet: CellRows, shape: _Shape) -> Layout:
    """The table under a header. Rows of words between it and the data give the units."""
    body = [row for row in sheet.rows if row.line > header.line]
    is_short = len(header.cells) < len(shape.aligned(header.cells))
    if sheet.separator == "," and is_short:
        notice(
            f"The header on line {header.line} is a name short, so the first column is taken as row names."
        )
    notes = [
        row
        for row in sheet.comments
        if body and header.line < row.line < body[0].line and len(row.cells) == shape.width
        if not shape.has_numbers(row.cells) and _like_units(row.cells)
    ]
    while len(body) > 1 and _is_annotation(shape.aligned(body[0].cells), shape):
        notes.append(body.pop(0))
    annotations = {row.line: shape.aligned(row.cells) for row in notes}
    units = next((cells for cells in annotations.values() if _like_units(shape.in_numeric(cells))), [])
    others = [line for line, cells in annotations.items() if cells is not units]
    if len(others) == len(notes) == 1 and not any(" " in cell for cell in notes[0].cells):
        units = annotations[others[0]]
    if shape.separator == ALIGNED and len(units) != shape.width:
        units = []  # some are blank, and nothing says which
    return Layout(shape.aligned(header.cells), units, body, others, is_short)


def _is_annotation(cells: list[str], shape: _Shape) -> bool:
    values = shape.in_numeric(cells)
    words = any(map(is_text, values)) or (len(values) > 1 and set(values) == {"-"})
    return words and not shape.has_numbers(cells) and (len(values) > 1 or _like_units(values))
