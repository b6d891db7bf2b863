"""Noticing when the runs' inputs are not independent."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from gasp.core.arrays import Array, Mask
from gasp.emulator.fitted_model import FittedModel

_SIGNIFICANCE = 1e-4  # over all the tests together, so that a random design is almost never accused
_AT_BASELINE = 1e-3  # of an input's range


@dataclass(frozen=True)
class Dependence:
    inputs: tuple[int, ...]
    unrun: float  # about what share of these inputs' independent combinations lies away from every run
    correlation: float | None = None  # of ranks, if that is how it showed
    is_joint: bool = False  # no pair stands out, but the other inputs predict these


def independent_runs(model: FittedModel) -> Array:
    """One of each group of repeats and near twins. Chance is judged by these."""
    order = np.random.default_rng(0).permutation(len(model.groups))  # the first of each may follow a pattern
    return model.points.values[np.sort(order[np.unique(model.groups[order], return_index=True)[1]])]


def moved_inputs(sites: Array, varied: list[int]) -> dict[int, Mask]:
    """For each input that has a usual value, the runs that move it away from that."""
    moved = {}
    for m in varied:
        values, counts = np.unique(sites[:, m], return_counts=True)
        if counts.max() >= max(2, 0.3 * len(sites)):
            moved[m] = np.abs(sites[:, m] - values[counts.argmax()]) > _AT_BASELINE * np.ptp(values)
    return moved


def never_together(sites: Array, varied: list[int]) -> list[tuple[int, int]]:
    """The pairs of inputs that no run moves away from their usual values together."""
    moved = moved_inputs(sites, varied)
    return [(i, j) for i, j in combinations(moved, 2) if not (moved[i] & moved[j]).any()]


def dependences(sites: Array, thorough: bool = False) -> list[Dependence]:
    """Unless `thorough`, a pair that stands out ends the search."""
    n, p = sites.shape
    if p < 2 or n < 8 or not np.ptp(sites, axis=0).all():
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
    if (found and not thorough) or n <= 2 * p + 2:
        return found
    # Many inputs can share a constraint, such as a fixed sum, with no pair standing out.
    explained = 1 - 1 / np.linalg.inv(np.corrcoef(sites.T) + 1e-12 * np.eye(p)).diagonal()
    tied = np.flatnonzero(explained > max(0.5, stats.beta.isf(significance, (p - 1) / 2, (n - p) / 2)))
    if not len(tied):
        return found
    return [*found, Dependence(tuple(tied.tolist()), _unrun(np.sqrt(explained[tied].max())), is_joint=True)]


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
