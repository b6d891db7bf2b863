"""From the text of a table to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gasp.errors import GaspError
from gasp.io.fortran import split_columns
from gasp.io.limits import check_cells
from gasp.io.tables.numbers import is_number
from gasp.io.tables.options import TableOptions, option

# A spreadsheet's #N/A and #DIV/0! are values, and so are the stars of a Fortran overflow.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#{3,}[,;\t])#*|%+|!+|//+|\*(?=\s))\s*")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|#\s.*|(\S+)')
_NUMBERED = re.compile(r"(?m)^#\d+(?=[\s,;|])")  # runs called #1, #2, … are no comments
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
    if "\x1b" in text:  # colours, in output that was meant for a terminal
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if len(_NUMBERED.findall(text)) > text.count("\n") / 2:
        text = _NUMBERED.sub(r'"\g<0>"', text)
    lines, separator = text.split("\n"), options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):  # Excel's hint
        lines[0], separator = "", separator or declared[1]
    separator = separator or _detect_separator(lines, options)
    sheet, cells = CellRows([], separator=separator, open_line=len(lines) if lines[-1] else None), 0
    try:
        for row in _records(lines, separator, sheet.comments):
            if _END in row.cells[-1]:
                if row.cells != [_END]:
                    raise GaspError(f"{path}, line {row.line}: a quote opens here and is never closed.")
            elif any(row.cells):
                sheet.rows.append(row)
                check_cells(cells := cells + len(row.cells), path)
    except csv.Error as error:
        raise GaspError(
            f"{path} has a cell of more than {csv.field_size_limit():,} characters. "
            f"Look for a quote that is never closed, or set {option('separator')}."
        ) from error
    if separator == "\t":
        _close_up_tabs(sheet)
    return sheet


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


def _split(line: str, separator: str) -> list[str]:
    if separator != " ":
        if '"' in line and len(line) < csv.field_size_limit():
            return [
                cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            ]
        return [cell.strip() for cell in line.split(separator)]
    if '"' in line or "#" in line:
        words = [word for word in _WORD.finditer(line) if word.lastindex]
        return [word[2] or word[1].replace('""', '"') for word in words]
    return split_columns(line)


def _records(lines: list[str], separator: str, comments: list[Row]) -> Iterator[Row]:
    """Each record with its first line, then one that marks the end. Comments go to `comments`."""
    start = 0  # the line on which the record being read began

    def source() -> Iterator[str]:
        nonlocal start
        for number, line in enumerate([*lines, _END], 1):
            if not start:
                if marker := _COMMENT.match(line):
                    comments.append(Row(number, _split(line[marker.end() :], separator)))
                if marker or not line.strip() or _is_rule(line):
                    continue
                start = number
            yield line + "\n"

    if separator == " ":
        records: Iterator[list[str]] = (_split(line, " ") for line in source())
    else:
        records = csv.reader(source(), delimiter=separator, skipinitialspace=True)
    for cells in records:
        yield Row(start, [cell.strip() for cell in cells])
        start = 0


def _is_rule(line: str) -> bool:
    return not line.strip("-=_+|: \t") and bool(re.search(r"[-=_]{3}", line))


def _detect_separator(lines: Sequence[str], options: TableOptions) -> str:
    """The separator that gives the lower lines one width, which a heading shares, and the most numbers."""
    filled = [
        line for line in lines if line.strip(" \t,;|") and not _COMMENT.match(line) and not _is_rule(line)
    ]
    lower = filled[len(filled) // 2 :] if len(filled) > 8 else filled[1:] or filled
    sample = lower[:: len(lower) // 30 + 1]
    evenness, numeric, named = {}, {}, {}
    for separator in "\t;|, " if sample else "":
        rows = [_split(line, separator) for line in sample]
        ((width, count),) = Counter(map(len, rows)).most_common(1)
        if width > 1:
            evenness[separator] = count / len(rows)
            numeric[separator] = sum(map(_numeric_share, rows))
            headings = (_split(line, separator) for line in filled[:20])
            named[separator] = separator != " " and any(
                len(cells) == width and not any(re.match(r"[-+.]*\d", cell) for cell in cells)
                for cells in headings
            )
    if set(evenness) <= {","} and _one_column_of_decimals(filled, options):
        return "\t"
    best = max(numeric.values(), default=0) or 1
    scores = {
        separator: evenness[separator] + numeric[separator] / best + named[separator]
        for separator in evenness
    }
    if not scores or (
        set(scores) == {" "} and not numeric[" "] and options.names is None and " " not in filled[0]
    ):
        # One column, or too few lines to tell.
        return next((mark for mark in "\t;," if filled and all(mark in line for line in filled[:2])), "\t")
    return next(separator for separator, score in scores.items() if score > max(scores.values()) - 0.2)


def _numeric_share(cells: list[str]) -> float:
    cells = cells[:50]
    numbers = [cell for cell in cells if " " not in cell and not cell.endswith(",") and is_number(cell)]
    return sum(map(len, numbers)) / (sum(map(len, cells)) or 1)


def _one_column_of_decimals(lines: list[str], options: TableOptions) -> bool:
    named_once = len(options.names) == 1 if options.names else bool(lines) and "," not in lines[0]
    decimals = all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line.strip()) for line in lines[1:])
    return decimals and (named_once or options.decimal == ",")


def _close_up_tabs(sheet: CellRows) -> None:
    """Where tabs were typed to line columns up, every row has as many cells, in different places."""
    counts = {sum(map(bool, row.cells)) for row in sheet.rows}
    if len(counts) == 1 and len({tuple(map(bool, row.cells)) for row in sheet.rows}) > 1:
        sheet.rows = [Row(row.line, list(filter(None, row.cells))) for row in sheet.rows]
