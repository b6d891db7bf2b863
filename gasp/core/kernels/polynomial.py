"""A sparse polynomial as a kernel. Under noise, a few well-chosen terms can beat any smooth process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import combinations
from operator import mul

import numpy as np
from numpy.polynomial.legendre import legder, legval, legvander

from gasp.core.arrays import EPSILON, Array, Index, Mask
from gasp.core.doubled import Doubled
from gasp.core.kernels.kernel import Kernel, PreciseCross
from gasp.core.linalg import product

_HIGHEST_DEGREE = 12
_FIRST_CANDIDATES = 600  # the simplest terms; others are offered as they grow from those chosen
_PATIENCE = 5  # terms that gain nothing, before the search ends
_RUNS_PER_TERM = 5
_HELD_BEYOND = 0.05  # of the runs' range; further out, a high degree would soon run away

Term = tuple[tuple[int, int], ...]  # (input, degree), in order of input


@dataclass(frozen=True)
class PolynomialKernel(Kernel):
    """Σ φ(x)·φ(x′) over products φ of Legendre polynomials, each with a variance of 1 over the unit cube."""

    degrees: Index  # terms × inputs

    name = "sparse polynomial"

    @classmethod
    def chosen_for(cls, x: Array, y: Array) -> "PolynomialKernel":
        terms = _select(x, y[:, 0])
        degrees = np.zeros((max(len(terms), 1), x.shape[1]), np.intp)
        for row, term in zip(degrees, terms, strict=False):
            row[[m for m, _ in term]] = [degree for _, degree in term]
        return cls(degrees)

    @property
    def parameters(self) -> Array:
        return np.empty(0)

    def at(self, parameters: Array) -> "PolynomialKernel":
        return self

    def bounds(self) -> tuple[Array, Array]:
        return np.empty(0), np.empty(0)

    def restarted(self, x: Array, y: Array) -> "PolynomialKernel":
        return self.chosen_for(x, y)

    def cross(self, left: Array, right: Array) -> Array:
        return product(self._terms(left), self._terms(right).T)

    def precise_cross(self, sites: Array) -> PreciseCross:
        at_sites = self._terms(sites).T.copy()
        return lambda x: Doubled.of(self._terms(x)).times(at_sites)

    def cross_gradient(self, x: Array, sites: Array) -> Array:
        gradient, at_sites = np.zeros((*x.shape, len(sites))), self._terms(sites).T
        for m in np.flatnonzero(self.degrees.any(axis=0)):
            others = PolynomialKernel(np.where(np.arange(x.shape[1]) == m, 0, self.degrees))._terms(x)
            slopes = _legendre_slopes(x[:, m], self.degrees[:, m].max())[:, self.degrees[:, m]]
            gradient[:, m] = product(others * slopes, at_sites)
        return gradient

    def diagonal(self, x: Array) -> Array:
        return (self._terms(x) ** 2).sum(axis=1)

    def contract(
        self, x: Array, wanted: Mask, correlation: Array, weights: Array, probe: Array
    ) -> tuple[Array, Array]:
        return np.empty(0), np.empty((0, len(x)))

    def _terms(self, x: Array) -> Array:
        values = np.ones((len(x), len(self.degrees)))
        for m in np.flatnonzero(self.degrees.any(axis=0)):
            values *= _legendre(x[:, m], self.degrees[:, m].max())[:, self.degrees[:, m]]
        return values


def _legendre(x: Array, degree: int) -> Array:
    """Points × degrees, held constant from a little beyond the runs' range."""
    held = np.clip(x, -_HELD_BEYOND, 1 + _HELD_BEYOND)
    return np.asarray(legvander(2 * held - 1, degree), float) * np.sqrt(2 * np.arange(degree + 1) + 1)


def _legendre_slopes(x: Array, degree: int) -> Array:
    held = np.clip(x, -_HELD_BEYOND, 1 + _HELD_BEYOND)
    derivatives = legder(np.diag(np.sqrt(2 * np.arange(degree + 1) + 1)), scl=2)
    return np.where(held == x, legval(2 * held - 1, derivatives), 0.0).T


def _select(x: Array, y: Array) -> list[Term]:
    """Forward selection, among candidates that grow from the terms chosen (Blatman and Sudret 2010).

    A term must gain more in twice the log likelihood than it costs, so simple terms get in more easily.
    """
    n, p = x.shape
    tables = [_legendre(column, _HIGHEST_DEGREE) for column in x.T]
    # At few levels, a high degree passes through them all and does anything in between.
    highest = [min(_HIGHEST_DEGREE, (len(np.unique(column)) + 1) // 2) for column in x.T]
    offered: list[Term] = []
    basis, residuals, unexplained = np.full((1, n), n**-0.5), y - y.mean(), np.empty((0, n))
    chosen: list[Term] = []
    gains, costs, wanted = [0.0], np.empty(0), _simplest_terms(p)
    while len(chosen) < n // _RUNS_PER_TERM and len(gains) - np.argmax(gains) < _PATIENCE:
        if new := sorted(
            term for term in wanted.difference(offered) if all(d <= highest[m] for m, d in term)
        ):
            values = np.array([reduce(mul, (tables[m][:, degree] for m, degree in term)) for term in new])
            unexplained = np.vstack([unexplained, values - product(product(values, basis.T), basis)])
            offered, costs = offered + new, np.append(costs, [_cost([d for _, d in term], p) for term in new])
        lengths = np.sqrt(np.einsum("kn,kn->k", unexplained, unexplained) + 1e-9 * n)
        explained = (np.einsum("kn,n->k", unexplained, residuals) / lengths) ** 2 / (
            residuals @ residuals + 1e-300
        )
        gain = -(n - len(basis)) * np.log(np.maximum(1 - explained, EPSILON)) - costs
        best = int(gain.argmax())
        along = unexplained[best] / lengths[best]
        basis, residuals = np.vstack([basis, along]), residuals - along * (along @ residuals)
        unexplained -= np.outer(np.einsum("kn,n->k", unexplained, along), along)
        chosen.append(offered[best])
        gains.append(gains[-1] + gain[best])
        costs[best], latest = np.inf, dict(offered[best])
        grown = [latest | {m: latest.get(m, 0) + step} for term in chosen for m, _ in term for step in (1, 2)]
        grown += [dict(term) | latest for term in chosen]
        grown += [dict.fromkeys([*latest, m], 1) for term in chosen for m, _ in term]
        wanted = {tuple(sorted(term.items())) for term in grown}
    return chosen[: int(np.argmax(gains))]


def _cost(degrees: Sequence[int], inputs: int) -> float:
    """Minus twice a term's log prior: its inputs are any so many, and each degree is e times less likely."""
    return 2 * math.log(math.comb(inputs, len(degrees))) + 2 * sum(degrees) - 1


@lru_cache(8)
def _simplest_terms(inputs: int) -> set[Term]:
    terms: set[Term] = set()
    shapes = (one for count in range(min(inputs, 3)) for one in np.ndindex((_HIGHEST_DEGREE,) * (count + 1)))
    for degrees in sorted(([d + 1 for d in one] for one in shapes), key=lambda one: _cost(one, inputs)):
        if terms and len(terms) + math.comb(inputs, len(degrees)) > _FIRST_CANDIDATES:
            break
        terms |= {
            tuple(zip(some, degrees, strict=True)) for some in combinations(range(inputs), len(degrees))
        }
    return terms
