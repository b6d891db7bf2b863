"""Monotone transforms of an output."""

from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LARGEST_EXPONENT = 300.0  # squares of the result stay finite


@dataclass(frozen=True)
class Transform:
    """log(y + shift) or √(y + shift)."""

    kind: str
    shift: float = 0.0
    noise: float = 0.0  # the transformed output's noise variance, which the mean in y's units allows for

    @property
    def name(self) -> str:
        return "log1p" if (self.kind, self.shift) == ("log", 1.0) else self.kind

    def admits(self, y: Array) -> bool:
        least = y.min() + self.shift
        return bool(least > 0 if self.kind == "log" else least >= 0)

    def forward(self, y: Array) -> Array:
        return np.log(y + self.shift) if self.kind == "log" else np.sqrt(y + self.shift)

    def log_jacobian(self, y: Array) -> Array:
        return -np.log(y + self.shift) if self.kind == "log" else -np.log(4 * (y + self.shift)) / 2

    def inverse(self, z: Array) -> Array:
        raw = np.exp(np.minimum(z, _LARGEST_EXPONENT)) if self.kind == "log" else np.maximum(z, 0) ** 2
        return raw - self.shift

    def expected(self, z: Array) -> Array:
        """The output averaged over its noise; without noise, the predictive median."""
        return self.inverse(z + self.noise / 2) if self.kind == "log" else self.inverse(z) + self.noise

    def sd(self, z: Array, sd: Array) -> Array:
        """The root mean square distance from `expected`, for a normal prediction of the transformed output."""
        centre = self.expected(z)
        squares = (
            weight * (self.inverse(z + node * sd) - centre) ** 2
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        )
        return np.sqrt(sum(squares) / _WEIGHTS.sum())


NAMED = {"log": Transform("log"), "log1p": Transform("log", 1.0), "sqrt": Transform("sqrt")}
