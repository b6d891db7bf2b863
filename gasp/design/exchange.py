"""Spread points apart by exchanging their coordinates, which keeps every column's set of values.

The criterion is Morris and Mitchell's sum over pairs of distance^-p, lowered by threshold accepting. The
loops use only +, -, * and / in a fixed order, so the result is the same on any processor: a design that
changed from one cluster node to the next would repeat its runs.
"""

import numpy as np
from numpy.typing import NDArray

from gasp.core.arrays import Array
from gasp.core.compiling import compiled

# Squared distance between two different categories: twice the mean of a uniform input's, as for two
# levels at the quartiles.
_UNLIKE = 1 / 3
# The first threshold, as a share of the two points' energy. It falls to zero.
_THRESHOLD = 0.4
# Past this n² × d, even finding the closest points takes minutes, and the points stay as they are.
_MAX_SURVEY = 10**11


def spread(
    points: Array,
    unordered: NDArray[np.bool_],
    kept: int,
    rng: np.random.Generator,
    cluster_of: NDArray[np.intp] | None = None,
) -> NDArray[np.intp]:
    """For each column of `points`, the order of rows that fills space.

    The first `kept` rows stay, and columns with the same number in `cluster_of` keep the same order.
    """
    n, d = points.shape
    order, free = np.tile(np.arange(n), (d, 1)), n - kept
    clusters = np.arange(d) if cluster_of is None else cluster_of
    if free < 2 or not clusters.any() or (cluster_of is None and n * n * d > _MAX_SURVEY):
        return order.T
    # A visit costs n × d. Small designs get enough to converge, middling ones a fixed budget, and large ones
    # a visit a point, up to a ceiling.
    if cluster_of is None:
        visits = min(2000 * free, max(250_000_000 // (n * d), min(free, 1_000_000_000 // (n * d))))
        warmth = min(1, visits / (2000 * free))
    else:
        visits, warmth = min(1000 * free, 200_000_000 // (n * d)), 1
    pairs = rng.integers(kept, n, size=(visits, 2))
    thresholds = _THRESHOLD * rng.random(visits) * np.linspace(1, 0, visits) * warmth
    members, starts = np.argsort(clusters, kind="stable"), np.append(0, np.cumsum(np.bincount(clusters)))
    _exchange(points.T.copy(), order, members, starts, unordered, kept, pairs, thresholds, cluster_of is None)
    return order.T


@compiled(inline="always")
def _gap(a: float, b: float, unordered: bool) -> float:
    return _UNLIKE * (a != b) if unordered else (a - b) * (a - b)


@compiled(inline="always")
def _repulsion(squared: float) -> float:
    """Distance^-32, kept finite for points that coincide."""
    value = 1.0 / (squared + 1e-9)
    value *= value
    value *= value
    value *= value
    return value * value


@compiled()
def _total(terms: Array) -> float:
    """A sum in four lanes, whose order does not depend on the processor's vector width."""
    a = b = c = d = 0.0
    for k in range(len(terms) // 4):
        a += terms[4 * k]
        b += terms[4 * k + 1]
        c += terms[4 * k + 2]
        d += terms[4 * k + 3]
    return (a + b) + (c + d)


@compiled()
def _distances(columns: Array, unordered: NDArray[np.bool_], row: int, squared: Array) -> None:
    squared[:] = 0.0
    for c in range(len(columns)):
        column, own, labels = columns[c], columns[c, row], unordered[c]
        for k in range(len(column)):
            squared[k] += _gap(column[k], own, labels)
    squared[row] = np.inf


@compiled()
def _exchange(
    columns: Array,
    order: NDArray[np.intp],
    members: NDArray[np.intp],
    starts: NDArray[np.intp],
    unordered: NDArray[np.bool_],
    kept: int,
    pairs: NDArray[np.int64],
    thresholds: Array,
    seeks_closest: bool,
) -> None:
    """Try exchanging each cluster's coordinates between each pair, at O(n) a coordinate.

    If it `seeks_closest`, every other pair has the point that is closest to another.
    """
    n = columns.shape[1]
    to_i, to_j, change, terms = np.empty(n), np.empty(n), np.empty(n), np.zeros((n + 3) // 4 * 4)
    nearest = np.full(n, np.inf)  # never too high; too low only until the point's next visit
    for i in range(n if seeks_closest else 0):
        _distances(columns, unordered, i, to_i)
        for k in range(n):
            nearest[k] = min(nearest[k], to_i[k])
    for visit in range(len(pairs)):
        i, j = pairs[visit, 0], pairs[visit, 1]
        if seeks_closest and visit % 2:
            i = kept + int(np.argmin(nearest[kept:]))
        if i == j:
            continue
        _distances(columns, unordered, i, to_i)
        _distances(columns, unordered, j, to_j)
        between = to_i[j]  # which no exchange alters
        to_i[j] = to_j[i] = np.inf
        for k in range(n):
            terms[k] = _repulsion(to_i[k]) + _repulsion(to_j[k])
        energy = _total(terms)
        allowed = energy * thresholds[visit]
        for cluster in range(len(starts) - 1):
            own = members[starts[cluster] : starts[cluster + 1]]
            change[:] = 0.0
            for c in own:
                column, a, b, labels = columns[c], columns[c, i], columns[c, j], unordered[c]
                for k in range(n):
                    change[k] += _gap(column[k], b, labels) - _gap(column[k], a, labels)
            for k in range(n):
                terms[k] = _repulsion(to_i[k] + change[k]) + _repulsion(to_j[k] - change[k])
            tried = _total(terms)
            if tried < energy + allowed:
                to_i += change
                to_j -= change
                energy, allowed = tried, 0.0
                for c in own:
                    columns[c, i], columns[c, j] = columns[c, j], columns[c, i]
                    order[c, i], order[c, j] = order[c, j], order[c, i]
        nearest_i = nearest_j = between
        for k in range(n):
            nearest_i, nearest_j = min(nearest_i, to_i[k]), min(nearest_j, to_j[k])
            nearest[k] = min(nearest[k], to_i[k], to_j[k])
        nearest[i], nearest[j] = nearest_i, nearest_j
