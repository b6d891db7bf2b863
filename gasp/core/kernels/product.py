"""The product kernel Π (1 − w + w·c(rate·|u(x) − u(x')|)) over inputs scaled to [0, 1]."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import pairwise
from operator import mul
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from gasp.core import threads
from gasp.core.arrays import Array, Mask, slices
from gasp.core.doubled import Doubled
from gasp.core.kernels import fused, precise
from gasp.core.kernels.blocks import Blocks, ProductBlocks
from gasp.core.kernels.families import FAMILIES
from gasp.core.kernels.kernel import NO_COPY, Kernel, PreciseCross
from gasp.core.kernels.warps import warp, warp_slope

# The blocks of the parameters, which are the table's rows:
# log(1 / range), the family's shape, logit w, and the bend of the warp u.
RATE, SHAPE, SHARE, WARP = range(4)
_LIMITS = np.array([(-12.0, 6.0), (-8.0, 5.0), (-14.0, 10.0), (-8.0, 8.0)])  # of each row
_BLOCK_ENTRIES = 2**16
_PRECISE_BLOCK_ENTRIES = 2**13
_SPAN_ENTRIES = 400_000
_CAPPED_ENTRIES = 2000  # fewer do not repay a look for weak inputs
_NEAR = 0.1  # a usual gap between neighbouring runs, at which the inputs' scales are compared


@dataclass(frozen=True)
class Factor:
    """What is fixed about one input's factor."""

    family: str
    period: float | None = None  # distance is then the chord of a circle
    categorical: bool = False  # distance is then 1 between different whole-number codes


@dataclass(frozen=True)
class ProductKernel(Kernel):
    """An isotropic kernel has one factor, of the straight-line distance over all inputs."""

    factors: tuple[Factor, ...]
    table: Array
    isotropic: bool = False

    @classmethod
    def plain(cls, factors: tuple[Factor, ...], isotropic: bool = False) -> "ProductKernel":
        table = np.zeros((4, len(factors)))
        table[SHAPE] = [FAMILIES[factor.family].default_shape for factor in factors]
        table[SHARE] = np.inf
        return cls(factors, table, isotropic)

    @property
    def name(self) -> str:
        families = " and ".join(dict.fromkeys(FAMILIES[factor.family].name for factor in self.factors))
        return f"isotropic {families}" if self.isotropic else families

    @property
    def parameters(self) -> Array:
        return self.table.ravel()

    def at(self, parameters: Array) -> "ProductKernel":
        return ProductKernel(self.factors, parameters.reshape(4, -1), self.isotropic)

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = np.repeat(_LIMITS, len(self.factors), axis=0).T
        return lower, upper

    def restarted(self, x: Array, y: Array) -> "ProductKernel":
        neutral = np.zeros_like(self.table)
        neutral[RATE], neutral[SHAPE] = np.log(1.5 / np.sqrt(len(self.factors))), self.table[SHAPE].mean()
        return self.at(neutral.ravel())

    def span_of(self, block: int) -> slice:
        return slice(block * len(self.factors), (block + 1) * len(self.factors))

    @property
    def log_rates(self) -> Array:
        return self.table[RATE].copy()

    @property
    def shapes(self) -> Array:
        return self.table[SHAPE].copy()

    @property
    def shares(self) -> Array:
        return expit(self.table[SHARE])

    @property
    def warps(self) -> Array:
        return self.table[WARP].copy()

    def with_block(self, block: int, values: Array | float) -> "ProductKernel":
        table = self.table.copy()
        table[block] = values
        return replace(self, table=table)

    def with_families(self, families: list[str]) -> "ProductKernel":
        pairs = zip(self.factors, families, strict=True)
        return replace(self, factors=tuple(replace(factor, family=family) for factor, family in pairs))

    def per_parameter(self, rates: Any = 0, shapes: Any = 0, shares: Any = 0, warps: Any = 0) -> Array:
        """Values for each factor, such as bounds, in the order of `parameters`."""
        blocks = (rates, shapes, shares, warps)
        return np.concatenate([np.broadcast_to(block, len(self.factors)) for block in blocks])

    @property
    def is_product(self) -> bool:
        return not self.isotropic

    def roughness(self, columns: list[int]) -> float:
        if self.isotropic:
            return 0.0
        table = self.table[:, columns]
        rate = np.exp(table[RATE] + np.maximum(table[SHAPE], 0) * self.is_fused)
        return float((rate * (1 + np.abs(table[WARP]))).sum())

    def only(self, columns: list[int]) -> "ProductKernel":
        return ProductKernel(tuple(self.factors[m] for m in columns), self.table[:, columns])

    def embedding(self, x: Array) -> Array:
        if self.isotropic:
            return x
        columns = []
        for m, (factor, u) in enumerate(zip(self.factors, self._warped(x).T, strict=True)):
            rate = math.exp(self.table[RATE, m])
            gap = 1.0 if factor.categorical else _NEAR / max(rate, 1.0)
            scale = math.sqrt(max(1 - self._factor(m, np.array([gap * rate])).item(), 0.0)) / gap
            if factor.categorical:  # labels spread over a sphere are all about 1 apart
                angles = u[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) * np.pi
                columns.append(scale / math.sqrt(12) * np.hstack([np.cos(angles), np.sin(angles)]))
            elif factor.period:
                angle, radius = u * (2 * np.pi / factor.period), scale * factor.period / (2 * np.pi)
                columns.append(radius * np.column_stack([np.cos(angle), np.sin(angle)]))
            else:
                columns.append(scale * u[:, None])
        return np.hstack(columns)

    def blocks(self, x: Array) -> Blocks:
        if not self.is_fused:
            return Blocks(self, x)
        return ProductBlocks(self._form, *map(np.ascontiguousarray, warp(x, self.table[WARP])))

    def theta_form(self) -> Array:
        """Rows k and power, such that GaSP's θ is (k·rate)^power."""
        pairs = zip(self.factors, self.table[SHAPE], strict=True)
        return np.array([FAMILIES[factor.family].theta_form(shape) for factor, shape in pairs]).T

    @property
    def is_fused(self) -> bool:
        return not self.isotropic and bool(self._form.size)

    @cached_property
    def _form(self) -> Array:
        form = _fused_forms(self.factors).copy()
        if form.size:
            rate, shape = np.exp(self.table[RATE]), np.exp(self.table[SHAPE])
            fused.scale_form(form, rate, shape, expit(self.table[SHARE]))
        return form

    def _warped(self, x: Array) -> Array:
        return warp(x, self.table[WARP])[0] if np.count_nonzero(self.table[WARP]) else x

    def cross(self, left: Array, right: Array) -> Array:
        out = np.empty((len(left), len(right)))
        self._fill(left, right, out, NO_COPY, lower=False)
        return out

    def precise_cross(self, sites: Array) -> PreciseCross:
        right = self._warped(sites)
        if self.is_fused:
            columns = fused.padded(right)
            return lambda x: precise.correlations(self._warped(x), columns, len(sites), self._form)

        def cross(x: Array) -> Doubled:
            left, (high, low) = self._warped(x), np.empty((2, len(x), len(sites)))
            for rows in slices(len(x), _PRECISE_BLOCK_ENTRIES // len(sites)):
                block = reduce(
                    mul, (self._precise_factor(m, left[rows], right) for m in range(len(self.factors)))
                )
                high[rows], low[rows] = block.high, block.low
            return Doubled(high, low)

        return cross

    def _precise_factor(self, m: int, left: Array, right: Array) -> Doubled:
        factor, share = self.factors[m], expit(self.table[SHARE, m])
        ends = [u if self.isotropic else u[:, m : m + 1] for u in (left, right)]
        if factor.period:
            radius = factor.period / (2 * np.pi)  # of a circle through the origin, where rounding is least
            ends = [radius * np.hstack([np.sin(u / radius), 2 * np.sin(u / radius / 2) ** 2]) for u in ends]
        distance: Any = precise.distances(*ends)
        s = (np.minimum(distance, 1.0) if factor.categorical else distance) * math.exp(self.table[RATE, m])
        value = FAMILIES[factor.family].precise_value(s, self.table[SHAPE, m])
        return value if share == 1 else 1 - share + share * value

    def cross_gradient(self, x: Array, sites: Array) -> Array:
        left, right = self._warped(x), self._warped(sites)
        gradient, correlations = np.zeros((*x.shape, len(sites))), self.cross(x, sites)
        for m, factor in enumerate(self.factors):
            if factor.categorical:
                continue
            s, columns = self._scaled(m, left, right), slice(None) if self.isotropic else slice(m, m + 1)
            slope = expit(self.table[SHARE, m]) * FAMILIES[factor.family].slope(s, self.table[SHAPE, m])
            by_log_distance = slope * (correlations / np.maximum(self._factor(m, s), 1e-300))
            gaps = left[:, columns, None] - right.T[columns]
            if factor.period:  # the derivative of the log of the chord is one over this
                gaps = np.tan(gaps * (np.pi / factor.period)) * (factor.period / np.pi)
            squares = (gaps**2).sum(axis=1) + 1e-300
            gradient[:, columns] = by_log_distance[:, None] * (gaps / squares[:, None])
        return gradient * warp_slope(x, self.table[WARP])[..., None]

    def fill_lower(self, x: Array, out: Array, copy: Array = NO_COPY) -> None:
        self._fill(x, x, out, copy, lower=True)

    def _fill(self, left: Array, right: Array, out: Array, copy: Array, lower: bool) -> None:
        left = self._warped(left)
        right = left if lower else self._warped(right)
        if not self.is_fused:
            for rows in slices(len(left), _BLOCK_ENTRIES // len(right)):
                count = rows.stop if lower else len(right)
                out[rows, :count] = math.prod(
                    self._factor(m, self._scaled(m, left[rows], right[:count]))
                    for m in range(len(self.factors))
                )
                if copy.size:
                    copy[rows, :count] = out[rows, :count]
            return
        columns = fused.padded(right)
        rows_of = columns if lower else np.ascontiguousarray(left.T)
        form = fused.capped(self._form, rows_of, columns) if out.size > _CAPPED_ENTRIES else self._form

        def work(span: tuple[int, int]) -> None:
            fused.fill(rows_of, columns, form, out, copy, lower, *span, fused.aligned(2, columns.shape[1]))

        threads.in_threads(work, _spans(len(left), len(right), lower))

    def contract(
        self, x: Array, wanted: Mask, correlation: Array, weights: Array, probe: Array
    ) -> tuple[Array, Array]:
        n, wanted = len(x), wanted.reshape(self.table.shape)
        bent = np.count_nonzero(wanted[WARP]) or np.count_nonzero(self.table[WARP])
        u, motion = warp(x, self.table[WARP]) if bent else (x, x)
        if not self.is_fused:
            sums, images = np.zeros(wanted.shape), np.zeros((*wanted.shape, n))
            for rows in slices(n, _BLOCK_ENTRIES // n):
                before = slice(0, rows.stop)
                block = np.tril(correlation[rows, before], rows.start - 1)
                weight = np.tril(weights[rows, before], rows.start - 1)
                for kind, m, relative in self._log_derivatives(u, motion, wanted, rows, before):
                    entries = block * relative
                    sums[kind, m] += np.einsum("ij,ij", entries, weight)
                    images[kind, m, rows] += np.einsum("ij,j", entries, probe[before])
                    images[kind, m, before] += np.einsum("ij,i", entries, probe[rows])
            return sums[wanted], images[wanted]
        columns = fused.padded(u)
        motions = fused.padded(motion) if bent else columns
        form = fused.capped(self._form, columns, columns) if n * n > _CAPPED_ENTRIES else self._form
        padded_probe = fused.padded(probe[:, None])[0]

        def work(span: tuple[int, int]) -> tuple[Array, Array]:
            sums, images = np.zeros(wanted.shape), fused.aligned(*wanted.shape, columns.shape[1])
            scratch = fused.aligned(fused.SCRATCH_ROWS, columns.shape[1])
            arguments = (columns, motions, form, wanted, correlation, weights, padded_probe)
            fused.contract(*arguments, sums, images, *span, scratch)
            return sums[wanted], images[wanted][:, :n]

        (sums, images), *others = threads.in_threads(work, _spans(n, n, lower=True))
        for more_sums, more_images in others:
            sums += more_sums
            images += more_images
        return sums, images

    def rate_derivatives(self, x: Array, m: int) -> tuple[Array, Array]:
        """The first and second derivatives of factor m by its log rate, each over the factor itself."""
        family, shape = FAMILIES[self.factors[m].family], self.table[SHAPE, m]
        s = self._scaled(m, self._warped(x), self._warped(x))
        scale = expit(self.table[SHARE, m]) / np.maximum(self._factor(m, s), 1e-300)
        return scale * family.slope(s, shape), scale * family.curvature(s, shape)

    def _scaled(self, m: int, left: Array, right: Array) -> Array:
        factor = self.factors[m]
        distance = cdist(left, right) if self.isotropic else np.abs(left[:, m, None] - right[:, m])
        if factor.period:
            distance = np.abs(np.sin(distance * (np.pi / factor.period))) * (factor.period / np.pi)
        elif factor.categorical:
            distance = np.minimum(distance, 1.0)
        return distance * math.exp(self.table[RATE, m])

    def _factor(self, m: int, s: Array) -> Array:
        value = FAMILIES[self.factors[m].family].value(s, self.table[SHAPE, m])
        share = expit(self.table[SHARE, m])
        return value if share == 1 else 1 - share + share * value

    def _log_derivatives(
        self, u: Array, motion: Array, wanted: Mask, rows: slice, columns: slice
    ) -> Iterator[tuple[int, int, Array]]:
        for m in np.flatnonzero(wanted.any(axis=0)).tolist():
            family, shape = FAMILIES[self.factors[m].family], self.table[SHAPE, m]
            s = self._scaled(m, u[rows], u[columns])
            value = np.maximum(self._factor(m, s), 1e-300)
            share = expit(self.table[SHARE, m])
            by_rate = share * family.slope(s, shape) / value
            if wanted[RATE, m]:
                yield RATE, m, by_rate
            if wanted[SHAPE, m]:
                yield SHAPE, m, share * family.shape_slope(s, shape) / value
            if wanted[SHARE, m]:
                yield SHARE, m, (1 - share) * (value - 1) / value
            if wanted[WARP, m]:
                gap = u[rows, m, None] - u[columns, m]
                yield (
                    WARP,
                    m,
                    by_rate * (motion[rows, m, None] - motion[columns, m]) * gap / (gap**2 + 1e-300),
                )


@lru_cache(256)
def _fused_forms(factors: tuple[Factor, ...]) -> Array:
    """Rows of `fused`'s form at rate 1 and share 1; empty if any factor has none."""
    forms = [(FAMILIES[factor.family].fused_form, factor) for factor in factors]
    rows = [
        (*form, 1.0, 1.0 if factor.categorical else 1e30)
        for form, factor in forms
        if form and not factor.period
    ]
    return np.array(rows if len(rows) == len(factors) else [])


def _spans(rows: int, columns: int, lower: bool) -> list[tuple[int, int]]:
    """Ranges of rows holding equal work, for threads to share."""
    if rows * columns < 2 * _SPAN_ENTRIES:
        return [(0, rows)]
    shares = np.linspace(0, 1, min(rows * columns // _SPAN_ENTRIES, 64) + 1)
    return list(pairwise(int(edge) for edge in np.round(rows * (np.sqrt(shares) if lower else shares))))
