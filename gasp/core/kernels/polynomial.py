"""A sparse polynomial as a kernel. Under noise, a few well-chosen terms can beat any smooth process."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import mul

import numpy as np
from numpy.polynomial.legendre import legder, legval, legvander

from gasp.core.arrays import Array, Index, Mask
from gasp.core.doubled import Doubled
from gasp.core.kernels.kernel import Kernel, PreciseCross
from gasp.core.linalg import product

_HIGHEST_DEGREE = 12
_FIRST_DEGREES = 4  # each input's terms up to here are candidates from the start
_PAIRED_INPUTS = 25  # with no more inputs, so is the product of every two
_TRIPLED_INPUTS = 8  # with no more in the chosen terms, so is the product of every three of them
_SHORTLIST = 8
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

    The terms kept are those at the best of an information criterion that charges for how many were tried.
    """
    n, p = x.shape
    tables = [_legendre(column, _HIGHEST_DEGREE) for column in x.T]
    # At few levels, a high degree passes through them all and does anything in between.
    highest = [min(_HIGHEST_DEGREE, (len(np.unique(column)) + 1) // 2) for column in x.T]
    offered: dict[Term, Array] = {}
    batches: list[Array] = []  # the values of `offered`, stacked as they came, so that none is copied again

    def offer(degrees: dict[int, int]) -> None:
        term = tuple(sorted((m, degree) for m, degree in degrees.items() if degree))
        if term and term not in offered and all(degree <= highest[m] for m, degree in term):
            offered[term] = reduce(mul, (tables[m][:, degree] for m, degree in term))

    for m, degree in np.ndindex(p, _FIRST_DEGREES):
        offer({m: degree + 1})
    for pair in combinations(range(p if p <= _PAIRED_INPUTS else 0), 2):
        offer(dict.fromkeys(pair, 1))
    basis, residuals = np.full((n, 1), n**-0.5), y - y.mean()
    chosen: list[Term] = []
    gains = [0.0]  # in twice the log likelihood, less what the best of so many candidates gains by chance
    while len(chosen) < n // _RUNS_PER_TERM and len(gains) - np.argmax(gains) < _PATIENCE:
        terms = list(offered)
        if latest_terms := terms[sum(map(len, batches)) :]:
            batches.append(np.array([offered[term] for term in latest_terms]))
        scores = np.concatenate([np.einsum("kn,n->k", batch, residuals) for batch in batches])
        shortlist = np.argsort(-np.abs(scores))[:_SHORTLIST]
        columns = np.array([offered[terms[k]] for k in shortlist]).T
        new = columns - product(basis, product(basis.T, columns))
        new /= np.sqrt((new**2).sum(axis=0) + 1e-9 * n)
        best, before = int(np.abs(residuals @ new).argmax()), residuals @ residuals + 1e-300
        residuals = residuals - new[:, best] * (residuals @ new[:, best])
        basis = np.column_stack([basis, new[:, best]])
        chosen.append(terms[shortlist[best]])
        gain = (n - len(chosen)) * np.log(before / (residuals @ residuals + 1e-300))
        gains.append(gains[-1] + gain - 2 * np.log(len(terms)))
        latest, active = dict(chosen[-1]), {m for term in chosen for m, _ in term}
        for m in active:
            for step in (1, 2):
                offer(latest | {m: latest.get(m, 0) + step})
        for term in chosen:
            if len(latest | dict(term)) <= 3:
                offer(dict(term) | latest)
        for triple in combinations(active if len(active) <= _TRIPLED_INPUTS else (), 3):
            offer(dict.fromkeys(triple, 1))
    return chosen[: int(np.argmax(gains))]
