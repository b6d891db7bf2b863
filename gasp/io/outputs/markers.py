"""Noticing a number that stands for a failed run, such as -1 or -9999, among an output's real values.

A true floor, such as a depth of 0, is repeated too, but the other values come right down to it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.io.masking import is_usual_fill
from gasp.io.notices import doubt
from gasp.io.outputs.tally import Tally
from gasp.io.tables.numbers import is_number
from gasp.phrases import counted

# What people choose for "no result": -1, a row of nines, or a large power of ten.
_CHOSEN = re.compile(r"-1e\+(00|0[2-9]|[1-9]\d+)|1e\+(0[6-9]|[1-9]\d+)|-?9\.9+e\+(?!00)\d+|-9(\.9+)?e\+\d+")
# With fewer different values, an output is a class or a count, in which any value may repeat.
_CONTINUOUS = 5
_WORDS = {
    "far": "far from all its other values",
    "fill": "which many programs write for no result",
    "sign": "though none of its other values is negative",
    "shared": "as do other outputs or all its cells in just those runs",
    "repeated": "though its other values hardly repeat",
}


@dataclass(frozen=True)
class Marker:
    output: str
    value: float
    runs: int
    evidence: Literal["far", "fill", "sign", "shared", "repeated"]
    is_likely: bool  # rather than just possible


def check_markers(
    tallies: Mapping[str, Sequence[Tally]], missing: Mapping[str, Sequence[str] | None], setting: str
) -> None:
    """Refuse a likely marker, unless the user has thought of `missing`; any other is a doubt.

    Each output has a tally for each set of runs. `setting` is how messages name `missing`.
    """
    for marker in find_markers(tallies):
        declared = missing[marker.output]
        if declared is not None and not all(map(is_number, declared)):
            continue
        words = (
            f"The output {marker.output!r} holds {marker.value:.9g} in {counted(marker.runs, 'run')}, "
            f"{_WORDS[marker.evidence]}. If that marks a missing result, set {setting} to "
            f"{marker.value:.9g}; if it is real, set it to NA."
        )
        if marker.is_likely and declared is None:
            raise GaspError(words)
        doubt(words)


def check_before_mixing(values: NDArray[Any]) -> None:
    """A fill value in one run's cells would be lost in a mean, or between two points of a grid."""
    known = values[np.isfinite(values)]
    for value in (known.min(), known.max()) if known.size else ():
        if is_usual_fill(value) and (others := known[known != value]).size and _is_alone(value, others):
            raise GaspError(
                f"it holds {value:g}, far from all its other values. If that marks a missing cell, set "
                f"`missing` to {value:g}; if it is real, set it to NA"
            )


def find_markers(tallies: Mapping[str, Sequence[Tally]]) -> Iterator[Marker]:
    extremes = {name: np.concatenate([one.extremes for one in parts]) for name, parts in tallies.items()}
    for name, own in extremes.items():
        # Each run counts once for each of its values.
        ordered = np.sort(own, axis=1)
        once = np.isfinite(ordered) & (
            ordered != np.pad(ordered[:, :-1], [(0, 0), (1, 0)], constant_values=np.nan)
        )
        values, counts = np.unique(ordered[once], return_counts=True)
        live, tally = int(once.any(axis=1).sum()), tallies[name][0]
        if len(values) < 2:
            yield from (Marker(name, float(one), live, "fill", False) for one in values if is_usual_fill(one))
            continue
        for at in dict.fromkeys([0, len(values) - 1, int((counts * (counts < live)).argmax())]):
            value, rest, count = float(values[at]), np.delete(values, at), int(counts[at])
            # In cells that never vary it changes no index.
            is_fixed = (tally.low == tally.high)[(tally.low == value) | (tally.high == value)].all()
            if is_usual_fill(value) and _is_alone(value, rest):
                yield Marker(name, value, count, "far", count < live or not is_fixed)
            elif (
                count == live
                and not is_fixed
                and _is_chosen(value)
                and value < 0 <= rest[0]
                and (rest % 1).any()
            ):
                yield Marker(name, value, count, "sign", False)
            elif count < live and len(rest) >= _CONTINUOUS:
                rows = (own == value).any(axis=1)
                is_flat = tally.cells.sum() > 1 and np.isnan(own[rows, 1]).all()
                is_shared = is_flat or any(
                    np.array_equal((other == value).any(axis=1), rows)
                    for other in extremes.values()
                    if other is not own
                )
                if found := _judge(value, count, rest, np.delete(counts, at), is_shared):
                    yield Marker(name, value, count, *found)


@np.errstate(over="ignore")  # the others may hold the largest number there is
def _judge(value: float, count: int, rest: NDArray[Any], counts: NDArray[Any], is_shared: bool) -> Any:
    """The evidence against a value and whether it is strong, or None. `rest` occur `counts` times."""
    distances, spread = np.sort(np.abs(rest - value)), np.ptp(rest)
    gap, is_inside = distances[0], rest[0] < value < rest[-1]
    is_chosen = _is_chosen(value)
    is_repeated = count > 1.5 * np.median(counts)  # replicates repeat every value
    stands_out = count >= 3 * counts.max()
    is_whole = not (rest % 1).any()
    if is_inside:
        if is_shared and is_repeated and not is_whole and (is_chosen or stands_out):
            return "shared", is_chosen
        return ("repeated", True) if is_chosen and stands_out and not is_whole else None
    if is_chosen and gap > (spread if is_repeated or is_shared else 10 * spread):
        return "far", True
    if is_chosen and value < 0 <= rest[0] and (is_repeated or is_shared or not is_whole):
        return "sign", (is_repeated or is_shared) and (is_shared or not is_whole)
    if is_repeated and gap > (3 * spread if value == 0 else spread):
        return "far", is_shared and value != 0
    spacing = (distances[_CONTINUOUS - 1] - gap) / (_CONTINUOUS - 1)
    if is_repeated and gap > 10 * spacing and (is_chosen or (is_shared and value != 0)):
        return "shared" if is_shared else "repeated", is_shared and is_chosen
    # A whole number among fractions was not computed as they were, though only one run have it.
    is_round = value % 1 == 0 and not is_whole
    if is_round and gap > 3 * spread:
        return "far", False
    if is_shared and (is_repeated or is_round) and gap > 20 * spacing:
        return "shared", False
    return None


def _is_chosen(value: float) -> bool:
    return bool(_CHOSEN.fullmatch(np.format_float_scientific(value, precision=6, trim="-")))


def _is_alone(value: float, others: NDArray[Any]) -> bool:
    return not (np.abs(others / value - 1) < 0.5).any()
