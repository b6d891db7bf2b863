"""One-dimensional correlation functions of s = distance / range.

To add one, write a class and list it in FAMILIES. `slope` and `curvature` are the first and second
derivatives with respect to log s.
"""

import math
from functools import lru_cache
from typing import cast

import numpy as np
from scipy.special import gammaln, kv

from gasp.core.arrays import Array
from gasp.core.doubled import Doubled
from gasp.core.kernels import precise


class Family:
    name: str
    default_shape = 0.0
    #: (k, a, b, g) when c = (1 + a·t + b·t²)·exp(−t − g·s²) with t = k·s: the fused loops handle these.
    fused_form: tuple[float, float, float, float] | None = None

    def value(self, s: Array, shape: float) -> Array:
        raise NotImplementedError

    def precise_value(self, s: Doubled, shape: float) -> Doubled:
        """`value` in double-double arithmetic. Its own formula serves, if `Doubled` has those functions."""
        return cast(Doubled, self.value(cast(Array, s), shape))

    def slope(self, s: Array, shape: float) -> Array:
        raise NotImplementedError

    def curvature(self, s: Array, shape: float) -> Array:
        raise NotImplementedError

    def shape_slope(self, s: Array, shape: float) -> Array:
        """The derivative with respect to the shape, for families that can estimate it."""
        raise NotImplementedError

    def theta_form(self, shape: float) -> tuple[float, float]:
        """(k, power) such that GaSP's θ is (k / range)^power."""
        return 1.0, 1.0


class HalfIntegerMatern(Family):
    """c = (1 + a·t + b·t²)·exp(−t), t = √(2ν)·s, for ν = 1/2, 3/2 or 5/2."""

    def __init__(self, order: float) -> None:
        self.name = f"Matérn {2 * order:.0f}/2" if order > 1 else "exponential"
        self.k, self.a, self.b = math.sqrt(2 * order), float(order > 1), (order > 2) / 3
        self.fused_form = (self.k, self.a, self.b, 0.0)

    def value(self, s: Array, shape: float) -> Array:
        t = self.k * s
        return (1 + t * (self.a + self.b * t)) * np.exp(-t)

    def slope(self, s: Array, shape: float) -> Array:
        t = self.k * s
        return t * (self.a - 1 + t * (2 * self.b - self.a - self.b * t)) * np.exp(-t)

    def curvature(self, s: Array, shape: float) -> Array:
        t = self.k * s
        inner = t * (self.a - 1 + t * (4 * self.b - 2 * self.a - 3 * self.b * t)) * np.exp(-t)
        return inner - t * self.slope(s, shape)

    def theta_form(self, shape: float) -> tuple[float, float]:
        return self.k, 1.0


class Matern(Family):
    """c = 2^(1−ν)/Γ(ν)·t^ν·K_ν(t), t = √(2ν)·s, of any order ν."""

    name = "Matérn"
    default_shape = 2.5

    def _bessel(self, s: Array, order: float, step: int, at_zero: float) -> Array:
        t = math.sqrt(2 * order) * s
        with np.errstate(all="ignore"):
            scale = math.exp((1 - order) * math.log(2) - gammaln(order))
            result = scale * t ** (order + step) * kv(order - step, t)
        return np.where(np.isfinite(result) & (t > 1e-100), result, np.where(t < 1, at_zero, 0.0))

    def value(self, s: Array, shape: float) -> Array:
        return self._bessel(s, shape, 0, 1.0)

    def precise_value(self, s: Doubled, shape: float) -> Doubled:
        """As a mixture of Gaussian correlations, since Bessel functions come only in plain floats."""
        rates, weights = _gaussian_mixture(shape)
        return precise.gaussian_mixture(s, rates, weights)

    def slope(self, s: Array, shape: float) -> Array:
        return -self._bessel(s, shape, 1, 0.0)

    def curvature(self, s: Array, shape: float) -> Array:
        return 2 * self.slope(s, shape) + self._bessel(s, shape, 2, 0.0)

    def theta_form(self, shape: float) -> tuple[float, float]:
        return math.sqrt(2 * shape), 1.0


@lru_cache(64)
def _gaussian_mixture(order: float) -> tuple[Array, Array]:
    """Rates and weights of Σ weight·exp(−rate·s²), which is the Matérn correlation to rounding.

    That is the mean of exp(−ν·s²/2u) over u ~ Gamma(ν), taken by the trapezoid rule in log u.
    """
    step = min(0.2, 0.5 / math.sqrt(order))
    log_u = math.log(order) + np.arange(8, -40 / order - 4, -step)
    log_weights = order * log_u - np.exp(log_u)
    kept = log_weights > log_weights.max() - 38
    weights = np.exp(log_weights[kept] - log_weights.max())
    return order / 2 * np.exp(np.minimum(-log_u[kept], 200)), weights / weights.sum()


class PowerExponential(Family):
    """c = exp(−s^α), 0 < α ≤ 2."""

    name = "power exponential"
    default_shape = 1.9

    def power(self, shape: float) -> float:
        return shape

    def value(self, s: Array, shape: float) -> Array:
        return np.exp(-(s ** self.power(shape)))

    def slope(self, s: Array, shape: float) -> Array:
        t = s ** self.power(shape)
        return -self.power(shape) * t * np.exp(-t)

    def curvature(self, s: Array, shape: float) -> Array:
        return self.power(shape) * (1 - s ** self.power(shape)) * self.slope(s, shape)

    def shape_slope(self, s: Array, shape: float) -> Array:
        return self.slope(s, shape) * np.log(np.maximum(s, 1e-300)) / shape

    def theta_form(self, shape: float) -> tuple[float, float]:
        return 1.0, self.power(shape)


class Gaussian(PowerExponential):
    """c = exp(−s²)."""

    name = "Gaussian"
    default_shape = 0.0
    fused_form = (0.0, 0.0, 0.0, 1.0)

    def power(self, shape: float) -> float:
        return 2.0


class Spherical(Family):
    """c = 1 − 3s/2 + s³/2 for s < 1, else 0."""

    name = "spherical"

    def value(self, s: Array, shape: float) -> Array:
        s = np.minimum(s, 1.0)
        return 0.5 * (1 - s) ** 2 * (2 + s)

    def slope(self, s: Array, shape: float) -> Array:
        return np.where(s < 1, 1.5 * s * (s * s - 1), 0.0)

    def curvature(self, s: Array, shape: float) -> Array:
        return np.where(s < 1, 1.5 * s * (3 * s * s - 1), 0.0)


class RationalQuadratic(Family):
    """c = (1 + s²)^(−α)."""

    name = "rational quadratic"
    default_shape = 1.0

    def value(self, s: Array, shape: float) -> Array:
        return np.exp(-shape * np.log1p(s * s))

    def slope(self, s: Array, shape: float) -> Array:
        return -2 * shape * s * s / (1 + s * s) * self.value(s, shape)

    def curvature(self, s: Array, shape: float) -> Array:
        return 2 * (1 - shape * s * s) / (1 + s * s) * self.slope(s, shape)


class Blend(Family):
    """c = exp(−s²)·Matérn(e^shape·s): Gaussian for a very negative shape, Matérn for a large one."""

    def __init__(self, order: float) -> None:
        self.rough = HalfIntegerMatern(order)
        self.name = f"Gaussian–{self.rough.name}"
        self.fused_form = (self.rough.k, self.rough.a, self.rough.b, 1.0)

    def value(self, s: Array, shape: float) -> Array:
        return np.exp(-s * s) * self.rough.value(math.exp(shape) * s, 0)

    def slope(self, s: Array, shape: float) -> Array:
        return self.shape_slope(s, shape) - 2 * s * s * self.value(s, shape)

    def shape_slope(self, s: Array, shape: float) -> Array:
        return np.exp(-s * s) * self.rough.slope(math.exp(shape) * s, 0)


FAMILIES: dict[str, Family] = {
    "matern_5_2": HalfIntegerMatern(2.5),
    "matern_3_2": HalfIntegerMatern(1.5),
    "exponential": HalfIntegerMatern(0.5),
    "matern": Matern(),
    "power_exponential": PowerExponential(),
    "gaussian": Gaussian(),
    "spherical": Spherical(),
    "rational_quadratic": RationalQuadratic(),
    "blend_5_2": Blend(2.5),
    "blend_3_2": Blend(1.5),
}
