"""The loops of `fused`, in double-double arithmetic.

Only what depends on both a point and a site needs it. Rounding a point's own coordinates merely moves the
point by a rounding error, which no weight magnifies.
"""

import math

import numpy as np

from gasp.core import threads
from gasp.core.arrays import Array, slices
from gasp.core.compiling import use_widest_vectors
from gasp.core.doubled import Doubled, add, exp_in_place, looped, multiply, normalise, scale
from gasp.core.kernels import fused

_SPAN_ENTRIES = 50_000
_NEGLIGIBLE = 1e-60


@looped
def _distances(point: Array, sites: Array, high: Array, low: Array) -> None:
    use_widest_vectors()
    if len(point) == 1:
        centre, column = point[0], sites[0]
        for j in range(len(high)):
            gap, gap_low = add((centre, 0.0), (-column[j], 0.0))
            high[j], low[j] = abs(gap), -gap_low if gap < 0 else gap_low
        return
    for j in range(len(high)):
        high[j], low[j] = 0.0, 0.0
    for m in range(len(point)):
        centre, column = point[m], sites[m]
        for j in range(len(high)):
            difference = add((centre, 0.0), (-column[j], 0.0))
            high[j], low[j] = add((high[j], low[j]), multiply(difference, difference))
    for j in range(len(high)):
        root = math.sqrt(high[j])
        square, square_low = scale((root, 0.0), root)
        high[j], low[j] = root, ((high[j] - square) + (low[j] - square_low)) / (2 * root + 1e-300)


@looped
def _factor_parts(form: Array, high: Array, low: Array, exponent: Array, exponent_low: Array) -> None:
    """Turn distances into a factor's polynomial, and add to the exponent."""
    use_widest_vectors()
    k, g, cap = form[0], form[3], form[5]
    linear, quadratic = form[1] * k, form[2] * k * k
    for j in range(len(high)):
        d = (min(high[j], cap), low[j] if high[j] < cap else 0.0)
        square = multiply(d, d)
        own = add(scale(d, -k), scale(square, -g)) if g else scale(d, -k)
        exponent[j], exponent_low[j] = add((exponent[j], exponent_low[j]), own)
        high[j], low[j] = add((1.0, 0.0), add(scale(d, linear), scale(square, quadratic)))


@looped
def _multiply(high: Array, low: Array, by: Array, by_low: Array, share: float) -> None:
    """By 1 − share + share·by."""
    use_widest_vectors()
    for j in range(len(high)):
        factor = (by[j], by_low[j])
        if share != 1:
            factor = add((1 - share, 0.0), scale(factor, share))
        high[j], low[j] = multiply((high[j], low[j]), factor)


@looped
def _apply_exponent(high: Array, low: Array, exponent: Array, exponent_low: Array) -> None:
    use_widest_vectors()
    exp_in_place(exponent, exponent_low)
    for j in range(len(high)):
        value, value_low = normalise(multiply((high[j], low[j]), (exponent[j], exponent_low[j])))
        high[j], low[j] = (value, value_low) if value > _NEGLIGIBLE else (0.0, 0.0)
        exponent[j], exponent_low[j] = 0.0, 0.0


@looped
def _fill(points: Array, sites: Array, form: Array, high: Array, low: Array, scratch: Array) -> None:
    each = len(sites) // len(form)
    row, row_low, factor, factor_low = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(points)):
        for j in range(len(row)):
            row[j], row_low[j] = 1.0, 0.0
        pending = 0
        for m in range(len(form)):
            _distances(
                points[i][m * each : (m + 1) * each], sites[m * each : (m + 1) * each], factor, factor_low
            )
            share = form[m, 4]
            if share == 1:  # all such factors have one exponential between them
                _factor_parts(form[m], factor, factor_low, scratch[4], scratch[5])
                pending += 1
            else:
                _factor_parts(form[m], factor, factor_low, scratch[6], scratch[7])
                _apply_exponent(factor, factor_low, scratch[6], scratch[7])
            _multiply(row, row_low, factor, factor_low, share)
            if pending == 32 or (pending and m == len(form) - 1):  # before the polynomials can overflow
                _apply_exponent(row, row_low, scratch[4], scratch[5])
                pending = 0
        out, out_low = high[i], low[i]
        for j in range(len(out)):
            out[j], out_low[j] = row[j], row_low[j]


@looped
def _fill_distances(points: Array, sites: Array, high: Array, low: Array) -> None:
    for i in range(len(points)):
        _distances(points[i], sites, high[i], low[i])


@looped
def _mix(
    s: Array, s_low: Array, rates: Array, weights: Array, high: Array, low: Array, scratch: Array
) -> None:
    use_widest_vectors()
    term, term_low = scratch[0], scratch[1]
    for n in range(len(rates)):
        rate, weight = rates[n], weights[n]
        for j in range(len(s)):
            term[j], term_low[j] = scale(multiply((s[j], s_low[j]), (s[j], s_low[j])), -rate)
        exp_in_place(term, term_low)
        for j in range(len(s)):
            high[j], low[j] = normalise(add((high[j], low[j]), scale((term[j], term_low[j]), weight)))


def gaussian_mixture(s: Doubled, rates: Array, weights: Array) -> Doubled:
    """Σ weight·exp(−rate·s²)."""
    high, low = np.zeros((2, *s.high.shape))
    _mix(s.high.ravel(), s.low.ravel(), rates, weights, high.ravel(), low.ravel(), np.empty((2, high.size)))
    return Doubled(high, low)


def distances(points: Array, sites: Array) -> Doubled:
    """In a straight line, from each point to each site."""
    high, low = np.empty((2, len(points), len(sites)))
    _fill_distances(np.ascontiguousarray(points), np.ascontiguousarray(sites.T), high, low)
    return Doubled(high, low)


def correlations(points: Array, padded_sites: Array, count: int, form: Array) -> Doubled:
    """With `count` sites. `form` has a row for each coordinate, or one for the distance over them all."""
    points, (high, low) = np.ascontiguousarray(points), np.empty((2, len(points), count))

    def work(rows: slice) -> None:
        scratch = fused.aligned(8, padded_sites.shape[1])
        _fill(points[rows], padded_sites, form, high[rows], low[rows], scratch)

    threads.in_threads(work, slices(len(points), _SPAN_ENTRIES // count))
    return Doubled(high, low)
