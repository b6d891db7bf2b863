"""Noticing when the runs' inputs are not independent, which the indices assume."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from gasp.core.arrays import Array

_SIGNIFICANCE = 1e-4  # over all the tests together, so that a random design is almost never accused


@dataclass(frozen=True)
class Dependence:
    inputs: tuple[int, ...]
    unrun: float  # about what share of these inputs' independent combinations lies away from every run
    correlation: float | None = None  # of ranks, if that is how it showed
    is_joint: bool = False  # no pair stands out, but the other inputs predict these


def dependences(sites: Array) -> list[Dependence]:
    n, p = sites.shape
    if p < 2 or n < 4 or not np.ptp(sites, axis=0).all():
        return []
    ranks = stats.rankdata(sites, axis=0)
    correlation = np.corrcoef(ranks.T)
    significance = _SIGNIFICANCE / (p * p)
    clear = max(0.3, float(np.tanh(stats.norm.isf(significance) / np.sqrt(max(n - 3, 1)))))
    bins = (ranks - 0.5) * 3 // n
    found = []
    for i, j in combinations(range(p), 2):
        if abs(rho := float(correlation[i, j])) > clear:
            found.append(Dependence((i, j), _unrun(abs(rho)), rho))
        elif n >= 45 and (shortfall := _association(bins[:, i], bins[:, j], significance)):
            found.append(Dependence((i, j), shortfall))
    if found or n <= 2 * p + 2:
        return found
    # Many inputs can share a constraint, such as a fixed sum, with no pair standing out.
    explained = 1 - 1 / np.linalg.inv(np.corrcoef(sites.T) + 1e-12 * np.eye(p)).diagonal()
    tied = np.flatnonzero(explained > max(0.5, stats.beta.isf(significance, (p - 1) / 2, (n - p) / 2)))
    if not len(tied):
        return []
    return [Dependence(tuple(tied.tolist()), _unrun(np.sqrt(explained[tied].max())), is_joint=True)]


def _unrun(correlation: float) -> float:
    """The share of independent normal scores that lie over three sds across the ridge of correlated ones."""
    return float(2 * stats.norm.sf(3 * np.sqrt(max(1 - correlation, 0))))


def _association(first: Array, second: Array, significance: float) -> float:
    """The share of runs that a 3 × 3 table lacks where it has too few, or 0 if that could be chance."""
    counts = np.bincount((3 * first + second).astype(int), minlength=9).reshape(3, 3)
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(first)
    statistic, dof = (
        ((counts - expected) ** 2 / expected).sum(),
        (counts.shape[0] - 1) * (counts.shape[1] - 1),
    )
    is_clear = dof and expected.min() >= 3 and statistic > 0.15 * len(first)
    if not (is_clear and stats.chi2.sf(statistic, dof) < significance):
        return 0.0
    return float(np.maximum(expected - counts, 0).sum() / len(first))
