"""Monotone transforms of an output."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr

from gasp.core.arrays import Array, slices

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_TOTAL_WEIGHT = _WEIGHTS.sum()
_VALUES_AT_ONCE = 2**12
_LARGEST_EXPONENT = 300.0  # squares of the result stay finite


def _averaged(function: Callable[[Array], Array], z: Array, sd: Array | float) -> Array:
    """Over a normal distribution about z."""
    total, nodes = np.zeros(z.shape), _NODES.reshape(-1, *[1] * z.ndim)
    for some in slices(len(_NODES), _VALUES_AT_ONCE // max(z.size, 1)):
        total += np.einsum("n,n...->...", _WEIGHTS[some], function(z + nodes[some] * sd))
    return total / _TOTAL_WEIGHT


@dataclass(frozen=True)
class Transform:
    """sign·g(sign·y + shift), where g is the `log`, the `sqrt` or the `logit`; it always rises with y.

    Two more kinds leave y as it is, and act on predictions alone. A `limit` stops them where sign·y + shift
    reaches zero or `width`. For an output that is always on one of those, `binary` picks the nearer.
    """

    kind: str
    shift: float = 0.0
    sign: float = 1.0
    #: The transformed output's noise variance, which the mean in y's units allows for; None for the fit's.
    noise: float | Array | None = None
    width: float = np.inf

    @property
    def name(self) -> str:
        if (self.kind, self.shift, self.sign) == ("log", 1.0, 1.0):
            return "log1p"
        name = "square root" if self.kind == "sqrt" else self.kind
        return f"shifted {name}" if self.shift else name

    @property
    def is_limit(self) -> bool:
        return self.kind in ("limit", "binary")

    @property
    def limits(self) -> tuple[float, ...]:
        """The one or two values where a limit stops the output."""
        ends = (self.sign * (end - self.shift) + 0.0 for end in (0.0, self.width) if np.isfinite(end))
        return tuple(sorted(ends))

    def admits(self, y: Array) -> bool:
        if self.is_limit:
            return True
        least, greatest = self._argument(y).min(), self._argument(y).max()
        return bool(least >= 0 if self.kind == "sqrt" else least > 0 and (self.kind == "log" or greatest < 1))

    def forward(self, y: Array) -> Array:
        if self.is_limit:
            return y
        return self.sign * {"log": np.log, "sqrt": np.sqrt, "logit": logit}[self.kind](self._argument(y))

    def log_jacobian(self, y: Array) -> Array:
        logs = np.log(np.maximum(self._argument(y), 1e-300))
        if self.kind == "logit":
            return -logs - np.log1p(-self._argument(y))
        return -logs if self.kind == "log" else -(logs + np.log(4)) / 2

    def inverse(self, z: Array) -> Array:
        z = self.sign * z
        if self.kind == "limit":
            return self.sign * np.clip(z, -self.shift, self.width - self.shift)
        if self.kind == "binary":
            raw = self.width * (z + self.shift > self.width / 2)
        elif self.kind == "log":
            raw = np.exp(np.minimum(z, _LARGEST_EXPONENT))
        else:
            raw = expit(z) if self.kind == "logit" else np.maximum(z, 0) ** 2
        return self.sign * (raw - self.shift)

    def expected(self, z: Array) -> Array:
        """The output averaged over its noise; without noise, the predictive median."""
        if self.noise is None:
            return self.inverse(z)
        if self.kind == "binary":
            chance = ndtr((self._argument(z) - self.width / 2) / np.sqrt(self.noise))
            return self.sign * (self.width * chance - self.shift)
        if self.kind == "logit":
            return _averaged(self.inverse, z, np.sqrt(self.noise))
        noise = self.sign * self.noise
        return self.inverse(z + noise / 2) if self.kind == "log" else self.inverse(z) + noise

    def slope(self, z: Array) -> Array:
        """The derivative of `expected`."""
        if self.noise is None:
            return self._inverse_slope(z)
        if self.kind == "binary":
            squares = (self._argument(z) - self.width / 2) ** 2 / self.noise
            return self.width * np.exp(-squares / 2) / np.sqrt(2 * np.pi * self.noise)
        if self.kind == "logit":
            return _averaged(self._inverse_slope, z, np.sqrt(self.noise))
        return self._inverse_slope(z + self.sign * self.noise / 2 if self.kind == "log" else z)

    def _inverse_slope(self, z: Array) -> Array:
        z = self.sign * z
        if self.kind == "limit":
            return ((-self.shift < z) & (z < self.width - self.shift)).astype(float)
        if self.kind == "binary":
            return np.zeros_like(z)
        if self.kind == "log":
            return np.exp(np.where(z < _LARGEST_EXPONENT, z, -np.inf))
        return expit(z) * expit(-z) if self.kind == "logit" else 2 * np.maximum(z, 0)

    def sd(self, z: Array, sd: Array, centre: Array, has_noise: bool) -> Array:
        """The root mean square distance from `centre`, `expected(z)`, if the transformed output is normal."""
        back = self.inverse if has_noise else self.expected
        if self.kind == "binary" and has_noise:
            return np.sqrt(np.maximum(self._argument(centre) * (self.width - self._argument(centre)), 0))
        return np.sqrt(_averaged(lambda drawn: (back(drawn) - centre) ** 2, z, sd))

    def _argument(self, y: Array) -> Array:
        return self.sign * y + self.shift


NAMED = {
    "log": Transform("log"),
    "log1p": Transform("log", 1.0),
    "sqrt": Transform("sqrt"),
    "logit": Transform("logit"),
}
