"""Pairing the rows of a design with outputs that were saved elsewhere, by any labels that both have."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.copies import ROUNDING, by_value, copied_inputs
from gasp.io.notices import doubt, notice
from gasp.io.patterns import run_key, run_number
from gasp.io.tables.columns import Table
from gasp.io.tables.options import option
from gasp.phrases import listed

Ids = Sequence[str] | None


@dataclass
class RunLabels:
    """One side's runs: their ids if they have any, and the table of whatever else is known of each."""

    count: int
    ids: Ids = None
    table: Table | None = None
    is_ordered: bool = True  # runs in one file are; runs that are files are not

    @classmethod
    def of(cls, table: Table, column: str | None) -> "RunLabels":
        """With the run ids in a column, or else row names that are more than a count of the rows."""
        ids = None
        if column is not None:
            if (blank := table.frame[column].isna().to_numpy()).any():
                raise GaspError(f"{table.where(int(blank.argmax()))}: the run id {column!r} is missing.")
            ids = [run_key(cell) for cell in table.frame[column]]
        elif table.row_names and not _is_count(table.row_names):
            ids = list(map(run_key, table.row_names))
        return cls(len(table.frame), ids, table)

    @property
    def row_names(self) -> Ids:
        return list(map(run_key, self.table.row_names)) if self.table and self.table.row_names else None

    def candidates(self, outputs: Collection[str]) -> dict[str | None, Sequence[str]]:
        """Whatever tells each run from every other, by its column."""
        columns = {} if self.table is None else dict(self.table.frame.items())
        found: dict[str | None, Sequence[str]] = {
            name: [run_key(cell) for cell in column]
            for name, column in columns.items()
            if column.dtype.kind != "f" and name not in outputs and column.is_unique and not column.hasnans
        }
        return found | ({None: self.ids} if self.ids else {})


def pair_runs(
    design: RunLabels, other: RunLabels, place: str, outputs: Collection[str]
) -> tuple[NDArray[np.intp], str | None]:
    """Each design row's position among the runs in `place`, or -1; and any column found to be an id."""
    own, theirs, column = design.ids, other.ids, None
    if own is None or theirs is None:
        column, own, theirs = _common_labels(design, other, place, outputs) or (None, own, theirs)
    copies = None
    if design.table and other.table:
        copies = copied_inputs(design.table.frame, other.table.frame, design.ids, outputs)
    if (own is None or theirs is None) and copies and (positions := by_value(*copies[1:])) is not None:
        if not np.array_equal(positions, np.arange(other.count)):
            notice(f"The table and {place} are joined on the values of {listed(copies[0])}.")
        return positions, None
    positions = _match(own, design.count, theirs, other.count, place, ordered=other.is_ordered)
    if copies:
        names, ours, others = copies
        differs = (positions >= 0) & (np.abs(ours - others[positions]) > 10 * ROUNDING).any(axis=1)
        if differs.any() and design.table:
            raise GaspError(
                f"{design.table.where(int(differs.argmax()))}: the run that goes with this one in {place} "
                f"has other values of {listed(names)}. Give both the same run ids, and name their column "
                f"with {option('id')}."
            )
    return positions, column


def _is_count(labels: Sequence[str]) -> bool:
    return any(list(labels) == list(map(str, range(start, start + len(labels)))) for start in (0, 1))


def _common_labels(
    design: RunLabels, other: RunLabels, place: str, outputs: Collection[str]
) -> tuple[str | None, Sequence[str], Sequence[str]] | None:
    """Labels that both sides have, though not both under the name of an id."""
    for (name, own), (other_name, theirs) in product(
        *(side.candidates(outputs).items() for side in (design, other))
    ):
        shared = set(own) & set(theirs)
        are_words = not all(key.lstrip("-").isdigit() for key in own)
        overlap = len(shared) > min(len(own), len(theirs)) / 2
        leads_both = all(side.table and side.table.frame.columns[0] == name for side in (design, other))
        if (overlap and are_words) or (name and name == other_name and (overlap or leads_both)):
            notice(f"The table and {place} are joined on {name or other_name or 'their row names'}.")
            is_id = are_words or _is_count(sorted(own, key=int))
            return name if is_id else None, own, theirs
    rows, counted = design.row_names, other.row_names
    if rows and counted and set(rows) & set(counted):
        return None, rows, counted
    ids = design.ids
    if ids and counted and not _is_rising(ids) and len(set(ids) & set(counted)) > len(counted) / 2:
        raise GaspError(
            f"The table's run ids are not in order, and the row names of {place} may be those ids or only a "
            f"count of its rows. Name their column in {place} as in the table, or remove it."
        )
    return _common_numbers(design, other, place, outputs)


def _common_numbers(
    design: RunLabels, other: RunLabels, place: str, outputs: Collection[str]
) -> tuple[None, Sequence[str], Sequence[str]] | None:
    """The same run numbers in another order and another form, as in a column of file names."""

    def numbered(side: RunLabels) -> dict[str | None, list[int]]:
        # Bare numbers may be an input or a rank, unless they are the ids or count the design's rows.
        return {
            name: numbers
            for name, keys in ({None: side.ids} if side.ids else side.candidates(outputs)).items()
            if (numbers := _numbers(keys))
            and (name is None or not keys[0].lstrip("-").isdigit() or (side is design and _is_rising(keys)))
        }

    counts = [] if design.ids or other.ids else [list(range(at, at + design.count)) for at in (0, 1)]
    for own, (name, theirs) in product([*numbered(design).values(), *counts], numbered(other).items()):
        if sorted(own) == sorted(theirs):
            if own != theirs:
                notice(f"The table and {place} are joined on the numbers in {name or 'its run ids'}.")
            return None, list(map(str, own)), list(map(str, theirs))
    return None


def _is_rising(ids: Sequence[str]) -> bool:
    keys: Any = _numbers(ids) or list(ids)
    return keys == sorted(keys)


def _match(own: Ids, rows: int, theirs: Ids, count: int, place: str, *, ordered: bool) -> NDArray[np.intp]:
    for ids, side in [(own, "the table"), (theirs, place)]:
        if ids is not None and theirs is not None and len(set(ids)) < len(ids):
            raise GaspError(
                f"The run id {Counter(ids).most_common(1)[0][0]!r} occurs more than once in {side}, so runs "
                f"cannot be matched. Remove the repeat, or name another column with {option('id')}."
            )
    if own is not None and theirs is not None:
        return _by_id(own, theirs, place)
    numbered = [at for at, key in enumerate(theirs or ()) if run_number(key) is not None]
    # A pattern may fit other files too, as run*.csv does runs.csv.
    if theirs is not None and not ordered and count / 2 < len(numbered) < count:
        others = listed(key for key in theirs if run_number(key) is None)
        notice(f"Files that fit {place} but have no run number are left out: {others}.")
        among = _match(None, rows, [theirs[at] for at in numbered], len(numbered), place, ordered=False)
        return np.where(among < 0, -1, np.array(numbered)[among])
    if theirs is not None and (numbers := _numbers(theirs)) is not None:
        bases = [base for base in (0, 1) if min(numbers) >= base and max(numbers) < base + rows]
        if len(bases) == 1:
            notice(f"The table has no run ids, so its first row is taken as run {bases[0]} of {place}.")
            return pd.Index(numbers).get_indexer(pd.RangeIndex(rows) + bases[0])
        if count == rows and not ordered:
            notice(f"The table has no run ids, so its rows are paired with {place} in numerical order.")
            return np.argsort(numbers)
    if count != rows or not ordered:
        raise GaspError(
            f"The table has {rows} runs and {place} has {count}, and nothing says which belong together. "
            f"Give both the same run ids, and name the table's column with {option('id')}."
        )
    if ids := own or theirs:
        tell = notice if _is_rising(ids) else doubt
        tell(f"Only one of the table and {place} has run ids, so runs are paired in the order they stand.")
    return np.arange(rows)


def _numbers(ids: Sequence[str]) -> list[int] | None:
    numbers = [int(number) for key in ids if (number := run_number(key)) is not None]
    return numbers if len(set(numbers)) == len(ids) else None


def _by_id(own: Sequence[str], theirs: Sequence[str], place: str) -> NDArray[np.intp]:
    positions = pd.Index(theirs).get_indexer(pd.Index(own))
    ours, others = _numbers(own), _numbers(theirs)
    if ours is not None and others is not None:
        # "run_07" is run 7, but "train_7" is not "test_7".
        if (positions < 0).all() and (own[0].isdigit() or theirs[0].isdigit()):
            positions = pd.Index(others).get_indexer(pd.Index(ours))
        if {tuple(sorted(ours)), tuple(sorted(others))} == {tuple(range(at, at + len(own))) for at in (0, 1)}:
            notice(
                f"The table counts runs from {min(ours)} and {place} from {min(others)}; they are paired so."
            )
            return pd.Index(others).get_indexer(pd.Index(ours) - min(ours) + min(others))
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
