"""What a process sees of the inputs: its kernel's coordinates and its trend's basis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial.distance import pdist

from gasp.core.arrays import Array, Index
from gasp.emulator.data.coding import Points
from gasp.emulator.data.formula import Monomial
from gasp.errors import GaspError

_LEAST_LOGGED = 1e-300


@dataclass(frozen=True)
class Features:
    """The coordinates are the `process` monomials, logged if asked, less `origin`, over `span`."""

    process: tuple[Monomial, ...]
    logged: tuple[bool, ...]
    trend: tuple[Monomial, ...] | None  # None when the user supplies the basis
    origin: tuple[float, ...] = ()
    span: tuple[float, ...] = ()

    def scaled_to(self, points: Points, categorical: list[bool], isotropic: bool) -> "Features":
        """Scale the runs' coordinates to [0, 1], or all alike so that the largest distance is 1."""
        raw = self._raw(points.values, range(len(self.process)))
        span = np.where(categorical, 1.0, np.ptp(raw, axis=0))
        if isotropic:
            span[:] = pdist(raw).max()
        return replace(self, origin=tuple(raw.min(axis=0).tolist()), span=tuple(span.tolist()))

    @cached_property
    def uses(self) -> Array:
        """Coordinates × inputs: the power of each input in each coordinate."""
        return np.array(self.process)

    @property
    def intercept(self) -> int | None:
        """The trend's constant column, if it has one."""
        return next((t for t, monomial in enumerate(self.trend or ()) if not any(monomial)), None)

    def coordinates(self, values: Array, columns: list[int] | None = None) -> Array:
        if columns is None:
            return (self._raw(values, range(len(self.process))) - self.origin) / self.span
        return (self._raw(values, columns) - np.array(self.origin)[columns]) / np.array(self.span)[columns]

    def basis(self, points: Points) -> Array:
        if self.trend is not None:
            return _evaluate(self.trend, points.values)
        if points.basis is None:
            raise GaspError(
                "This emulator's trend is a matrix of your own, so it needs that basis at new points too. "
                "Pass `basis=` when predicting, or analyse `emulator.with_basis(function)`."
            )
        return points.basis

    def by_inputs(self, values: Array, by_coordinates: Array, coefficients: Array) -> Array:
        """Points × inputs × outputs, by the chain rule, from the kernel's gradient and the `trend`."""
        raw, logged = _evaluate(self.process, values), np.array(self.logged)
        stretch = np.ones(raw.shape) / self.span
        stretch[:, logged] /= np.where(raw[:, logged] > _LEAST_LOGGED, raw[:, logged], np.inf)
        gradient = np.zeros((*values.shape, coefficients.shape[1]))
        for c, m, slope in _slopes(self.process, values):
            gradient[:, m] += (slope * stretch[:, c])[:, None] * by_coordinates[:, c]
        for t, m, slope in _slopes(self.trend or (), values):
            gradient[:, m] += slope[:, None] * coefficients[t]
        return gradient

    def _raw(self, values: Array, columns: Sequence[int]) -> Array:
        raw = _evaluate(tuple([self.process[c] for c in columns]), values)
        if any(self.logged):
            logged = np.array(self.logged)[columns]
            # Zero and below lie infinitely far from every run, where the prediction is the trend's.
            raw[:, logged] = np.log(np.maximum(raw[:, logged], _LEAST_LOGGED))
        return raw


def _slopes(monomials: tuple[Monomial, ...], values: Array) -> Iterator[tuple[int, int, Array]]:
    """Each monomial's position, each input in it, and its derivative by that input."""
    for column, monomial in enumerate(monomials):
        for m, power in enumerate(monomial):
            if power:
                lowered = (*monomial[:m], power - 1, *monomial[m + 1 :])
                yield column, m, power * _evaluate((lowered,), values)[:, 0]


@lru_cache(256)
def _plain_inputs(monomials: tuple[Monomial, ...]) -> Index | None:
    """The inputs' positions, if each monomial is just one input."""
    is_plain = monomials and all(sum(monomial) == 1 for monomial in monomials)
    return np.array([monomial.index(1) for monomial in monomials]) if is_plain else None


def _evaluate(monomials: tuple[Monomial, ...], values: Array) -> Array:
    if (inputs := _plain_inputs(monomials)) is not None:
        return values[:, inputs]
    out = np.ones((len(values), len(monomials)))
    for column, monomial in enumerate(monomials):
        for m, power in enumerate(monomial):
            if power:
                out[:, column] *= values[:, m] ** power
    return out
