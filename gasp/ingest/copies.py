"""Copies of the inputs that were saved beside the outputs, and so say which run is which."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.io.patterns import run_key
from gasp.io.tables.columns import find, split_unit

# A copy of an input may have been rounded, by this share of its range.
ROUNDING = 1e-3
# Columns with fewer different values could agree by chance.
_FEWEST_VALUES = 5


def copied_inputs(
    design: pd.DataFrame, other: pd.DataFrame, ids: Sequence[str] | None, outputs: Collection[str]
) -> tuple[list[str], Any, Any] | None:
    """The columns that both tables hold, with each side's values as shares of their range."""
    copies = {}
    for name, twin in _twins(design, other, outputs).items():
        ours, theirs = design[name], other[twin]
        is_id = ids and list(map(run_key, ours)) == ids
        if is_id or ours.hasnans or theirs.hasnans:
            continue
        if {ours.dtype.kind, theirs.dtype.kind} - {"i", "f"}:
            codes = pd.Series(pd.factorize(pd.concat([ours, theirs]).astype(str))[0])
            ours, theirs, span = codes[: len(ours)], codes[len(ours) :], float(ours.nunique() > 1)
        else:
            span = float(np.ptp(ours))
        if 0 < span < np.inf:
            ours, theirs = ours.to_numpy(float) / span, theirs.to_numpy(float) / span
            fewer, more = sorted([np.sort(ours), np.sort(theirs)], key=len)
            if len(fewer) < len(more):
                more = more[np.searchsorted((more[1:] + more[:-1]) / 2, fewer)]
            if np.abs(more - fewer).max() <= ROUNDING:  # or else the name means something else there
                copies[name] = ours, theirs
    if not copies:
        return None
    ours, theirs = (np.column_stack(side) for side in zip(*copies.values(), strict=True))
    return list(copies), ours, theirs


def _twins(design: pd.DataFrame, other: pd.DataFrame, outputs: Collection[str]) -> dict[str, str]:
    """For the design's columns, the other's that have their name or else just their values."""
    own, theirs = ([name for name in frame if name not in outputs] for frame in (design, other))
    twins = {name: twin for name in own if (twin := find(name, theirs) or find(split_unit(name)[0], theirs))}
    own = [
        name for name in own if design[name].dtype.kind == "f" and design[name].nunique() >= _FEWEST_VALUES
    ]
    theirs = [name for name in theirs if other[name].dtype.kind == "f" and name not in twins.values()]
    if len(design) != len(other) or not own or not theirs:
        return twins
    ours, others = np.sort(design[own], axis=0), np.sort(other[theirs], axis=0)
    # Any two columns of a Latin hypercube agree to within a stratum.
    slack = min(ROUNDING, 0.05 / len(design)) * np.ptp(ours, axis=0)
    alike = np.array(
        [np.abs(others.T - one).max(axis=1) <= most for one, most in zip(ours.T, slack, strict=True)]
    )
    is_only = alike & (alike.sum(axis=0) == 1) & (alike.sum(axis=1, keepdims=True) == 1)
    return {own[row]: theirs[column] for row, column in np.argwhere(is_only)} | twins


def by_value(ours: NDArray[Any], theirs: NDArray[Any]) -> NDArray[np.intp] | None:
    """If each of their runs is one of ours, and no two are the same one."""
    from scipy.spatial import KDTree

    distances, rows = KDTree(ours).query(theirs, p=np.inf)
    if distances.max() > ROUNDING or len(set(rows)) < len(rows) or len(np.unique(ours, axis=0)) < len(ours):
        return None
    positions = np.full(len(ours), -1)
    positions[rows] = np.arange(len(rows))
    return positions
