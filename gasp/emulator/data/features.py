"""What a process sees of the inputs: its kernel's coordinates and its trend's basis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from gasp.core.arrays import Array
from gasp.emulator.data.coding import Points
from gasp.emulator.data.formula import Monomial
from gasp.errors import GaspError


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
        raw = self._raw(points.values, list(range(len(self.process))))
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
        columns = list(range(len(self.process))) if columns is None else columns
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

    def _raw(self, values: Array, columns: list[int]) -> Array:
        raw = _evaluate(tuple(self.process[c] for c in columns), values)
        logged = np.array(self.logged)[columns]
        if logged.any():
            # Zero and below lie infinitely far from every run, where the prediction is the trend's.
            raw[:, logged] = np.log(np.maximum(raw[:, logged], 1e-300))
        return raw


def _evaluate(monomials: tuple[Monomial, ...], values: Array) -> Array:
    if monomials and all(sum(monomial) == 1 for monomial in monomials):
        return values[:, [monomial.index(1) for monomial in monomials]]
    out = np.ones((len(values), len(monomials)))
    for column, monomial in enumerate(monomials):
        for m, power in enumerate(monomial):
            if power:
                out[:, column] *= values[:, m] ** power
    return out
