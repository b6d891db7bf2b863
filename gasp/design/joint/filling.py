"""Designs that fill the region where dependent inputs lie.

Each cluster of inputs gets as many points as there are runs, chosen from many draws to stand for its
distribution by the energy distance (Mak and Joseph 2018). The clusters' points are then paired up so that
the closest two runs are far apart, as the columns of a maximin Latin hypercube are.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc, rankdata

from gasp.core.arrays import Array, Index, Mask, slices
from gasp.design.exchange import spread
from gasp.design.inputs import Input
from gasp.design.joint.cluster import Cluster
from gasp.design.joint.copula import Copula
from gasp.design.joint.distribution import Joint

_MOST_CHOSEN = 2000  # more runs than this are spread well enough as quasi-random draws
_REFERENCE = 2048
_PASSES = 3


def fill_region(joint: Joint, old: Array, strata: Array, rng: np.random.Generator) -> Array:
    """New runs beside the `old` ones. `strata` holds the values that a Latin hypercube would give them."""
    extra, new = len(strata), strata.copy()
    for cluster in joint.clusters:
        columns = joint.columns(cluster)
        if not joint.is_tied[columns].any():
            continue
        chosen = _representatives(
            cluster, [joint.specs[one] for one in cluster.names], old[:, columns], extra, rng
        )
        if not cluster.constraints and isinstance(cluster.factors[0], Copula) and _is_wide(cluster, extra):
            # A copula leaves each input its own distribution, so the design can still be a Latin hypercube.
            ranks = rankdata(chosen, "ordinal", axis=0).astype(int) - 1
            chosen = np.take_along_axis(np.sort(strata[:, columns], axis=0), ranks, axis=0)
        new[:, columns] = chosen[rng.permutation(extra)]
    cluster_of = np.empty(len(joint.names), np.intp)
    for at, cluster in enumerate(joint.clusters):
        cluster_of[joint.columns(cluster)] = at
    runs = np.vstack([old, new])
    unordered = np.array([spec.kind == "category" for spec in joint.specs.values()])
    order = spread(rankdata(runs, axis=0) / len(runs), unordered, len(old), rng, cluster_of)
    return np.take_along_axis(runs, order, axis=0)[len(old) :]


def _is_wide(cluster: Cluster, runs: int) -> bool:
    """Moving points onto a Latin hypercube would throw them off a ridge thinner than its intervals."""
    rng = np.random.default_rng(0)
    scores = cluster.draw(rng.random((_REFERENCE, len(cluster.names))), rng, "any", None)
    variances = np.linalg.eigvalsh(np.cov(rankdata(scores, axis=0).T / _REFERENCE))
    return bool(variances[0] > 1 / runs**2)


def _representatives(
    cluster: Cluster, specs: list[Input], old: Array, extra: int, rng: np.random.Generator
) -> Array:
    runs = len(old) + extra
    count = extra if runs > _MOST_CHOSEN else max(2 * _REFERENCE, 4 * runs)
    unit = qmc.Sobol(len(cluster.names), rng=rng).random_base2(int(np.ceil(np.log2(count))))[:count]
    pool = cluster.values(cluster.draw(unit, rng, "training", 2 * runs))
    if runs > _MOST_CHOSEN:
        return pool
    places = _places(np.vstack([pool, old]), count)
    is_continuous = any(spec.kind == "continuous" for spec in specs)
    chosen = pool[_least_energy(places[:count], places[count:], extra, is_continuous)]
    return _with_every_level(chosen, old, pool, [m for m, spec in enumerate(specs) if spec.is_listed])


def _with_every_level(chosen: Array, old: Array, pool: Array, listed: list[int]) -> Array:
    """A draw of each level that has no run takes the place of the run whose levels are commonest."""
    for m in listed:
        for level in np.setdiff1d(pool[:, m], np.append(old[:, m], chosen[:, m])):
            levels = np.vstack([old, chosen])[:, listed]
            copies = (chosen[:, None, listed] == levels).sum(axis=1).min(axis=1)
            if copies.max() > 1:
                chosen[copies.argmax()] = pool[pool[:, m] == level][0]
    return chosen


def _places(values: Array, draws: int) -> Array:
    """Each input's rank among the draws, and then those ranks whitened, which shows a thin ridge's width."""
    ordered = np.sort(values[:draws], axis=0)
    ranks = np.column_stack(
        [
            (np.searchsorted(known, column) + np.searchsorted(known, column, "right")) / (2 * draws)
            for known, column in zip(ordered.T, values.T, strict=True)
        ]
    )
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(ranks[:draws].T)))
    return np.hstack([ranks, np.einsum("ni,ij->nj", ranks, directions / np.sqrt(12 * variances + 0.02))])


def _distances(left: Array, right: Array) -> Array:
    """The first term keeps each input's own values apart, as a Latin hypercube does. The root in the
    second makes close neighbours repel each other most.
    """
    inputs = left.shape[1] // 2
    along = cdist(left[:, :inputs], right[:, :inputs], "cityblock") / np.sqrt(inputs)
    return along / 2 + np.sqrt(cdist(left[:, inputs:], right[:, inputs:]))


def _least_energy(pool: Array, old: Array, extra: int, is_unique: bool) -> Index:
    """Points are added one by one, and then each in turn gives way to the best that could replace it."""
    attraction = np.concatenate(
        [_distances(pool[rows], pool[:_REFERENCE]).mean(axis=1) for rows in slices(len(pool), 512)]
    )
    repulsion, copies = np.zeros(len(pool)), np.zeros(len(pool), int)

    def enter(point: Array, sign: int) -> None:
        distances = _distances(point[None], pool)[0]
        repulsion[:] += sign * distances
        copies[:] += sign * (distances == 0)

    def best(runs: int) -> int:
        is_taken: Mask = is_unique & (copies > copies.min())
        return int(np.where(is_taken, np.inf, runs * attraction - repulsion).argmin())

    for point in old:
        enter(point, 1)
    chosen = np.empty(extra, np.intp)
    for step in range(extra * (1 + _PASSES)):
        if step >= extra:
            enter(pool[chosen[step % extra]], -1)
        chosen[step % extra] = best(len(old) + min(step + 1, extra))
        enter(pool[chosen[step % extra]], 1)
    return chosen
