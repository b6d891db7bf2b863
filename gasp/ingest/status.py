"""The columns of a table of existing runs that say which runs failed."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.columns import is_whole_or_text
from gasp.ingest.results import is_lopsided
from gasp.ingest.settings import Data
from gasp.io.notices import doubt, notice
from gasp.io.outputs.status import NO, YES, sounds_bad, sounds_good, success_by_name, words
from gasp.io.patterns import run_key
from gasp.io.tables.columns import Table, find
from gasp.io.tables.options import option
from gasp.phrases import listed


def status_columns(
    table: Table, data: Data, spoken_for: Collection[str], has_output: NDArray[np.bool_]
) -> dict[str, Sequence[str] | None]:
    """Each status column, with the values that mean success if the user gave them for it."""
    if data.status:
        return dict.fromkeys(filter(None, [find(data.status, list(table.frame))]), data.success)
    found = []
    for name, column in table.frame.items():
        if name in spoken_for or not is_whole_or_text(column) or name[:1].isdigit():
            continue
        values = set(map(words, column.dropna().unique())) if column.dtype.kind not in "if" else set()
        bad = set(filter(sounds_bad, values))
        is_few = column.nunique() <= max(2, len(column) / 3)
        # A label such as LOW, HIGH or CRASHED, where the crashed runs lack outputs anyway, is a result.
        is_needed = all(map(sounds_good, values - bad)) or (
            bad and column[has_output].map(words).isin(bad).any()
        )
        if (is_few and success_by_name(name) is not None) or (
            bad and is_needed and any(map(sounds_good, values - {"normal"}))
        ):
            found.append(name)
    unclear = [name for name in found if not success_by_name(name)] or found
    return {name: data.success if name == unclear[0] else None for name in found}


def doubt_unread_labels(table: Table, spoken_for: Collection[str], has_output: NDArray[np.bool_]) -> None:
    """Beside the outputs, a word that most runs share and a few do not may be a status by any name."""
    for name, column in table.frame[has_output].items():
        if name not in spoken_for and column.dtype.kind not in "if" and is_lopsided(column):
            rare = column.fillna("blank").value_counts().index[1:]
            doubt(
                f"{table.path.name}: a few runs have {listed(rare)} as their {name!r}, and count as results. "
                f"If they failed, set {option('status')} and {option('success')}. If not, list the column "
                f"under {option('ignore')}."
            )


def failures(
    table: Table, name: str, success: Sequence[str] | None, has_output: NDArray[np.bool_], *, is_guessed: bool
) -> dict[int, str]:
    """The reason for each row that the status column marks as failed."""
    cells = ["" if pd.isna(cell) else run_key(cell) for cell in table.frame[name]]
    values = {cell.lower() for cell in cells}
    if success:
        good = {run_key(value).lower() for value in success}
    else:
        good = (success_by_name(name) or set()) | set(filter(sounds_good, values))
        with_output = {cell.lower() for cell, has in zip(cells, has_output, strict=True) if has}
        unclear = {value for value in with_output - good if not sounds_bad(value)}
        if "" in good & values:  # a column of errors, which is blank where there was none
            unclear = set()
        elif good & values:  # then any other number, or the opposite of yes, is a failure
            unclear = {
                value
                for value in unclear - (YES | NO - {""})
                if not value.lstrip("-").removesuffix(".0").isdigit()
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
    if is_guessed:
        notice(
            f"{table.path.name}: {name!r} is taken as the run status. It marks {len(failed)} runs as failed."
        )
    return failed
