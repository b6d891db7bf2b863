"""A kernel of one distance over all inputs, with a linear part, which can also learn oblique directions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas
from scipy.special import expit

from gasp.core.arrays import Array, Mask
from gasp.core.doubled import Doubled
from gasp.core.kernels import fused, precise
from gasp.core.kernels.blocks import Blocks, RadialBlocks
from gasp.core.kernels.kernel import NO_COPY, Kernel, PreciseCross
from gasp.core.linalg import product, symmetric_product

# The blocks of the parameters, in order.
RATES, ROUGHNESS, LINEAR, DIRECTIONS = range(4)
_LIMITS = ((-14, 5), (-12, 8), (-12, 6), (-100, 100))


@dataclass(frozen=True)
class RadialKernel(Kernel):
    """c(|φ(x) − φ(x′)|) + λ·Σ t²·u·u′, where u = x − ½ and the rates t weigh the inputs.

    The features φ are t·u, and then W·u for each learnt direction. As the roughness a goes from 0 to 1,
    c(r) = exp(−(1 − a)·r²)·Matérn(√a·r) passes from Gaussian to Matérn 5/2. The blocks are log t, logit a,
    log λ and W.
    """

    values: Array
    inputs: int

    name = "radial and linear"

    @classmethod
    def plain(cls, inputs: int) -> "RadialKernel":
        return cls(np.append(np.full(inputs, -0.5 * np.log(inputs)), [0.0, 0.0]), inputs)

    def with_direction(self, direction: Array) -> "RadialKernel":
        return self.at(np.append(self.values, direction))

    def with_block(self, block: int, values: Array | float) -> "RadialKernel":
        changed = self.values.copy()
        changed[self.span_of(block)] = values
        return self.at(changed)

    def block(self, block: int) -> Array:
        return self.values[self.span_of(block)]

    def span_of(self, block: int) -> slice:
        edges = (0, self.inputs, self.inputs + 1, self.inputs + 2, len(self.values))
        return slice(edges[block], edges[block + 1]) if block <= DIRECTIONS else slice(0, 0)

    @property
    def parameters(self) -> Array:
        return self.values

    @property
    def directions(self) -> Array:
        return self.block(DIRECTIONS).reshape(-1, self.inputs)

    def at(self, parameters: Array) -> "RadialKernel":
        return replace(self, values=parameters)

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = np.repeat(_LIMITS, [self.inputs, 1, 1, self.directions.size], axis=0).T
        return lower, upper

    def restarted(self, x: Array, y: Array) -> "RadialKernel":
        """A search cannot find a direction from nothing, so a trace of each is kept."""
        plain = self.plain(self.inputs)
        if not self.directions.size:
            return plain
        rates = np.maximum(self.block(RATES), plain.block(RATES) - 2)
        return plain.with_block(RATES, rates).with_direction(self.directions / 2)

    def diagonal(self, x: Array) -> Array:
        return 1 + (self._linear(x) ** 2).sum(axis=1)

    def roughness(self, columns: list[int]) -> float:
        return float((np.exp(self.block(RATES)) + np.abs(self.directions).sum(axis=0))[columns].sum())

    @property
    def is_local(self) -> bool:
        return True

    def embedding(self, x: Array) -> Array:
        return self._features(x)

    def blocks(self, x: Array) -> Blocks:
        return RadialBlocks(self._roughness, self._features(x), self._linear(x), x - 0.5)

    def cross(self, left: Array, right: Array) -> Array:
        out = _squared_distances(self._features(left), self._features(right))
        fused.radial_values(out, self._roughness, False)
        return blas.dgemm(
            1.0, self._linear(right), self._linear(left), 1.0, out.T, trans_b=1, overwrite_c=1
        ).T

    def precise_cross(self, sites: Array) -> PreciseCross:
        columns, linear = fused.padded(self._features(sites)), self._linear(sites).T.copy()
        form = np.array([[np.sqrt(5 * self._roughness), 1, 1 / 3, 1 - self._roughness, 1, 1e30]])

        def cross(x: Array) -> Doubled:
            radial = precise.correlations(self._features(x), columns, len(sites), form)
            return radial + Doubled.of(self._linear(x)).times(linear)

        return cross

    def cross_gradient(self, x: Array, sites: Array) -> Array:
        """c′(r)/r times half the gradient of r², plus the linear part's."""
        rates, a = np.exp(self.block(RATES)), self._roughness
        gaps = self._features(x)[..., None] - self._features(sites).T
        squares = np.einsum("ifj,ifj->ij", gaps, gaps)
        t = np.sqrt(5 * a * squares)
        slopes = -np.exp(-t - (1 - a) * squares) * (5 * a * (1 + t) / 3 + 2 * (1 - a) * (1 + t + t * t / 3))
        gradient = rates[:, None] * gaps[:, : self.inputs]
        gradient += np.einsum("dm,idj->imj", self.directions, gaps[:, self.inputs :])
        gradient *= slopes[:, None]
        return gradient + (self._linear(sites) * rates * np.exp(self.block(LINEAR) / 2)).T

    def fill_lower(self, x: Array, out: Array, copy: Array = NO_COPY) -> None:
        features = self._features(x)
        fused.radial_values(_squared_distances(features, features, out), self._roughness, True)
        blas.dsyrk(1.0, self._linear(x), beta=1.0, c=out.T, overwrite_c=1)

    def contract(
        self, x: Array, wanted: Mask, correlation: Array, weights: Array, probe: Array
    ) -> tuple[Array, Array]:
        """Each parameter of φ moves one feature a by b, so its ∂R is G∘Δa∘Δb with G = c′(r)/r."""
        (n, p), features, rank = x.shape, self._features(x), len(self.directions)
        slopes, weighted, by_roughness = _squared_distances(features, features), np.empty((n, n)), np.zeros(n)
        roughness_sum = fused.radial_slopes(slopes, self._roughness, weights, probe, weighted, by_roughness)
        moved = np.append(np.arange(p), np.repeat(p + np.arange(rank), p))
        a, b, along = features[:, moved], np.hstack([features[:, :p], *[x - 0.5] * rank]), probe[:, None]
        totals = symmetric_product(weighted, np.column_stack([features, np.ones(n)]))
        sums = np.einsum("ik,ik->k", b, a * totals[:, -1:] - totals[:, moved])
        stacked = symmetric_product(slopes, np.column_stack([b, a * b, features, np.ones(n)]) * along)
        of_b, of_ab, of_a = np.split(stacked, [len(moved), 2 * len(moved)], axis=1)
        images = (a * b * of_a[:, -1:] - a * of_b - b * of_a[:, moved] + of_ab).T

        linear = self._linear(x)
        linear_sums = np.einsum("ik,ik->k", linear, symmetric_product(weights, linear))
        linear_images = linear.T * np.einsum("ik,i", linear, probe)[:, None]
        sums[:p] += linear_sums
        images[:p] += 2 * linear_images
        sums = np.insert(sums, p, [roughness_sum, linear_sums.sum() / 2])
        images = np.insert(images, p, [by_roughness, linear_images.sum(axis=0)], axis=0)
        return sums[wanted], images[wanted]

    @cached_property
    def _roughness(self) -> float:
        return float(expit(self.block(ROUGHNESS).item()))

    def _linear(self, x: Array) -> Array:
        return (x - 0.5) * np.exp(self.block(RATES) + self.block(LINEAR) / 2)

    def _features(self, x: Array) -> Array:
        return np.hstack([(x - 0.5) * np.exp(self.block(RATES)), product(x - 0.5, self.directions.T)])


def _squared_distances(left: Array, right: Array, out: Array | None = None) -> Array:
    """One product, with the squared lengths riding along as two more columns."""
    first = np.column_stack([left, np.ones(len(left)), (left**2).sum(axis=1)])
    second = np.column_stack([-2 * right, (right**2).sum(axis=1), np.ones(len(right))])
    out = np.empty((len(left), len(right))) if out is None else out
    return blas.dgemm(1.0, second, first, 0.0, out.T, trans_b=1, overwrite_c=1).T
