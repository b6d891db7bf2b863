"""What each column of a table of existing runs is: an id, a status, an input or none of these."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.settings import Data
from gasp.io.patterns import run_key
from gasp.io.tables.columns import find
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.numbers import numbers_in
from gasp.io.tables.options import option
from gasp.io.tables.table import Table, split_unit
from gasp.io.text import listed, notice

MAX_GUESSED_CATEGORIES = 30

_GOOD = re.compile(
    r"ok(ay)?|success\w*|succeeded|complete\w*|done|finished|converged|pass(ed)?|good|valid|normal"
)
_BAD = re.compile(
    r"\b(not|fail\w*|crash\w*|error|time[ d]*out|killed|abort\w*|cancel+ed|diverged"
    r"|un(converged|stable|finished)|invalid|incomplete|bad|oom|out of memory|segfault|running|pending)\b"
)
_YES, _NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f", "none", ""}
# The names of status columns, each with the values that mean success where the name alone tells.
_STATUS_NAMES: dict[str, set[str]] = {
    r"(exit|return|err(or)?) ?(code|status)|retcode|ierr": {"0"},
    r"(is |run )?(success(ful)?|succeeded|ok|converged|completed?|finished|done|valid)": _YES,
    r"(is |has |run )?(fail(ed)?|crash(ed)?|error|diverged)": _NO,
    r"(\w+ )?status|outcome|(run|job) state|exit ?flag|rc": set(),
}
_BOOKKEEPING = re.compile(
    r"(run|wall|cpu|elapsed|start|end|wall ?clock) ?time( s(ec)?)?|elapsed( s)?|wall ?clock|time ?stamp|date"
    r"|(random |rng )?seed|rep(licate|lication)?|host(name)?|notes?|comments?"
    r"|remarks?|message|path|file(name)?|(run )?is (test|train)|split|subset|fold"
)


def _words(name: object) -> str:
    return re.sub(r"[\W_]+", " ", str(name)).strip().lower()


def _is_whole_or_text(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind != "f" or not (column.dropna() % 1).any()


def id_column(table: Table, given: str | None, spoken_for: Collection[str]) -> str | None:
    """The column that was given, or else the first that is named like a run id."""
    if given and (column := find(given, list(table.frame))):
        return column
    names = [name for name in table.frame if name not in spoken_for]
    named = [name for name in names if ID_NAME.fullmatch(name) and _is_whole_or_text(table.frame[name])]
    named = [name for name in named if table.frame[name].notna().all()]
    unique = [name for name in named if table.frame[name].is_unique]
    # One repeat is a mistake in an id. Many make a factor, such as "case" or "experiment".
    nearly = [name for name in named if table.frame[name].nunique() > len(table.frame) / 2]
    return next(iter(unique + nearly), None)


def status_column(table: Table, given: str | None, spoken_for: Collection[str]) -> str | None:
    if given:
        return find(given, list(table.frame))
    for name in table.frame:
        column = table.frame[name]
        if name in spoken_for or not _is_whole_or_text(column) or name[:1].isdigit():
            continue
        few = column.nunique() <= max(2, len(column) / 3)
        if few and any(re.fullmatch(pattern, _words(name)) for pattern in _STATUS_NAMES):
            return name
        words = set(map(_words, column.dropna().unique())) if column.dtype.kind not in "if" else set()
        if any(map(_GOOD.fullmatch, words - {"normal"})) and any(map(_BAD.search, words)):
            return name
    return None


def failures(table: Table, name: str, data: Data, has_output: NDArray[np.bool_]) -> dict[int, str]:
    """The reason for each row that the status column marks as failed."""
    cells = ["" if pd.isna(cell) else run_key(cell) for cell in table.frame[name]]
    values = {cell.lower() for cell in cells}
    if data.success:
        good = {run_key(value).lower() for value in data.success}
    else:
        good = next(
            (yes for pattern, yes in _STATUS_NAMES.items() if re.fullmatch(pattern, _words(name))), set()
        )
        good = good | {value for value in values if _GOOD.fullmatch(_words(value))}
        with_output = {cell.lower() for cell, has in zip(cells, has_output, strict=True) if has}
        unclear = {value for value in with_output - good if not _BAD.search(_words(value))}
        if good & values:  # then any other number, or the opposite of yes, is a failure
            unclear = {
                value
                for value in unclear
                if value not in _YES | _NO - {""} and not value.lstrip("-").isdigit()
            }
        if unclear and len(with_output) > 1 and unclear != {""}:
            raise GaspError(
                f"{table.path}: {name!r} looks like a run status, with the values "
                f"{listed(sorted(values))}. Give those that mean success with {option('success')}, "
                f"or list the column under {option('ignore')} or {option('inputs')}."
            )
        good = good | unclear
    if not good & values:
        raise GaspError(
            f"{table.path}: no run succeeded by the column {name!r}, whose values are "
            f"{listed(sorted(values))}. Give those that mean success with {option('success')}, "
            f"or list it under {option('ignore')}."
        )
    failed = {row: f"{name} is '{cell}'" for row, cell in enumerate(cells) if cell.lower() not in good}
    if not data.status:
        notice(
            f"{table.path.name}: {name!r} is taken as the run status. It marks {len(failed)} runs as failed."
        )
    return failed


def guess_inputs(
    table: Table, candidates: list[str], outputs: Collection[str], has_output: NDArray[np.bool_]
) -> list[str]:
    """The candidates that can be inputs. The user is told of every other, and why."""
    stems = {_stem(name) for name in outputs} - {None}
    if all(_stem(name) in stems for name in candidates):  # V1 … V9, with V9 the output
        stems = set()
    aside: Mapping[str, list[str]] = defaultdict(list)
    for name in candidates:
        cause = "named like the outputs" if _stem(name) in stems else _no_input(table.frame[name], has_output)
        aside[cause if len(candidates) > 1 or cause != "a count of the rows" else ""].append(name)
    for cause, names in aside.items():
        if cause:
            notice(f"Not taken as inputs, being {cause}: {listed(names)}. To choose, set {option('inputs')}.")
    places = {name: place for place, name in enumerate(table.frame)}
    first_output = min((places[name] for name in outputs), default=len(places))
    after = [name for name in aside[""] if places[name] > first_output]
    if 0 < len(after) < len(aside[""]):
        notice(
            f"Taken as inputs, though they stand after an output: {listed(after)}. If they are results, the "
            f"indices are wrong: list them under {option('outputs')} or {option('ignore')}."
        )
    return aside[""]


def _stem(name: str) -> str | None:
    numbered = re.fullmatch(r"(.*?)[-+]?\d[\d.]*", split_unit(name)[0])
    return numbered[1] if numbered else None


def _no_input(column: "pd.Series[Any]", has_output: NDArray[np.bool_]) -> str:
    """Why a column is no input, or "" if it may be one."""
    name, blank, distinct = str(column.name), column.isna().to_numpy(), column.nunique()
    repeats = distinct <= min(MAX_GUESSED_CATEGORIES, len(column) / 2)
    if blank.mean() > 0.5:
        return "mostly empty"
    if _BOOKKEEPING.fullmatch(_words(split_unit(name)[0])):
        return "records of how the runs were made"
    if ID_NAME.fullmatch(name) and _is_whole_or_text(column) and (column.dtype.kind in "if" or not repeats):
        return "run ids"
    if column.dtype.kind == "i" and len(column) > 7 and (np.diff(column) == 1).all():
        return "a count of the rows"
    if column.dtype.kind not in "if":
        blank = np.isnan(numbers_in(column))
        if blank.mean() > 0.5:
            return "" if repeats else "text with too many values for a category"
    if blank.any() and np.array_equal(blank, ~has_output):
        return "missing just where the outputs are, like results"
    return ""
