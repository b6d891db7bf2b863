"""A kernel of one distance over all inputs, which can also learn oblique directions and a cliff."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas
from scipy.special import expit

from gasp.core.arrays import Array, Mask
from gasp.core.kernels import fused
from gasp.core.kernels.kernel import NO_COPY, Kernel
from gasp.core.linalg import product

# The blocks of the parameters, in order.
RATES, ROUGHNESS, LINEAR, DIRECTIONS, STEP, BOUNDARY = range(6)
#: The boundary's coefficients are stored over this, so that a step of 1 in them is a moderate change.
BOUNDARY_UNIT = 10.0


@dataclass(frozen=True)
class RadialKernel(Kernel):
    """c(|φ(x) − φ(x′)|) + λ·Σ t²·u·u′, where u = x − ½ and the rates t weigh the inputs.

    The features φ are t·u; then W·u for `rank` learnt directions; then, with a cliff, h·tanh(g) for the
    boundary g = b + w·u + v·(u² − 1/12), which sets the two sides of g = 0 a distance 2h apart.
    c(r) = exp(−(1 − a)·r²)·Matérn(√a·r) passes from Gaussian to Matérn as the roughness a goes from 0 to 1.
    The blocks are log t, logit a, log λ, W, log h and (b, w, v).
    """

    values: Array
    inputs: int
    rank: int = 0
    has_cliff: bool = False
    order: float = 2.5  # of the Matérn, or 1.5

    @classmethod
    def plain(cls, inputs: int, order: float = 2.5) -> "RadialKernel":
        return cls(np.append(np.full(inputs, -0.5 * np.log(inputs)), [0.0, 0.0]), inputs, order=order)

    def with_direction(self, direction: Array) -> "RadialKernel":
        values = np.insert(self.values, self.span_of(DIRECTIONS).stop, direction)
        return replace(self, values=values, rank=self.rank + 1)

    def with_cliff(self, height: float, boundary: Array) -> "RadialKernel":
        values = np.concatenate([self.values, [np.log(height)], boundary / BOUNDARY_UNIT])
        return replace(self, values=values, has_cliff=True)

    def with_block(self, block: int, values: Array | float) -> "RadialKernel":
        changed = self.values.copy()
        changed[self.span_of(block)] = values
        return self.at(changed)

    def block(self, block: int) -> Array:
        return self.values[self.span_of(block)]

    def span_of(self, block: int) -> slice:
        p, cliffs = self.inputs, int(self.has_cliff)
        sizes = (p, 1, 1, self.rank * p, cliffs, cliffs * (2 * p + 1))
        return slice(sum(sizes[:block]), sum(sizes[: block + 1]))

    @property
    def name(self) -> str:
        return f"radial Gaussian–Matérn {2 * self.order:.0f}/2 and linear"

    @property
    def parameters(self) -> Array:
        return self.values

    @property
    def directions(self) -> Array:
        return self.block(DIRECTIONS).reshape(self.rank, self.inputs)

    def at(self, parameters: Array) -> "RadialKernel":
        return RadialKernel(parameters, self.inputs, self.rank, self.has_cliff, self.order)

    def bounds(self) -> tuple[Array, Array]:
        upper = np.full(len(self.values), 100.0)
        lower = -upper
        for block, ends in {RATES: (-14, 5), ROUGHNESS: (-12, 8), LINEAR: (-12, 12), STEP: (-8, 4)}.items():
            lower[self.span_of(block)], upper[self.span_of(block)] = ends
        return lower, upper

    def neutral_parameters(self) -> Array:
        """A search cannot find a direction or a cliff from nothing, so a kernel that has one keeps its own."""
        return self.values if self.rank or self.has_cliff else self.plain(self.inputs).values

    def diagonal(self, x: Array) -> Array:
        linear = self._linear(x)
        return 1 + np.einsum("ij,ij->i", linear, linear)

    def roughness(self, columns: list[int]) -> float:
        steepness = np.exp(self.block(RATES)) + np.abs(self.directions).sum(axis=0)
        return 64.0 if self.has_cliff else float(steepness[columns].sum())

    def boundary(self, x: Array) -> Array:
        """Negative on one side of the cliff, and positive on the other."""
        return BOUNDARY_UNIT * np.einsum("ij,j", boundary_terms(x), self.block(BOUNDARY))

    def cross(self, left: Array, right: Array) -> Array:
        out = self._squared_distances(self._features(left), self._features(right))
        fused.radial_values(out, self._form, False)
        return blas.dgemm(
            1.0, self._linear(right), self._linear(left), 1.0, out.T, trans_b=1, overwrite_c=1
        ).T

    def fill_lower(self, x: Array, out: Array, copy: Array = NO_COPY) -> None:
        features = self._features(x)
        self._squared_distances(features, features, out)
        fused.radial_values(out, self._form, True)
        blas.dsyrk(1.0, self._linear(x), beta=1.0, c=out.T, overwrite_c=1)

    def contract(
        self, x: Array, wanted: Mask, correlation: Array, weights: Array, probe: Array
    ) -> tuple[Array, Array]:
        """Each parameter moves one feature a by b, so that ∂R is G∘Δa∘Δb with G = c′(r)/r for all of them."""
        n, p, features = len(x), self.inputs, self._features(x)
        slopes, weighted, by_roughness = (
            self._squared_distances(features, features),
            np.empty((n, n)),
            np.zeros(n),
        )
        roughness_sum = fused.radial_slopes(slopes, self._form, weights, probe, weighted, by_roughness)
        moved, b = self._motions(x, features)
        a, ab, along = features[:, moved], features[:, moved] * b, probe[:, None]
        weighted_features = _symmetric_product(weighted, np.column_stack([features, np.ones(n)]))
        sums = np.einsum("ik,ik->k", b, a * weighted_features[:, -1:] - weighted_features[:, moved])
        stacked = np.column_stack([b * along, ab * along, features * along, along])
        of_b, of_ab, of_a = np.split(
            _symmetric_product(slopes, stacked), [len(moved), 2 * len(moved)], axis=1
        )
        images = (ab * of_a[:, -1:] - a * of_b - b * of_a[:, moved] + of_ab).T

        linear = self._linear(x)
        linear_sums = np.einsum("ik,ik->k", linear, _symmetric_product(weights, linear))
        linear_images = linear.T * np.einsum("ik,i", linear, probe)[:, None]
        sums[:p] += linear_sums
        images[:p] += 2 * linear_images
        sums = np.insert(sums, p, [roughness_sum, linear_sums.sum() / 2])
        images = np.insert(images, p, [by_roughness, linear_images.sum(axis=0)], axis=0)
        return sums[wanted], images[wanted]

    @cached_property
    def _form(self) -> Array:
        return np.array([self.order, expit(self.values[self.inputs])])

    def _linear(self, x: Array) -> Array:
        return (x - 0.5) * np.exp(self.values[: self.inputs] + self.values[self.inputs + 1] / 2)

    def _features(self, x: Array) -> Array:
        features = [(x - 0.5) * np.exp(self.values[: self.inputs])]
        if self.rank:
            features.append(product(x - 0.5, self.directions.T))
        if self.has_cliff:
            features.append(math.exp(self.block(STEP).item()) * np.tanh(self.boundary(x))[:, None])
        return np.hstack(features)

    def _motions(self, x: Array, features: Array) -> tuple[list[int], Array]:
        """For each parameter of φ, the feature that it moves and that feature's derivative."""
        p = self.inputs
        moved = [*range(p), *np.repeat(p + np.arange(self.rank), p).tolist()]
        motions = [features[:, :p], *[x - 0.5] * self.rank]
        if self.has_cliff:
            height, step = math.exp(self.block(STEP).item()), features[:, -1:]
            moved += [p + self.rank] * (2 * p + 2)
            motions += [step, BOUNDARY_UNIT * (height - step**2 / height) * boundary_terms(x)]
        return moved, np.hstack(motions)

    @staticmethod
    def _squared_distances(left: Array, right: Array, out: Array | None = None) -> Array:
        """One product, with the squared lengths riding along as two more columns."""

        def padded(rows: Array, factor: float, order: int) -> Array:
            ends = [np.einsum("ij,ij->i", rows, rows), np.ones(len(rows))]
            return np.column_stack([factor * rows, *ends[::order]])

        out = np.empty((len(left), len(right))) if out is None else out
        return blas.dgemm(
            1.0, padded(right, -2, 1), padded(left, 1, -1), 0.0, out.T, trans_b=1, overwrite_c=1
        ).T


def boundary_terms(x: Array) -> Array:
    """Enough for a plane, or an ellipsoid along the axes."""
    return np.column_stack([np.ones(len(x)), x - 0.5, (x - 0.5) ** 2 - 1 / 12])


def _symmetric_product(lower: Array, columns: Array) -> Array:
    return blas.dsymm(1.0, lower.T, columns)
