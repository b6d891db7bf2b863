"""Double-double arithmetic: each number is the unevaluated sum of two floats, and has about 30 digits.

The weights of a smooth fit can be 1e10 times its outputs. In plain floats their sum with the correlations
keeps six digits and jumps about in the seventh, which defeats any optimiser that takes differences.
Sums and products follow Dekker (1971). An error is small beside the operands, not beside their difference.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gasp.core.arrays import Array
from gasp.core.compiling import compiled, fused_multiply_add, power_of_two, use_widest_vectors

Pair = tuple[float, float]

# Any freedom to reorder the arithmetic would cancel the very rounding errors that are being collected.
inlined = compiled(fastmath=False, forceinline=True, _nrt=False)
looped = compiled(fastmath=False, nogil=True, _nrt=False)

_TAYLOR = [Fraction(1, math.factorial(n)) for n in range(22)]
_TAYLOR_HIGH = np.array([float(term) for term in _TAYLOR])
_TAYLOR_LOW = np.array([float(term - Fraction(float(term))) for term in _TAYLOR])
_LOG_TWO = (0.6931471805599453, 2.3190468138462996e-17)
_ROUNDER = 6755399441056767.0  # adding 1.5·2^52 + 1023 rounds to a whole number
_LEAST_EXPONENT = -600.0  # so that the low part is not subnormal, which is very slow


@inlined
def add(a: Pair, b: Pair) -> Pair:
    total = a[0] + b[0]
    part = total - a[0]
    return total, ((a[0] - (total - part)) + (b[0] - part)) + (a[1] + b[1])


@inlined
def multiply(a: Pair, b: Pair) -> Pair:
    high = a[0] * b[0]
    low = fused_multiply_add(a[0], b[0], -high)
    return high, fused_multiply_add(a[0], b[1], fused_multiply_add(a[1], b[0], low))


@inlined
def scale(a: Pair, factor: float) -> Pair:
    high = a[0] * factor
    return high, fused_multiply_add(a[1], factor, fused_multiply_add(a[0], factor, -high))


@inlined
def normalise(a: Pair) -> Pair:
    """The same sum, with all that it can hold in the high part."""
    high = a[0] + a[1]
    return high, a[1] - (high - a[0])


@inlined
def exp(a: Pair) -> Pair:
    """2^m·exp(r) with |r| < 0.35, by a Taylor series whose small terms need only plain floats."""
    is_vanishing = a[0] < _LEAST_EXPONENT
    a = (_LEAST_EXPONENT if is_vanishing else a[0], 0.0 if is_vanishing else a[1])
    shifted = a[0] * 1.4426950408889634 + _ROUNDER
    r, r_low = add(a, scale(_LOG_TWO, _ROUNDER - shifted))
    tail = _TAYLOR_HIGH[21]
    for n in range(10):
        tail = fused_multiply_add(tail, r, _TAYLOR_HIGH[20 - n])
    series = (tail, 0.0)
    for n in range(11):
        high, low = scale(series, r)
        total = _TAYLOR_HIGH[10 - n] + high
        series = (total, (high - (total - _TAYLOR_HIGH[10 - n])) + _TAYLOR_LOW[10 - n] + low)
    high, low = normalise((series[0], series[1] + (series[0] + series[1]) * r_low * (1 + r_low / 2)))
    power = 0.0 if is_vanishing else power_of_two(shifted)
    return high * power, low * power


@looped
def _add_all(a: Array, a_low: Array, b: Array, b_low: Array, high: Array, low: Array) -> None:
    use_widest_vectors()
    for j in range(len(high)):
        high[j], low[j] = normalise(add((a[j], a_low[j]), (b[j], b_low[j])))


@looped
def _multiply_all(a: Array, a_low: Array, b: Array, b_low: Array, high: Array, low: Array) -> None:
    use_widest_vectors()
    for j in range(len(high)):
        high[j], low[j] = multiply((a[j], a_low[j]), (b[j], b_low[j]))


@looped
def exp_in_place(high: Array, low: Array) -> None:
    use_widest_vectors()
    for j in range(len(high)):
        high[j], low[j] = exp((high[j], low[j]))


@looped
def _product(a: Array, a_low: Array, b: Array, high: Array, low: Array) -> None:
    use_widest_vectors()
    for i in range(len(a)):
        row, row_low = high[i], low[i]
        if len(row) < 4:  # too short to repay a vector loop
            for c in range(len(row)):
                total = (0.0, 0.0)
                for j in range(len(b)):
                    total = add(total, scale((a[i, j], a_low[i, j]), b[j, c]))
                row[c], row_low[c] = total
        else:
            for j in range(len(b)):
                entry, other = (a[i, j], a_low[i, j]), b[j]
                for c in range(len(row)):
                    row[c], row_low[c] = add((row[c], row_low[c]), scale(entry, other[c]))
        for c in range(len(row)):
            row[c], row_low[c] = add((row[c], 0.0), (row_low[c], 0.0))


@dataclass(frozen=True, eq=False)
class Doubled(NDArrayOperatorsMixin):
    """An array of such numbers. It takes enough of NumPy's functions to go through a kernel's formula."""

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Any) -> "Doubled":
        if isinstance(values, Doubled):
            return values
        return cls(np.asarray(values, float), np.zeros(np.shape(values)))

    def times(self, matrix: Array) -> "Doubled":
        """The matrix product."""
        high, low = np.zeros((2, len(self.high), matrix.shape[1]))
        _product(*map(np.ascontiguousarray, (self.high, self.low, matrix)), high, low)
        return Doubled(high, low)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords or ufunc not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[ufunc](*map(Doubled.of, operands))


def _elementwise(loop: Callable[..., None], a: Doubled, b: Doubled) -> Doubled:
    shape = np.broadcast(a.high, b.high).shape
    result = Doubled(np.empty(shape), np.empty(shape))
    parts = (a.high, a.low, b.high, b.low, result.high, result.low)
    loop(*((part if part.shape == shape else np.full(shape, part)).ravel() for part in parts))
    return result


def _exp(a: Doubled) -> Doubled:
    result = Doubled(a.high.copy(), a.low.copy())
    exp_in_place(result.high.ravel(), result.low.ravel())
    return result


def _log(a: Doubled) -> Doubled:
    """One step of Newton's method from the plain logarithm. That of zero is finite, and far below."""
    guess = np.log(np.clip(a.high, 1e-250, 1e250))
    step = (a * _exp(Doubled.of(-guess)) - 1).high
    return Doubled.of(guess) + step


def _power(a: Doubled, exponent: Doubled) -> Doubled:
    """Of numbers that are not negative."""
    return a * a if exponent.high == 2 else _exp(_log(a) * exponent)


def _minimum(a: Doubled, b: Doubled) -> Doubled:
    is_less = a.high < b.high
    return Doubled(np.where(is_less, a.high, b.high), np.where(is_less, a.low, b.low))


_FUNCTIONS: dict[np.ufunc, Callable[..., Doubled]] = {
    np.add: lambda a, b: _elementwise(_add_all, a, b),
    np.subtract: lambda a, b: a + -b,
    np.negative: lambda a: Doubled(-a.high, -a.low),
    np.multiply: lambda a, b: _elementwise(_multiply_all, a, b),
    np.minimum: _minimum,
    np.power: _power,
    np.exp: _exp,
    np.log1p: lambda a: _log(a + 1),
}
