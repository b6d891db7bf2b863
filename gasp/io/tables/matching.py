"""Pairing the rows of a design with outputs that were saved elsewhere."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.io.patterns import run_number
from gasp.io.tables.options import option
from gasp.io.text import listed, notice

Ids = Sequence[str] | None


def match_runs(
    own: Ids, rows: int, theirs: Ids, count: int, place: str, *, ordered: bool
) -> NDArray[np.intp]:
    """For each of the design's `rows`, its position among the `count` runs in `place`, or -1.

    `own` and `theirs` are the two sides' run ids, where they have any. Runs in one file are `ordered`;
    runs that are files are not.
    """
    for ids, side in [(own, "the table"), (theirs, place)]:
        if ids is not None and theirs is not None and len(set(ids)) < len(ids):
            raise GaspError(
                f"The run id {Counter(ids).most_common(1)[0][0]!r} occurs more than once in {side}, so runs "
                f"cannot be matched. Remove the repeat, or name another column with {option('id')}."
            )
    if own is not None and theirs is not None:
        return _by_id(own, theirs, place)
    numbered = [at for at, key in enumerate(theirs or ()) if run_number(key) is not None]
    if (
        theirs is not None and not ordered and count / 2 < len(numbered) < count
    ):  # such as runs.csv for run*.csv
        others = listed(key for key in theirs if run_number(key) is None)
        notice(f"Files that fit {place} but have no run number are left out: {others}.")
        among = match_runs(None, rows, [theirs[at] for at in numbered], len(numbered), place, ordered=False)
        return np.where(among < 0, -1, np.array(numbered)[among])
    if theirs is not None and (numbers := _numbers(theirs)) is not None:
        bases = [base for base in (0, 1) if min(numbers) >= base and max(numbers) < base + rows]
        if len(bases) == 1:
            notice(f"The table has no run ids, so its first row is taken as run {bases[0]} of {place}.")
            return _positions(range(bases[0], bases[0] + rows), numbers)
        if count == rows and not ordered:
            notice(f"The table has no run ids, so its rows are paired with {place} in numerical order.")
            return np.argsort(numbers)
    if count != rows or not ordered:
        raise GaspError(
            f"The table has {rows} runs and {place} has {count}, and nothing says which belong together. "
            f"Give both the same run ids, and name the table's column with {option('id')}."
        )
    if own is not None or theirs is not None:
        notice(f"Only one of the table and {place} has run ids, so runs are paired in the order they stand.")
    return np.arange(rows)


def _numbers(ids: Sequence[str]) -> list[int] | None:
    numbers = [int(number) for key in ids if (number := run_number(key)) is not None]
    return numbers if len(set(numbers)) == len(ids) else None


def _positions(wanted: Sequence[object], available: Sequence[object]) -> NDArray[np.intp]:
    place = {key: position for position, key in enumerate(available)}
    return np.array([place.get(key, -1) for key in wanted])


def _by_id(own: Sequence[str], theirs: Sequence[str], place: str) -> NDArray[np.intp]:
    positions = _positions(own, theirs)
    ours, others = _numbers(own), _numbers(theirs)
    if ours is not None and others is not None:
        # "run_07" is run 7, but "train_7" is not "test_7".
        if (positions < 0).all() and (own[0].isdigit() or theirs[0].isdigit()):
            positions = _positions(ours, others)
        if {tuple(sorted(ours)), tuple(sorted(others))} == {tuple(range(at, at + len(own))) for at in (0, 1)}:
            notice(
                f"The table counts runs from {min(ours)} and {place} from {min(others)}; they are paired so."
            )
            return _positions([number - min(ours) + min(others) for number in ours], others)
    lacking = [key for key, position in zip(own, positions, strict=True) if position < 0]
    spare = [theirs[position] for position in np.setdiff1d(np.arange(len(theirs)), positions)]
    if lacking and spare:
        raise GaspError(
            f"The run ids do not agree: only the table has {listed(lacking, 5)}, and only {place} has "
            f"{listed(spare, 5)}. Correct them, or name another column with {option('id')}."
        )
    if spare:
        notice(f"Runs of {place} that are not in the table are left out: {listed(spare)}.")
    return positions
