"""Distributions that are made of others, one for each way in which parts combine.

Spreads add in quadrature, each side of an interval apart, so that it keeps a transform's skew.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gasp.core.arrays import Array
from gasp.core.linalg import product
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.distribution import (
    LEVEL,
    Distribution,
    Draws,
    LowRank,
    Moments,
    Randomness,
    normal_quantiles,
)


@dataclass(eq=False)
class Mapped(Distribution):
    """Put back through a transform, or stopped at a bound, cell by cell."""

    inner: Distribution
    transform: Transform

    @cached_property
    def mean(self) -> Array:
        return self.transform.expected(self.inner.mean)

    @property
    def is_noisy(self) -> bool:
        return self.inner.is_noisy or self.transform.kind == "binary"

    def slopes(self) -> Array:
        return self.transform.slope(self.inner.mean)[:, None] * self.inner.slopes()

    def moments(self, levels: Array, noise: bool) -> Moments:
        inner, transform = self.inner.moments(levels, noise), self.transform
        if (sampled := self.inner.mean).ndim == 3:  # an average's error is scaled by its terms' typical slope
            change = transform.inverse(sampled + inner.sd[:, None]) - transform.inverse(
                sampled - inner.sd[:, None]
            )
            slope = np.sqrt((change**2).mean(axis=1)) / np.maximum(2 * inner.sd, 1e-300)
            return Moments(self.mean.mean(axis=1), *(slope * spread for spread in inner.spreads))
        mean, back = transform.expected(inner.mean), transform.inverse if noise else transform.expected
        below, above = mean - back(inner.mean - inner.below), back(inner.mean + inner.above) - mean
        sd = transform.sd(inner.mean, inner.sd, mean, noise)
        return Moments(mean, sd, np.maximum(below, 0), np.maximum(above, 0))

    @cached_property
    def _stretch(self) -> Array:
        """Errors keep the correlations that they have inside, and take the variances that they have here."""
        inner = self.inner.moments(LEVEL, noise=False)
        return self.transform.sd(inner.mean, inner.sd, self.mean, False) / np.maximum(inner.sd, 1e-300)

    def covariance(self, other: Self) -> Array:
        return self._stretch[:, None] * other._stretch * self.inner.covariance(other.inner)

    def across_cells(self) -> LowRank:
        factors, diagonal = self.inner.across_cells()
        return LowRank(self._stretch[:, None] * factors, self._stretch**2 * diagonal)

    def draws(self, randomness: Randomness) -> Draws:
        (signal, run), transform = self.inner.draws(randomness), self.transform
        signal = transform.expected(signal)
        if not (randomness.noise and self.is_noisy):
            return Draws(signal, signal)
        if transform.kind == "binary":  # its own noise stands for the whole spread, and sets the chances
            inner = self.inner.moments(LEVEL, noise=True)
            run = inner.mean + (run - inner.mean) * np.sqrt(transform.noise or 0) / (inner.sd + 1e-300)
        return Draws(signal, transform.inverse(run))


@dataclass(eq=False)
class Scaled(Distribution):
    """With its error multiplied by `factor`, and its noise by `noise_factor`."""

    inner: Distribution
    factor: float
    noise_factor: float = 1.0

    @property
    def mean(self) -> Array:
        return self.inner.mean

    @property
    def is_noisy(self) -> bool:
        return self.inner.is_noisy

    def slopes(self) -> Array:
        return self.inner.slopes()

    def moments(self, levels: Array, noise: bool) -> Moments:
        whole = self.inner.moments(levels, noise)
        if not noise or self.factor == self.noise_factor or not self.is_noisy:
            return Moments(
                whole.mean, self.factor * whole.sd, self.factor * whole.below, self.factor * whole.above
            )
        pairs = zip(whole.spreads, self.inner.moments(levels, noise=False).spreads, strict=True)
        squares = (
            (self.factor * error) ** 2 + self.noise_factor**2 * np.maximum(both**2 - error**2, 0)
            for both, error in pairs
        )
        return Moments(whole.mean, *map(np.sqrt, squares))

    def covariance(self, other: Self) -> Array:
        return self.factor**2 * self.inner.covariance(other.inner)

    def across_cells(self) -> LowRank:
        factors, diagonal = self.inner.across_cells()
        return LowRank(self.factor * factors, self.factor**2 * diagonal)

    def draws(self, randomness: Randomness) -> Draws:
        signal, run = self.inner.draws(randomness)
        scaled = self.mean + self.factor * (signal - self.mean)
        return Draws(scaled, scaled + self.noise_factor * (run - signal) if randomness.noise else scaled)


@dataclass(eq=False)
class Mixture(Distribution):
    """One of the `members` is right, with these chances."""

    members: Sequence[Distribution]
    weights: Array

    def _weighted(self, arrays: Iterable[Array]) -> Array:
        first, *others = (weight * array for weight, array in zip(self.weights, arrays, strict=True))
        return sum(others, start=first)

    @cached_property
    def mean(self) -> Array:
        return self._weighted(member.mean for member in self.members)

    @property
    def is_noisy(self) -> bool:
        return any(member.is_noisy for member in self.members)

    def slopes(self) -> Array:
        return self._weighted(member.slopes() for member in self.members)

    def moments(self, levels: Array, noise: bool) -> Moments:
        each = [member.moments(levels, noise) for member in self.members]
        mean = self._weighted(one.mean for one in each)
        between = self._weighted((one.mean - mean) ** 2 for one in each)
        reach = normal_quantiles(levels) ** 2 * between
        below = above = np.sqrt(self._weighted(one.below**2 for one in each) + reach)
        if any(one.above is not one.below for one in each):
            above = np.sqrt(self._weighted(one.above**2 for one in each) + reach)
        return Moments(mean, np.sqrt(self._weighted(one.sd**2 for one in each) + between), below, above)

    def covariance(self, other: Self) -> Array:
        return self._weighted(
            here.covariance(there) + (here.mean - self.mean)[:, None] * (there.mean - other.mean)
            for here, there in zip(self.members, other.members, strict=True)
        )

    def across_cells(self) -> LowRank:
        each = [member.across_cells() for member in self.members]
        factors = [
            np.sqrt(weight) * np.concatenate([one.factors, (member.mean - self.mean)[:, None]], axis=1)
            for weight, member, one in zip(self.weights, self.members, each, strict=True)
        ]
        return LowRank(np.concatenate(factors, axis=1), self._weighted(one.diagonal for one in each))

    def draws(self, randomness: Randomness) -> Draws:
        picks, randomness = randomness.pick(self.weights)
        signal, run = self.members[0].draws(randomness)
        for pick, member in enumerate(self.members[1:], 1):
            drawn = member.draws(randomness)
            run = run.copy() if randomness.noise else signal
            signal[picks == pick], run[picks == pick] = drawn.signal[picks == pick], drawn.run[picks == pick]
        return Draws(signal, run)


@dataclass(eq=False)
class Independent(Distribution):
    """A distribution for each cell."""

    cells: Sequence[Distribution]

    @cached_property
    def mean(self) -> Array:
        return np.concatenate([cell.mean for cell in self.cells], -1)

    @property
    def is_noisy(self) -> bool:
        return any(cell.is_noisy for cell in self.cells)

    def slopes(self) -> Array:
        return np.concatenate([cell.slopes() for cell in self.cells], -1)

    def moments(self, levels: Array, noise: bool) -> Moments:
        return Moments.joined([cell.moments(levels, noise) for cell in self.cells], -1)

    def covariance(self, other: Self) -> Array:
        return np.concatenate([a.covariance(b) for a, b in zip(self.cells, other.cells, strict=True)], -1)

    def across_cells(self) -> LowRank:
        variance = self.moments(LEVEL, noise=False).sd ** 2
        return LowRank(np.empty((len(variance), 0, len(self.cells))), variance)

    def draws(self, randomness: Randomness) -> Draws:
        each = [cell.draws(randomness.shuffled()) for cell in self.cells]
        return Draws(*(np.concatenate(side, -1) for side in zip(*each, strict=True)))


@dataclass(eq=False)
class Loaded(Distribution):
    """Independent, symmetric `scores` times their `loadings` on the cells, and an independent `rest`."""

    scores: Distribution
    loadings: Array
    rest: Distribution

    def _onto_cells(self, values: Array, power: int = 1) -> Array:
        flat = product(values.reshape(-1, len(self.loadings)), self.loadings**power)
        return flat.reshape(*values.shape[:-1], flat.shape[1])

    @cached_property
    def mean(self) -> Array:
        return self._onto_cells(self.scores.mean) + self.rest.mean

    @property
    def is_noisy(self) -> bool:
        return self.scores.is_noisy or self.rest.is_noisy

    def slopes(self) -> Array:
        return self._onto_cells(self.scores.slopes()) + self.rest.slopes()

    def moments(self, levels: Array, noise: bool) -> Moments:
        scores, rest = self.scores.moments(levels, noise), self.rest.moments(levels, noise)
        width = np.sqrt(self._onto_cells(scores.below**2, 2) + rest.below**2)
        sd = np.sqrt(self._onto_cells(scores.sd**2, 2) + rest.sd**2)
        return Moments(self._onto_cells(scores.mean) + rest.mean, sd, width, width)

    def covariance(self, other: Self) -> Array:
        return self._onto_cells(self.scores.covariance(other.scores), 2) + self.rest.covariance(other.rest)

    def across_cells(self) -> LowRank:
        factors, diagonal = self.rest.across_cells()
        leading = self.scores.moments(LEVEL, noise=False).sd[..., None] * self.loadings
        return LowRank(np.concatenate([leading, factors], axis=1), diagonal)

    def draws(self, randomness: Randomness) -> Draws:
        scores, rest = self.scores.draws(randomness), self.rest.draws(randomness.shuffled())
        signal = self._onto_cells(scores.signal) + rest.signal
        return Draws(signal, self._onto_cells(scores.run) + rest.run if randomness.noise else signal)
