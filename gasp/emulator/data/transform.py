"""Monotone transforms of an output."""

from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LARGEST_EXPONENT = 300.0  # squares of the result stay finite


@dataclass(frozen=True)
class Transform:
    """sign·g(sign·y + shift), where g is the `log` or the `sqrt`; it always rises with y.

    The kind `limit` leaves y as it is, and only stops predictions where sign·y + shift reaches zero.
    """

    kind: str
    shift: float = 0.0
    sign: float = 1.0
    #: The transformed output's noise variance, which the mean in y's units allows for; None for the fit's.
    noise: float | Array | None = None

    @property
    def name(self) -> str:
        if (self.kind, self.shift, self.sign) == ("log", 1.0, 1.0):
            return "log1p"
        return f"{'shifted ' * bool(self.shift)}{'log' if self.kind == 'log' else 'square root'}"

    def admits(self, y: Array) -> bool:
        if self.kind == "limit":
            return True
        least = self._argument(y).min()
        return bool(least > 0 if self.kind == "log" else least >= 0)

    def forward(self, y: Array) -> Array:
        if self.kind == "limit":
            return y
        return self.sign * (np.log if self.kind == "log" else np.sqrt)(self._argument(y))

    def log_jacobian(self, y: Array) -> Array:
        logs = np.log(np.maximum(self._argument(y), 1e-300))
        return -logs if self.kind == "log" else -(logs + np.log(4)) / 2

    def inverse(self, z: Array) -> Array:
        z = self.sign * z
        if self.kind == "limit":
            return self.sign * np.maximum(z, -self.shift)
        raw = np.exp(np.minimum(z, _LARGEST_EXPONENT)) if self.kind == "log" else np.maximum(z, 0) ** 2
        return self.sign * (raw - self.shift)

    def expected(self, z: Array) -> Array:
        """The output averaged over its noise; without noise, the predictive median."""
        noise = self.sign * (0.0 if self.noise is None else self.noise)
        return self.inverse(z + noise / 2) if self.kind == "log" else self.inverse(z) + noise

    def slope(self, z: Array) -> Array:
        """The derivative of `expected`."""
        if self.kind == "limit":
            return (self._argument(z) > 0).astype(float)
        return self._argument(self.expected(z)) if self.kind == "log" else 2 * np.maximum(self.sign * z, 0)

    def sd(self, z: Array, sd: Array, has_noise: bool) -> Array:
        """The root mean square distance from `expected`, if the transformed output is normal."""
        centre, squares = self.expected(z), np.zeros_like(z)
        back = self.inverse if has_noise else self.expected
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            squares += weight * (back(z + node * sd) - centre) ** 2
        return np.sqrt(squares)

    def _argument(self, y: Array) -> Array:
        return self.sign * y + self.shift


NAMED = {"log": Transform("log"), "log1p": Transform("log", 1.0), "sqrt": Transform("sqrt")}
