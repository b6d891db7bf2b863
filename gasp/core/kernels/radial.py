"""A kernel of one distance over all inputs, with a linear part, which can also learn oblique directions."""

from dataclasses import dataclass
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

    @cached_property
    def directions(self) -> Array:
        return self.block(DIRECTIONS).reshape(-1, self.inputs)

    def at(self, parameters: Array) -> "RadialKernel":
        return RadialKernel(parameters, self.inputs)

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
        fused.radial_values(_lower_squares(self._features(x), out), self._roughness, True)
        blas.dsyrk(1.0, self._linear(x).T, beta=1.0, c=out.T, trans=1, overwrite_c=1)

    def contract(
        self, x: Array, wanted: Mask, correlation: Array, weights: Array, probe: Array
    ) -> tuple[Array, Array]:
        sums, images = self.contract_gated(x, weights, probe)
        return sums[wanted], images[wanted]

    def contract_gated(
        self, x: Array, weights: Array, probe: Array, gate: Array | None = None
    ) -> tuple[Array, Array]:
        """`contract` for every parameter, of R∘(1 + gate·gateᵀ) if there is a gate.

        Each parameter of φ moves one feature a by b, so its ∂R is G∘Δa∘Δb with G = c′(r)/r.
        """
        (n, p), features, centred = x.shape, self._features(x), x - 0.5
        slopes, weighted = _lower_squares(features, np.empty((n, n))), np.empty((n, n))
        sums, images = np.zeros(len(self.values)), np.zeros((len(self.values), n))
        sums[p] = fused.radial_slopes(
            slopes,
            self._roughness,
            np.zeros(n) if gate is None else gate,
            weights,
            probe,
            weighted,
            images[p],
        )
        ones, along = np.ones((n, 1)), probe[:, None]
        totals = symmetric_product(weighted, _beside(features, ones))
        pulls = features * totals[:, -1:] - totals[:, :-1]
        moved = symmetric_product(slopes, _beside(centred, ones) * along)
        of_b, of_one = moved[:, :-1], moved[:, -1:]
        spread = centred * of_one - of_b

        def moving(a: Array, of_a: Array) -> Array:
            return a * spread - centred * of_a + symmetric_product(slopes, a * centred * along)

        # A rate moves its own feature, and a direction's entry the direction's, each by a centred input.
        images[:p] = (moving(centred, of_b) * self._rates**2).T
        for d, rows in enumerate(images[p + 2 :].reshape(-1, p, n)):
            rows[:] = moving(features[:, p + d, None], product(of_b, self.directions[d, :, None])).T
        sums[:p] = np.einsum("ik,ik->k", features[:, :p], pulls[:, :p])
        sums[p + 2 :] = product(pulls[:, p:].T, centred).ravel()

        plain = self._linear(x)
        for linear in (plain,) if gate is None else (plain, plain * gate[:, None]):
            linear_sums = np.einsum("ik,ik->k", linear, symmetric_product(weights, linear))
            linear_images = linear.T * np.einsum("ik,i", linear, probe)[:, None]
            sums[:p] += linear_sums
            sums[p + 1] += linear_sums.sum() / 2
            images[:p] += 2 * linear_images
            images[p + 1] += linear_images.sum(axis=0)
        return sums, images

    @cached_property
    def _roughness(self) -> float:
        return float(expit(self.block(ROUGHNESS).item()))

    @cached_property
    def _rates(self) -> Array:
        return np.exp(self.block(RATES))

    @cached_property
    def _linear_rates(self) -> Array:
        return np.exp(self.block(RATES) + self.block(LINEAR) / 2)

    def _linear(self, x: Array) -> Array:
        return (x - 0.5) * self._linear_rates

    def _features(self, x: Array) -> Array:
        centred = x - 0.5
        return _beside(centred * self._rates, product(centred, self.directions.T))


def _beside(*columns: Array) -> Array:
    """`np.hstack` without its checks, which take longer than a small fit's arithmetic."""
    return np.concatenate(columns, axis=1)


def _squared_distances(left: Array, right: Array) -> Array:
    """One product, with the squared lengths riding along as two more columns."""
    lengths = (left**2).sum(axis=1, keepdims=True)
    theirs = (right**2).sum(axis=1, keepdims=True)
    first = _beside(left, np.ones(lengths.shape), lengths)
    second = _beside(-2 * right, theirs, np.ones(theirs.shape))
    return product(first, second.T)


def _lower_squares(features: Array, out: Array) -> Array:
    """The squared distances below the diagonal."""
    blas.dsyrk(1.0, features.T, c=out.T, trans=1, overwrite_c=1)
    fused.gram_to_squares(out, out.diagonal().copy())
    return out
