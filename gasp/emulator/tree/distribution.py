"""An emulator's distribution at some points. Means, intervals, covariances and draws are views of it.

The last axis of every array runs over cells. The *error* is what the emulator does not know of the
simulator's mean, and more runs would lessen it. The *noise* is how far a run scatters about that mean.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from gasp.core.arrays import Array, Index, Mask

LEVEL = np.array([0.95])


@dataclass(frozen=True)
class Moments:
    """Of each point and cell alone. `below` and `above` reach to an interval's ends, a row for each level."""

    mean: Array
    sd: Array
    below: Array
    above: Array

    @property
    def spreads(self) -> tuple[Array, Array, Array]:
        return self.sd, self.below, self.above

    def of(self, points: Index | Mask) -> "Moments":
        return Moments(self.mean[points], self.sd[points], self.below[:, points], self.above[:, points])

    def spread_over(self, other: "Moments") -> float:
        """The ratio of their root mean square standard deviations."""
        return float(np.sqrt((self.sd**2).mean() / max((other.sd**2).mean(), 1e-300)))

    @staticmethod
    def joined(pieces: list["Moments"], axis: int) -> "Moments":
        """Along the points (−2) or the cells (−1)."""
        fields = zip(*((piece.mean, *piece.spreads) for piece in pieces), strict=True)
        return Moments(*(np.concatenate(field, axis) for field in fields))


class LowRank(NamedTuple):
    """At each point, the covariance between cells is factorsᵀ·factors + diag(diagonal)."""

    factors: Array  # point, rank, cell
    diagonal: Array  # point, cell


class Draws(NamedTuple):
    signal: Array  # the simulator's mean
    run: Array  # with any noise that was asked for


@dataclass(frozen=True)
class Randomness:
    """What draws are made from. A row of `uniforms` is for the error, the noise and the choice of a model.

    Joint draws are (draw, point, cell), with a row for each draw. Otherwise each point gets one draw of its
    own, from its row, which may be quasi-random.
    """

    uniforms: Array
    rng: np.random.Generator
    noise: bool
    is_joint: bool

    def pick(self, weights: Array) -> tuple[Index, Self]:
        """The model that each row picks, and what is left of its number: uniform again, for a later pick."""
        edges, uniforms = np.cumsum(weights) - weights, self.uniforms.copy()
        picks = np.searchsorted(edges, uniforms[:, 2], side="right") - 1
        uniforms[:, 2] = (uniforms[:, 2] - edges[picks]) / weights[picks]
        return picks, replace(self, uniforms=uniforms)

    def shuffled(self) -> Self:
        """For a term that is independent of the others."""
        return replace(self, uniforms=self.rng.permutation(self.uniforms))


class Distribution(ABC):
    """Nothing is computed until it is asked for. Only a distribution at new points has every view."""

    @property
    @abstractmethod
    def mean(self) -> Array: ...

    @property
    @abstractmethod
    def is_noisy(self) -> bool: ...

    @abstractmethod
    def moments(self, levels: Array, noise: bool) -> Moments:
        """Of a new run if with `noise`, and otherwise of the simulator's mean."""

    def slopes(self) -> Array:
        """Points × inputs × cells: the derivatives of the mean."""
        raise NotImplementedError

    def covariance(self, other: Self) -> Array:
        """Points × other points × cells: of the error here with that where the same part gave `other`."""
        raise NotImplementedError

    def across_cells(self) -> LowRank:
        """The covariance of the error between cells, at a cost that is linear in their number."""
        raise NotImplementedError

    def draws(self, randomness: Randomness) -> Draws:
        raise NotImplementedError


def normal_quantiles(levels: Array) -> Array:
    """Shaped to broadcast over points and cells."""
    return ndtri((1 + levels.reshape(-1, 1, 1)) / 2)


class StudentT(Distribution):
    """With these squared scales of its error and its noise. It is normal if `dof` is infinite.

    A `mean` of points × samples × cells says that each point stands for the average over a sample, as a main
    effect does. The scales are then those of the averages.
    """

    def __init__(
        self, mean: Array, error: Array | float = 0.0, noise: Array | float = 0.0, dof: Array | float = np.inf
    ) -> None:
        self._mean, self.error, self.noise, self.dof = mean, error, noise, dof

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def is_noisy(self) -> bool:
        return bool(np.any(self.noise))

    @property
    def excess(self) -> Array | float:
        """A variance over its squared scale, kept finite even where the t's is not."""
        return 1 / np.maximum(1 - 2 / self.dof, 0.01)

    def moments(self, levels: Array, noise: bool) -> Moments:
        scale = np.sqrt(self.error + self.noise if noise else self.error)
        width = scale * self._quantile((1 + levels.reshape(-1, 1, 1)) / 2)
        mean = self._mean if self._mean.ndim == 2 else self._mean.mean(axis=1)
        return Moments(mean, scale * np.sqrt(self.excess), width, width)

    def draws(self, randomness: Randomness) -> Draws:
        assert not randomness.is_joint
        signal = self._mean + np.sqrt(self.error) * self._quantile(randomness.uniforms[:, :1])
        if not (randomness.noise and self.is_noisy):
            return Draws(signal, signal)
        return Draws(signal, signal + np.sqrt(self.noise) * self._quantile(randomness.uniforms[:, 1:2]))

    def _quantile(self, chance: Array) -> Array:
        return ndtri(chance) if self.dof is np.inf else stdtrit(self.dof, chance)
