"""What flows up an emulator's tree of parts. The last axis of every array runs over outputs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from gasp.core.arrays import Array, Index, Mask
from gasp.core.linalg import product
from gasp.emulator.data.transform import Transform


class Value(Protocol):
    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        """The weighted mixture of rival models."""

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        """Independent outputs side by side."""

    def expand(self, loadings: Array, rest: Self) -> Self:
        """From independent components to cells, plus an independent remainder."""

    def invert(self, transform: Transform) -> Self: ...

    def inflate(self, factor: float) -> Self:
        """With the uncertainty multiplied."""


def pick_rivals(uniforms: Array, weights: Array) -> tuple[Index, Array]:
    """The rival that each number picks, and what is left of it: uniform again, for a mixture further up."""
    edges = np.cumsum(weights) - weights
    picks = np.searchsorted(edges, uniforms, side="right") - 1
    return picks, (uniforms - edges[picks]) / weights[picks]


def _times(values: Array, loadings: Array) -> Array:
    return product(values.reshape(-1, len(loadings)), loadings).reshape(*values.shape[:-1], loadings.shape[1])


@dataclass(frozen=True)
class Mean:
    mean: Array

    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        first, *others = (weight * value.mean for weight, value in zip(weights, values, strict=True))
        return cls(sum(others, start=first))

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        return cls(np.concatenate([value.mean for value in values], axis=-1))

    def expand(self, loadings: Array, rest: Self) -> Self:
        return type(self)(_times(self.mean, loadings) + rest.mean)

    def invert(self, transform: Transform) -> Self:
        return type(self)(transform.expected(self.mean))

    def inflate(self, factor: float) -> Self:
        return self


@dataclass(frozen=True)
class Gradient:
    """The mean (point, output) and its derivatives (point, input, output)."""

    mean: Array
    slopes: Array

    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        mean = Mean.mix([Mean(value.mean) for value in values], weights).mean
        return cls(mean, Mean.mix([Mean(value.slopes) for value in values], weights).mean)

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        names = ("mean", "slopes")
        return cls(*(np.concatenate([getattr(value, name) for value in values], -1) for name in names))

    def expand(self, loadings: Array, rest: Self) -> Self:
        mean = _times(self.mean, loadings) + rest.mean
        return type(self)(mean, _times(self.slopes, loadings) + rest.slopes)

    def invert(self, transform: Transform) -> Self:
        return type(self)(transform.expected(self.mean), transform.slope(self.mean)[:, None] * self.slopes)

    def inflate(self, factor: float) -> Self:
        return self


@dataclass(frozen=True)
class Moments:
    """A prediction. `below` and `above` are the distances to an interval's ends, one row for each level.

    Spreads combine in quadrature, each side apart, so intervals keep a transform's skew.
    """

    mean: Array
    sd: Array
    below: Array
    above: Array
    z: Array  # the normal quantile of each level, shaped to broadcast
    has_noise: bool = True  # it is of a new run, not of the simulator's mean

    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        mean = Mean.mix([Mean(value.mean) for value in values], weights).mean
        z = values[0].z

        def mean_square(arrays: Iterable[Array]) -> Array:
            return np.asarray(sum(weight * array**2 for weight, array in zip(weights, arrays, strict=True)))

        between = mean_square(value.mean - mean for value in values)
        below = above = np.sqrt(mean_square(value.below for value in values) + z**2 * between)
        if any(value.above is not value.below for value in values):
            above = np.sqrt(mean_square(value.above for value in values) + z**2 * between)
        return cls(
            mean,
            np.sqrt(mean_square(value.sd for value in values) + between),
            below,
            above,
            z,
            values[0].has_noise,
        )

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        mean, sd, below, above = (
            np.concatenate([getattr(value, name) for value in values], axis=-1)
            for name in ("mean", "sd", "below", "above")
        )
        return cls(mean, sd, below, above, values[0].z, values[0].has_noise)

    def expand(self, loadings: Array, rest: Self) -> Self:
        squared = loadings**2
        width = np.sqrt(_times(self.below**2, squared) + rest.below**2)  # components are never transformed
        sd = np.sqrt(_times(self.sd**2, squared) + rest.sd**2)
        return type(self)(_times(self.mean, loadings) + rest.mean, sd, width, width, self.z, self.has_noise)

    def invert(self, transform: Transform) -> Self:
        mean = transform.expected(self.mean)
        back = transform.inverse if self.has_noise else transform.expected
        below = np.maximum(mean - back(self.mean - self.below), 0)
        above = np.maximum(back(self.mean + self.above) - mean, 0)
        return type(self)(
            mean, transform.sd(self.mean, self.sd, mean, self.has_noise), below, above, self.z, self.has_noise
        )

    def of(self, points: Index | Mask) -> Self:
        below, above = self.below[:, points], self.above[:, points]
        return type(self)(self.mean[points], self.sd[points], below, above, self.z, self.has_noise)

    def inflate(self, factor: float) -> Self:
        return type(self)(
            self.mean, factor * self.sd, factor * self.below, factor * self.above, self.z, self.has_noise
        )


@dataclass(frozen=True)
class Covariance:
    """Of the simulator's mean between two sets of points (left, right, output), and the means at each."""

    left: Array
    right: Array
    between: Array

    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        left = Mean.mix([Mean(value.left) for value in values], weights).mean
        right = Mean.mix([Mean(value.right) for value in values], weights).mean
        about_mean = [Mean(v.between + (v.left - left)[:, None] * (v.right - right)) for v in values]
        return cls(left, right, Mean.mix(about_mean, weights).mean)

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        names = ("left", "right", "between")
        return cls(*(np.concatenate([getattr(value, name) for value in values], -1) for name in names))

    def expand(self, loadings: Array, rest: Self) -> Self:
        left, right = _times(self.left, loadings) + rest.left, _times(self.right, loadings) + rest.right
        return type(self)(left, right, _times(self.between, loadings**2) + rest.between)

    def invert(self, transform: Transform) -> Self:
        """To first order."""
        slopes = transform.slope(self.left)[:, None] * transform.slope(self.right)
        return type(self)(
            transform.expected(self.left), transform.expected(self.right), slopes * self.between
        )

    def inflate(self, factor: float) -> Self:
        return type(self)(self.left, self.right, factor**2 * self.between)


@dataclass(frozen=True)
class Draws:
    """Joint posterior draws (draw, point, output) and the mean (point, output) they scatter about."""

    mean: Array
    draws: Array
    uniforms: Array  # one uniform number a draw, which picks among rival models
    has_noise: bool

    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        picks, uniforms = pick_rivals(values[0].uniforms, weights)
        draws = np.empty_like(values[0].draws)
        for pick, value in enumerate(values):
            draws[picks == pick] = value.draws[picks == pick]
        mean = Mean.mix([Mean(value.mean) for value in values], weights).mean
        return cls(mean, draws, uniforms, values[0].has_noise)

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        mean, draws = (
            np.concatenate([getattr(value, name) for value in values], -1) for name in ("mean", "draws")
        )
        return cls(mean, draws, values[0].uniforms, values[0].has_noise)

    def expand(self, loadings: Array, rest: Self) -> Self:
        return type(self)(
            _times(self.mean, loadings) + rest.mean,
            _times(self.draws, loadings) + rest.draws,
            self.uniforms,
            self.has_noise,
        )

    def invert(self, transform: Transform) -> Self:
        back = transform.inverse if self.has_noise else transform.expected
        return type(self)(transform.expected(self.mean), back(self.draws), self.uniforms, self.has_noise)

    def inflate(self, factor: float) -> Self:
        return type(self)(
            self.mean, self.mean + factor * (self.draws - self.mean), self.uniforms, self.has_noise
        )
