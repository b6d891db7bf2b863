"""From the text of a table to rows of cells. The csv module parses; we choose between its readings."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from gasp.errors import GaspError
from gasp.io.fortran import split_columns
from gasp.io.limits import check_cells
from gasp.io.notices import doubt
from gasp.io.tables.numbers import is_number
from gasp.io.tables.options import TableOptions, option

# A spreadsheet's #N/A and #DIV/0! are values, and so are the stars of a Fortran overflow.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#{3,}[,;\t])#*|%+|!+|//+|\*(?=\s))\s*")
_RULE = re.compile(r"(?=[-=_+|: \t]*+$).*[-=_]{3}")
_NUMBERED = re.compile(r"(?m)^#\d+(?=[\s,;|])")  # runs called #1, #2, … are no comments
#: The separator of columns that are lined up with any number of blanks.
ALIGNED = "  "
_SAMPLED_ROWS = 2000
_END = "\x00"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class CellRows:
    """The rows that hold anything, and the comment lines split likewise. A workbook has no separator."""

    rows: list[Row]
    comments: list[Row] = field(default_factory=list)
    separator: str | None = None
    #: The last line of a text, if no line break ends it.
    open_line: int | None = None


def split_text(text: str, path: Path, options: TableOptions) -> CellRows:
    check_cells(max(map(text.count, "\n,;\t|")) // 2, path)
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # colours, in output that was meant for a terminal
    if len(_NUMBERED.findall(text)) > text.count("\n") / 2:
        text = _NUMBERED.sub(r'"\g<0>"', text)
    lines, given = text.split("\n"), options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):  # Excel's hint
        lines[0], given = "", given or declared[1]
    try:
        separator = _spacing(lines) if given == " " else given or _detect_separator(text, lines, options)
        sheet, cells = CellRows([], separator=separator, open_line=len(lines) if lines[-1] else None), 0
        for row in _records(lines, separator, sheet.comments):
            if _END in row.cells[-1]:
                raise GaspError(f"{path}, line {row.line}: a quote opens here and is never closed.")
            sheet.rows.append(row)
            check_cells(cells := cells + len(row.cells), path)
    except csv.Error as error:
        raise GaspError(
            f"{path} has a cell of more than {csv.field_size_limit():,} characters. "
            f"Look for a quote that is never closed{options.or_set('separator')}."
        ) from error
    if separator == "\t" and _has_typed_tabs(sheet.rows, path, bool(given) or text.startswith('"')):
        sheet.rows = [Row(row.line, list(filter(None, row.cells))) for row in sheet.rows]
    return sheet


def _records(lines: list[str], separator: str, comments: list[Row]) -> Iterator[Row]:
    """Each record that holds anything, with its first line. Comments go to `comments`."""
    start = 0  # the line on which the record being read began
    dialect = csv.reader([], delimiter=separator[0], skipinitialspace=separator != " ").dialect

    def spaced(line: str) -> str:
        if separator != ALIGNED:
            return line
        return " ".join(split_columns(re.sub(r'(^|\s)#\s(?=[^"]*$).*', "", line) if "#" in line else line))

    def source() -> Iterator[str]:
        nonlocal start
        for number, line in enumerate([*lines, _END], 1):
            if not start:
                if marker := _COMMENT.match(line):
                    with suppress(csv.Error):
                        cells = next(csv.reader([spaced(line[marker.end() :])], dialect))
                        comments.append(Row(number, [cell.strip() for cell in cells]))
                if marker or _RULE.match(line) or line == _END:
                    continue
                start = number
            yield spaced(line) + "\n"

    for record in csv.reader(source(), dialect):
        if any(cells := [cell.strip() for cell in record]):
            yield Row(start, cells)
        start = 0


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return [row.cells for row in islice(_records(lines, separator, []), _SAMPLED_ROWS)]
    except csv.Error:
        return []


def _detect_separator(text: str, lines: list[str], options: TableOptions) -> str:
    """The separator that gives the lower rows one width, which a heading shares, and the most numbers."""
    spaces = [_spacing(lines)] if re.search(r"[^\S\n]|\d-", text) else []
    samples = {one: _sample(lines, one) for one in [*filter(text.__contains__, "\t;|,"), *spaces]}
    evenness, numeric, named = {}, {}, {}
    for separator, rows in samples.items():
        lower = rows[len(rows) // 2 :] if len(rows) > 8 else rows[1:] or rows
        lower = lower[:: len(lower) // 30 + 1] or [[]]
        ((width, count),) = Counter(map(len, lower)).most_common(1)
        if width > 1:
            evenness[separator] = count / len(lower)
            numeric[separator] = sum(map(_numeric_share, lower)) / len(lower)
            named[separator] = (separator != ALIGNED or '"' in lines[0]) and any(
                len(cells) == width and not any(re.match(r"[-+.]*\d", cell) for cell in cells)
                for cells in rows[:20]
            )
    whole = [cells[0] for cells in _sample(lines, "\t")] if set(evenness) <= {",", ALIGNED} else []
    if whole and _one_column_of_decimals(whole, options):
        return "\t"
    is_one_text = whole and not (numeric.get(ALIGNED) or options.names or " " in whole[0])
    if not evenness or (is_one_text and "," not in evenness):  # one column, or too few lines to tell
        wide = (mark for mark in "\t;," if min(map(len, samples.get(mark, [])[:2]), default=0) > 1)
        return next(wide, "\t")
    best = max(numeric.values()) or 1
    scores = {one: evenness[one] + numeric[one] / best + named[one] for one in evenness}
    return next(separator for separator, score in scores.items() if score > max(scores.values()) - 0.2)


def _numeric_share(cells: list[str]) -> float:
    cells = cells[:50]
    numbers = [cell for cell in cells if " " not in cell and not cell.endswith(",") and is_number(cell)]
    return sum(map(len, numbers)) / (sum(map(len, cells)) or 1)


def _one_column_of_decimals(lines: list[str], options: TableOptions) -> bool:
    named_once = len(options.names) == 1 if options.names else "," not in lines[0]
    decimals = all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in lines[1:])
    return decimals and (named_once or options.decimal == ",")


def _spacing(lines: list[str]) -> str:
    """One space divides the cells only where a program has left some of them empty."""
    return " " if _has_empty_cells(_sample(lines, " ")) else ALIGNED


def _has_empty_cells(rows: list[list[str]]) -> bool:
    """Whether gaps are cells: the rows are as wide as a header that names all their values but an index."""
    head, *body = max((list(like) for _, like in groupby(rows, len)), key=len, default=[[]])
    if not any(head) or len(body) + 1 <= len(rows) / 2 or any(name[:1] in ("(", "[") for name in head):
        return False
    first = next(at for at, name in enumerate(head) if name)
    columns = list(zip(*body, strict=True))
    return (
        all(map(all, columns[:first]))
        and all(name or not any(cells) for name, cells in zip(head[first:], columns[first:], strict=False))
        and any(name and not all(cells) for name, cells in zip(head, columns, strict=False))
    )


def _has_typed_tabs(rows: list[Row], path: Path, is_exact: bool) -> bool:
    """Where tabs were typed to line columns up, every row fills as many cells, in different places."""
    places = [tuple(map(bool, row.cells)) for row in rows]
    if len(set(map(sum, places))) > 1 or len(set(places)) < 2 or _has_empty_cells([r.cells for r in rows]):
        return False
    if len(set(map(len, places))) == 1:  # a program's, unless the gaps are among names
        return not any(map(is_number, rows[0].cells))
    if len(set(places[1:])) == 1 and places[1][0] and places[1][-1] and all(places[0]):
        # R's header is a name short, so its table with an empty column looks just the same.
        if is_exact and len(places[1]) == len(places[0]) + 1:
            return False
        doubt(
            f"{path.name}: two tabs in a row are taken as one. If the rows start with row names and have an "
            f"empty column, set {option('separator')} to tab."
        )
    return True


def seems_cut_off(body: Sequence[Row], sheet: CellRows) -> bool:
    """Whether the text stops in the middle of a row or of a number, as when its writer was killed."""
    if len(body) < 2 or body[-1].line != sheet.open_line:
        return False
    *others, cells = (row.cells for row in body[-50:])
    if not is_number(last := cells[-1]) or any(len(row) < len(cells) for row in others):
        return False
    if all(len(row) > len(cells) and row[-1] for row in others):
        return True
    above = [row[len(cells) - 1] for row in others]
    # What follows the point, with any exponent. Only a fixed format writes zeros at the end.
    tails = [cell.partition(".")[2].lower() for cell in above]
    is_fixed = len(set(map(len, tails))) == 1 and any(tail.endswith("0") or "e" in tail for tail in tails)
    shortfall = min(map(len, tails)) - len(last.partition(".")[2])
    return len(above) > 2 and shortfall > (0 if is_fixed else 3)
