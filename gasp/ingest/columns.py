"""Which columns of a table of existing runs are its id and its inputs."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.ingest.results import Resemblance
from gasp.io.notices import doubt, notice
from gasp.io.outputs.status import sounds_bad, success_by_name, words
from gasp.io.tables.columns import Table, find, split_unit
from gasp.io.tables.header import ID_NAME
from gasp.io.tables.numbers import numbers_in
from gasp.io.tables.options import option
from gasp.phrases import listed

MAX_GUESSED_CATEGORIES = 30

_BOOKKEEPING = re.compile(
    r"(run|wall|cpu|elapsed|start|end|wall ?clock) ?time( s(ec)?)?|elapsed( s)?|wall ?clock|time ?stamp|date"
    r"|(random |rng )?seed|rep(licate|lication)?|host(name)?|notes?|comments?"
    r"|remarks?|message|path|file(name)?|(run )?is (test|train)|split|subset|fold"
)


# Why a column is set aside.
_NAMED_LIKE_OUTPUTS = "named like the outputs"
_RECORD = "records of how the runs were made"
_COUNT = "a count of the rows"
_FAILS_WITH_OUTPUTS = "missing or marked just where the outputs are missing, like results"
# These go by the column's name alone, or by little more.
_BY_NAME = (_NAMED_LIKE_OUTPUTS, _RECORD, _COUNT)
_DOUBTS = {
    "result": "Not taken as inputs, because they follow from the inputs or the outputs as results do: "
    "{names}. If they are inputs, the indices are wrong: choose the inputs with {inputs}. If not, list them "
    "under {ignore}.",
    "unsure": "Taken as inputs, though they look like results and not designed: {names}. "
    "If they are results, the indices are wrong: list them under {ignore}, or as {status} if one says which "
    "runs failed. If not, choose the inputs with {inputs}.",
}


def is_whole_or_text(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind != "f" or not (column.dropna() % 1).any()


def id_column(table: Table, given: str | None, spoken_for: Collection[str]) -> str | None:
    """The column that was given, or else the first that is named like a run id."""
    if given and (column := find(given, list(table.frame))):
        return column
    names = [name for name in table.frame if name not in spoken_for]
    named = [name for name in names if ID_NAME.fullmatch(name) and is_whole_or_text(table.frame[name])]
    named = [name for name in named if table.frame[name].notna().all()]
    unique = [name for name in named if table.frame[name].is_unique]
    # One repeat is a mistake in an id. Many make a factor, such as "case" or "experiment".
    nearly = [name for name in named if table.frame[name].nunique() > len(table.frame) / 2]
    return next(iter(unique + nearly), None)


def guess_inputs(
    table: Table, candidates: list[str], described: list[str], outputs: Collection[str], typical: NDArray[Any]
) -> list[str]:
    """The candidates that are taken as inputs, beside those `described`. The user is told of every other.

    `typical` is rows × outputs, with NaN where a run has none.
    """
    stems = {_stem(name) for name in outputs} - {None}
    if all(_stem(name) in stems for name in candidates):  # V1 … V9, with V9 the output
        stems = set()
    has_output = np.isfinite(typical).any(axis=1)
    aside = {
        name: _NAMED_LIKE_OUTPUTS if _stem(name) in stems else _no_input(table.frame[name], has_output)
        for name in candidates
    }
    kept = [name for name, cause in aside.items() if not cause or (cause == _COUNT and len(aside) == 1)]
    aside = {name: cause for name, cause in aside.items() if name not in kept}
    for cause in dict.fromkeys(aside.values()):
        names = [name for name in aside if aside[name] == cause]
        notice(f"Not taken as inputs, being {cause}: {listed(names)}. To choose, set {option('inputs')}.")
    places = {name: place for place, name in enumerate(table.frame)}
    first_output = min([len(places), *(places[name] for name in outputs if success_by_name(name) is None)])
    after = [name for name in kept if places[name] > first_output]
    after = after if len(after) < len(kept) + len(described) else []
    resemblance = Resemblance(table.frame[has_output], typical[has_output], described + kept)
    verdicts = resemblance.judge(kept, after)
    for likeness, sentence in _DOUBTS.items():
        if names := [name for name in kept if verdicts[name] == likeness]:
            options = {key: option(key) for key in ("inputs", "ignore", "status")}
            doubt(sentence.format(names=listed(names), **options))
    if names := [name for name in after if verdicts[name] == "input"]:
        notice(f"Taken as inputs, since they look designed, though they follow an output: {listed(names)}.")
    kept = [name for name in kept if verdicts[name] != "result"]
    if names := resemblance.overlooked([name for name in aside if aside[name] in _BY_NAME], described + kept):
        doubt(
            f"Not taken as inputs, but they look designed and the outputs depend on them: {listed(names)}. "
            f"If they are inputs, the indices are wrong: choose the inputs with {option('inputs')}. If not, "
            f"list them under {option('ignore')}."
        )
    return kept


def is_record(name: str) -> bool:
    """Whether a column is named as a record of how the runs were made. `[step]` is NetLogo's last tick."""
    return name == "[step]" or bool(_BOOKKEEPING.fullmatch(words(split_unit(name)[0])))


def _stem(name: str) -> str | None:
    numbered = re.fullmatch(r"(.*?)[-+]?\d[\d.]*", split_unit(name)[0])
    return numbered[1] if numbered else None


def _no_input(column: "pd.Series[Any]", has_output: NDArray[np.bool_]) -> str | None:
    name, blank, is_text = str(column.name), column.isna().to_numpy(), column.dtype.kind not in "if"
    repeats = column.nunique() <= min(MAX_GUESSED_CATEGORIES, len(column) / 2)
    if blank.mean() > 0.5:
        return "mostly empty"
    if is_record(name):
        return _RECORD
    if ID_NAME.fullmatch(name) and is_whole_or_text(column) and not (is_text and repeats):
        return "run ids"
    if column.dtype.kind == "i" and len(column) > 7 and (np.diff(column) == 1).all():
        return _COUNT
    failed = column[~has_output]
    is_marked = failed.nunique(dropna=False) == 1 and not column[has_output].isin(failed).any()
    if is_text:
        numbers = numbers_in(column)
        if np.isnan(numbers).mean() > 0.5:
            if not repeats:
                return "text with too many values for a category"
            labels = set(failed.dropna()) - set(column[has_output])
            return _FAILS_WITH_OUTPUTS if any(map(sounds_bad, labels)) else None
        blank = np.isnan(numbers)
        if column.is_unique and len(column) > 7 and (np.diff(np.sort(numbers[~blank])) == 1).all():
            return "run ids"  # such as BASE, 0, 1, …
    is_blank_alike = blank.any() and np.array_equal(blank, ~has_output)
    is_marked_alike = is_marked and len(failed) > 1 and column[has_output].is_unique
    return _FAILS_WITH_OUTPUTS if is_blank_alike or is_marked_alike else None
