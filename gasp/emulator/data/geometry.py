"""How the runs lie among each other: which would give each other away, and where new points would fall."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.stats import qmc

from gasp.core.arrays import Array, Index
from gasp.emulator.data.coding import Points
from gasp.emulator.data.training import sites_of

PROBES = 512
# Runs are near twins within this share of the usual distance from a new point to its nearest run.
_TWIN_DISTANCE = 0.25
_TESTED_SITES = 2048  # this many show whether the runs have near twins
_SHELL = 0.6  # of the spread that new points have in their squared distance from the centre
# Values are on a log scale if they span this ratio, and are this much less uneven there.
_LOG_RATIO, _LOG_UNEVENNESS = 8, 0.6


def is_spread_in_logs(column: Array) -> bool:
    def unevenness(values: Array) -> float:
        return float(np.abs(_unit(values) - np.linspace(0, 1, len(values))).mean())

    values = np.unique(column)
    is_wide = len(values) > 2 and values[-1] > _LOG_RATIO * values[0] > 0
    return bool(is_wide and unevenness(np.log(values)) < _LOG_UNEVENNESS * unevenness(values))


def is_gridded(column: Array) -> bool:
    """Whether the runs take a few values of this input again and again."""
    return len(np.unique(column)) <= min(len(column) / 3, 20)


def inner_levels(column: Array, runs: Index) -> tuple[Index, Index]:
    """Each run's level, and those of the `runs` that lie between two others; none unless it is gridded."""
    level_of_run = np.unique(column, return_inverse=True)[1]
    is_inner = (level_of_run[runs] > 0) & (level_of_run[runs] < level_of_run.max())
    return level_of_run, runs[is_inner & is_gridded(column)]


def is_on_a_shell(runs: Points, probes: Points) -> bool:
    """Whether the runs are all about as far from their centre, as in a maximin design of many inputs."""
    centre, scale = runs.values.mean(axis=0), runs.values.std(axis=0)
    at_runs, at_probes = ((((one.values - centre) / scale) ** 2).sum(axis=1) for one in (runs, probes))
    return bool(at_runs.std() < _SHELL * at_probes.std())


def probe_points(points: Points) -> Points:
    """New points, with each input spread as in the runs. A trend basis of the user's is the nearest run's."""
    runs = points.values
    unit = qmc.Sobol(runs.shape[1], rng=0).random(PROBES)
    values = np.column_stack(
        [
            np.quantile(column, u, method="linear" if (column % 1).any() else "inverted_cdf")
            for column, u in zip(runs.T, unit.T, strict=True)
        ]
    )
    if points.basis is None:
        return Points(values)
    scale = runs.std(axis=0)
    return Points(values, points.basis[KDTree(runs / scale).query(values / scale)[1]])


def held_out_groups(values: Array) -> Index:
    """Each run's group, which is left out whole: its runs tell more of each other than of new points.

    Repeats, near twins, and the steps of a Morris, Saltelli or one-at-a-time design each make a group.
    """
    site = sites_of(values)
    sites = values[np.unique(site, return_index=True)[1]]
    twins = _near_twins(sites)
    for steps in _steps(sites):
        if (groups := _joined(np.vstack([twins, steps]), len(sites))) is not None:
            return groups[site]
    groups = _joined(twins, len(sites))
    return site if groups is None else groups[site]


def _unit(values: Array) -> Array:
    return (values - values.min(axis=0)) / np.ptp(values, axis=0)


def _joined(pairs: Index, count: int) -> Index | None:
    """The groups that these pairs link up, unless leaving one out would leave too little to predict from."""
    links = csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    groups = connected_components(links, directed=False)[1].astype(np.intp)
    return groups if np.bincount(groups).max() <= count / 2 else None


def _near_twins(sites: Array) -> Index:
    """Pairs far closer than new points come to the runs, if there are more of them than chance would give."""
    unit = _unit(np.column_stack([np.log(c) if is_spread_in_logs(c) else c for c in sites.T]))
    rng = np.random.default_rng(0)
    new = np.column_stack([rng.choice(c, PROBES) if is_gridded(c) else rng.random(PROBES) for c in unit.T])
    tree = KDTree(unit)
    from_new = tree.query(new)[0]
    radius = _TWIN_DISTANCE * from_new.mean()
    tested = unit if len(unit) <= _TESTED_SITES else rng.choice(unit, _TESTED_SITES, replace=False)
    nearest = tree.query(tested, [2])[0]
    while np.mean(nearest < radius) > 0.05 + 2 * np.mean(from_new < radius):
        pairs = tree.query_pairs(radius, output_type="ndarray")
        if _joined(pairs, len(sites)) is not None:
            return pairs
        radius /= 2
    return np.empty((0, 2), np.intp)


def _steps(sites: Array) -> Iterator[Index]:
    """Pairs of runs that keep most inputs the same: first wherever they stand, then only if in succession."""
    count, inputs = sites.shape
    levels = np.array([len(np.unique(column)) for column in sites.T])
    fills_its_grid = np.log(levels).sum() < np.log(2 * count)
    if inputs < 2 or fills_its_grid or (levels == count).sum() > inputs / 2:
        return
    # To share a category or two is no coincidence; the shared values must be rare among the possible ones.
    rare = np.log(count / 4 if levels.max() <= 0.6 * count else 3 * count)
    kept = sites[1:] == sites[:-1]
    before = np.flatnonzero((kept.sum(axis=1) == inputs - 1) & (kept @ np.log(levels) >= rare))
    successive = np.column_stack([before, before + 1])
    moved = [m for m in range(inputs) if np.log(np.delete(levels, m)).sum() >= rare]
    steps = np.vstack([successive, *(_sharing(np.delete(sites, m, 1)) for m in moved)])
    if len(np.unique(steps[steps[:, 0] != steps[:, 1]])) > count / 2:
        # The two halves of a Saltelli block are no step apart, but they share every value between them.
        yield np.vstack([steps, *(_sharing(sites[:, [m]]) for m in range(inputs))])
    yield steps
    yield successive


def _sharing(columns: Array) -> Index:
    """Each row, paired with the first that is the same."""
    _, first, kind = np.unique(columns, return_index=True, return_inverse=True, axis=0)
    return np.column_stack([np.arange(len(columns)), first[kind.ravel()]])
