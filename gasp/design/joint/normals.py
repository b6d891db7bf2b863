"""Mixtures of multivariate normal distributions: conditional draws, and fitting one to a sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax

from gasp.core.arrays import Array, Mask, slices
from gasp.design.joint.factor import EDGE

_RIDGE = 1e-11  # keeps an exact linear relation invertible
_ENTRIES = 2**21
_COMPONENTS = (2, 3, 4, 6, 8, 12, 16, 24)
_FITTED_DRAWS = 3000
_STEPS = 100


@dataclass(frozen=True, eq=False)
class NormalMixture:
    weights: Array
    means: Array
    covariances: Array

    @cached_property
    def _regular(self) -> Array:
        return self.covariances + _RIDGE * np.eye(self.means.shape[1])

    def redraw(self, z: Array, kept: Mask, unit: Array) -> Array:
        parts = slices(len(z), max(1, _ENTRIES // self.covariances.size))
        return np.vstack([self._redraw(z[rows], kept[rows], unit[rows]) for rows in parts])

    def _redraw(self, z: Array, kept: Mask, unit: Array) -> Array:
        """A free draw is corrected by its regression on how far its kept entries lie from the given ones."""
        _, first, pattern = np.unique(pattern_keys(kept), return_index=True, return_inverse=True)
        both = (kept[first, :, None] & kept[first, None, :])[:, None]
        among_kept = np.where(both, self._regular, np.eye(z.shape[1]))
        precision = np.linalg.inv(among_kept) * both
        component, unit = np.zeros(len(z), int), unit.copy()
        if len(self.weights) > 1:
            gaps = z[:, None] - self.means
            squares = np.einsum("nki,nki->nk", np.einsum("nkij,nkj->nki", precision[pattern], gaps), gaps)
            log_volume = np.linalg.slogdet(among_kept)[1][pattern]
            chances = softmax(np.log(self.weights) - (squares + log_volume) / 2, axis=1)
            # The first number picks the component, and what is left of it is uniform again.
            below, rows = np.cumsum(chances, axis=1) - chances, np.arange(len(z))
            component = (below <= unit[:, :1]).sum(axis=1) - 1
            unit[:, 0] = (unit[:, 0] - below[rows, component]) / np.maximum(chances[rows, component], EDGE)
        normals, drawn = ndtri(np.clip(unit, EDGE, 1 - EDGE)), np.empty_like(z)
        for k in np.unique(component):
            own, covariance = component == k, self._regular[k]
            free = self.means[k] + np.einsum("nj,ij->ni", normals[own], np.linalg.cholesky(covariance))
            pull = np.einsum("nij,nj->ni", precision[pattern[own], k], z[own] - free)
            drawn[own] = free + np.einsum("nj,ij->ni", pull, covariance)
        return np.where(kept, z, drawn)

    def log_joint(self, z: Array) -> Array:
        """Points × components, up to a constant."""
        roots = np.linalg.cholesky(self._regular)
        whitened = (z - self.means[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
        log_scale = np.log(self.weights) - np.log(np.einsum("kii->ki", roots)).sum(axis=1)
        return log_scale - np.einsum("kni,kni->nk", whitened, whitened) / 2

    def marginal_quantiles(self, m: int, probabilities: Array) -> tuple[Array, Array]:
        """Of one coordinate, with its log density there, up to the same constant."""
        means, sds = self.means[:, m], np.sqrt(self._regular[:, m, m])
        grid = np.unique(means + sds * np.linspace(-6, 6, 241)[:, None])
        gaps = (grid[:, None] - means) / sds
        scores = ndtri(np.clip(np.einsum("gk,k->g", ndtr(gaps), self.weights), EDGE, 1 - EDGE))
        quantiles = np.interp(ndtri(probabilities), scores, grid)
        return quantiles, np.interp(
            quantiles, grid, logsumexp(np.log(self.weights / sds) - gaps**2 / 2, axis=1)
        )

    def criterion(self, mean_log_density: float, draws: int) -> float:
        """The Bayesian information criterion."""
        count, width = self.means.shape
        return float(count * (width + 1) * (width + 2) / 2 * np.log(draws) - 2 * draws * mean_log_density)


def pattern_keys(masks: Mask) -> np.ndarray:
    """A number for each row of flags. Rows of up to 64 never share one, and longer ones next to never."""
    width = masks.shape[-1]
    powers = np.uint64(1) << np.arange(min(width, 64), dtype=np.uint64)
    more = np.random.default_rng(0).integers(2**63, size=max(width - 64, 0), dtype=np.uint64)
    return (masks * np.append(powers, more)).sum(axis=-1, dtype=np.uint64)


def fit_mixture(z: Array) -> NormalMixture:
    """By expectation–maximisation, with as many components as the Bayesian information criterion allows."""
    rng, width = np.random.default_rng(0), z.shape[1]
    best = _maximised(z, np.ones((len(z), 1)))
    every = z[rng.permutation(len(z))[: 10 * _FITTED_DRAWS]]
    z = every[:_FITTED_DRAWS]
    distinct = len(np.unique(z, axis=0))  # a Markov chain repeats its draws

    def criterion(mixture: NormalMixture) -> float:
        return mixture.criterion(logsumexp(mixture.log_joint(z), axis=1).mean(), distinct)

    failures = 0
    for count in _COMPONENTS:
        if failures == 2 or count * (width + 2) * 2 > distinct:
            break
        rival = min((refitted(_clustered(z, count, rng), z) for _ in range(2)), key=criterion)
        best, failures = (rival, 0) if criterion(rival) < criterion(best) else (best, failures + 1)
    return refitted(best, every, steps=2) if len(every) > len(z) and len(best.weights) > 1 else best


def refitted(mixture: NormalMixture, z: Array, steps: int = _STEPS) -> NormalMixture:
    reached = -np.inf
    for _ in range(steps):
        log_joint = mixture.log_joint(z)
        top = log_joint.max(axis=1, keepdims=True)
        densities = np.exp(log_joint - top)
        totals = densities.sum(axis=1, keepdims=True)
        if (value := (top + np.log(totals)).mean()) < reached + 1e-4:
            break
        mixture, reached = _maximised(z, densities / totals), value
    return mixture


def _clustered(z: Array, count: int, rng: np.random.Generator) -> NormalMixture:
    """Around centres that are picked far from each other, as in k-means++."""
    squares = [((z - z[rng.integers(len(z))]) ** 2).sum(axis=1)]
    for _ in range(count - 1):
        nearest = np.min(squares, axis=0) + EDGE
        squares.append(((z - z[rng.choice(len(z), p=nearest / nearest.sum())]) ** 2).sum(axis=1))
    return _maximised(z, np.eye(count)[np.argmin(squares, axis=0)])


def _maximised(z: Array, memberships: Array) -> NormalMixture:
    """A trace of the whole sample's covariance keeps a component from collapsing on a few draws."""
    counts = memberships.sum(axis=0) + 1e-9
    means = memberships.T @ z / counts[:, None]
    gaps = z - means[:, None]
    scatter = (gaps * memberships.T[..., None]).transpose(0, 2, 1) @ gaps
    trace = 0.1 * np.atleast_2d(np.cov(z.T, ddof=0))
    return NormalMixture(counts / counts.sum(), means, (scatter + trace) / (counts[:, None, None] + 0.1))
