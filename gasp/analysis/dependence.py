"""Noticing when the runs' inputs are not independent, which the indices assume."""

from itertools import combinations

import numpy as np
from scipy import stats

from gasp.core.arrays import Array

_SIGNIFICANCE = 1e-4  # over all the tests together, so that a random design is almost never accused


def dependence_warning(values: Array, names: list[str]) -> str | None:
    sites = np.unique(values, axis=0)
    n, p = sites.shape
    if p < 2:
        return None
    ranks = stats.rankdata(sites, axis=0)
    correlation = np.corrcoef(ranks.T)
    significance = _SIGNIFICANCE / (p * p)
    clear = max(0.3, float(np.tanh(stats.norm.isf(significance) / np.sqrt(max(n - 3, 1)))))
    bins = (ranks - 0.5) * 3 // n
    found = []
    for i, j in combinations(range(p), 2):
        if abs(correlation[i, j]) > clear:
            found.append(f"{names[i]} and {names[j]} (rank correlation {correlation[i, j]:.2f})")
        elif n >= 45 and _associated(bins[:, i], bins[:, j], significance):
            found.append(f"{names[i]} and {names[j]}")
    if (
        not found and n > 2 * p + 2
    ):  # many inputs can share a constraint, such as a fixed sum, with no pair standing out
        explained = 1 - 1 / np.linalg.inv(np.corrcoef(sites.T) + 1e-12 * np.eye(p)).diagonal()
        tied = explained > max(0.5, stats.beta.isf(significance, (p - 1) / 2, (n - p) / 2))
        found = [", ".join(np.array(names)[tied]) + " (predictable from the other inputs)"] * bool(tied.any())
    if not found:
        return None
    listed = "; ".join(found[:3]) + (f"; and {len(found) - 3} more pairs" if len(found) > 3 else "")
    return (
        f"The runs' inputs are dependent: {listed}. The indices assume independent inputs, so they rest on "
        "combinations that were never run. Use inputs that vary independently, or read the indices with care."
    )


def _associated(first: Array, second: Array, significance: float) -> bool:
    counts = np.bincount((3 * first + second).astype(int), minlength=9).reshape(3, 3)
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(first)
    statistic, dof = (
        ((counts - expected) ** 2 / expected).sum(),
        (counts.shape[0] - 1) * (counts.shape[1] - 1),
    )
    return bool(
        dof
        and expected.min() >= 3
        and statistic > 0.15 * len(first)
        and stats.chi2.sf(statistic, dof) < significance
    )
