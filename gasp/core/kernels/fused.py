"""Compiled loops for the kernels and their gradients.

In the product kernel, each input's factor is 1 − w + w·(1 + a·t + b·t²)·exp(−t − g·d²) with t = k·d and d
= min(|Δx|, cap), so one branch-free loop serves every family of that form. `form` has a row (k, a, b, g,
w, cap) per input. Coordinates come transposed and padded to a multiple of LANES, so that no loop has a
scalar tail.
"""

import math

import numpy as np

from gasp.core.arrays import Array
from gasp.core.compiling import Decorator, compiled, power_of_two, use_widest_vectors

LANES = 16
SCRATCH_ROWS = 6
_NEGLIGIBLE = 1e-60  # smaller correlations become zero: subnormal numbers slow LAPACK a hundredfold
_SLIGHT = 5e-3  # up to here, `_slight_decay` is exact to rounding


def _compiled(reorder_sums: bool = False) -> Decorator:
    flags = {"contract", "nnan", "ninf", "nsz"} | ({"reassoc"} if reorder_sums else set())
    # Nothing here allocates, and reference counts on row views would cost as much as the arithmetic.
    return compiled(nogil=True, fastmath=flags, _nrt=False)


@_compiled()
def _decay(t: float) -> float:
    """exp(−t) for t ≥ 0, to rounding. The C library's exp would stop the loops from vectorising."""
    x = -min(t, 700.0)
    shifted = x * 1.4426950408889634 + 6755399441056767.0  # 1.5·2^52 + 1023 rounds x / ln 2 to a whole m
    m = shifted - 6755399441056767.0
    r = (x - m * 0.6931471803691238) - m * 1.9082149292705877e-10
    r2 = r * r
    even = 1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800 + r2 / 479001600))))
    odd = 1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800 + r2 / 6227020800))))
    return (1.0 + (r + r2 * (even + r * odd))) * power_of_two(shifted)


@_compiled()
def _slight_decay(t: float) -> float:
    """exp(−t) for a weak input, in a third of the operations."""
    return 1.0 - t * (1.0 - t * (1 / 2 - t * (1 / 6 - t * (1 / 24 - t * (1 / 120)))))


@_compiled()
def _is_weak(form: Array) -> bool:
    return bool(form[5] * (form[0] + form[3] * form[5]) < _SLIGHT)


@_compiled()
def _apply_exponent(product: Array, exponent: Array, width: int) -> None:
    use_widest_vectors()
    for j in range(width):
        value = product[j] * _decay(exponent[j])
        product[j] = value if value > _NEGLIGIBLE else 0.0
        exponent[j] = 0.0


@_compiled()
def _multiply_factor(
    centre: float, x: Array, form: Array, product: Array, exponent: Array, width: int
) -> None:
    use_widest_vectors()
    k, a, b, g, w, cap = form[0], form[1], form[2], form[3], form[4], form[5]
    if w == 1.0:
        for j in range(width):
            d = min(abs(centre - x[j]), cap)
            t = k * d
            product[j] *= 1.0 + t * (a + b * t)
            exponent[j] += t + g * d * d
    else:
        is_weak = _is_weak(form)
        for j in range(width):
            d = min(abs(centre - x[j]), cap)
            t = k * d
            decay = _slight_decay(t + g * d * d) if is_weak else _decay(t + g * d * d)
            product[j] *= 1.0 - w + w * (1.0 + t * (a + b * t)) * decay


@_compiled()
def fill(
    left: Array,
    right: Array,
    form: Array,
    out: Array,
    copy: Array,
    lower: bool,
    start: int,
    stop: int,
    scratch: Array,
) -> None:
    """Write rows start:stop of the correlations (only the lower triangle if asked) to `out` and `copy`."""
    use_widest_vectors()
    product, exponent = scratch[0], scratch[1]
    exponent[:] = 0.0
    for i in range(start, stop):
        count = i + 1 if lower else out.shape[1]
        width = (count + LANES - 1) // LANES * LANES
        for j in range(width):
            product[j] = 1.0
        pending = 0
        for m in range(len(form)):
            _multiply_factor(left[m, i], right[m], form[m], product, exponent, width)
            pending += form[m, 4] == 1.0
            if pending == 32:  # before the product of polynomials can overflow
                _apply_exponent(product, exponent, width)
                pending = 0
        if pending:
            _apply_exponent(product, exponent, width)
        row = out[i]
        for j in range(count):
            row[j] = product[j]
        if len(copy):
            row = copy[i]
            for j in range(count):
                row[j] = product[j]


@_compiled(reorder_sums=True)
def _reduce(entries: Array, weights: Array, probe: Array, i: int, image: Array, width: int) -> float:
    """Add row i of a symmetric matrix's product with `probe` to `image`; return the row's weighted sum."""
    use_widest_vectors()
    total, along, own = 0.0, 0.0, probe[i]
    for j in range(width):
        total += entries[j] * weights[j]
        along += entries[j] * probe[j]
        image[j] += entries[j] * own
    image[i] += along
    return total


@_compiled(reorder_sums=True)
def _rate_only(
    x: Array, form: Array, row: Array, weights: Array, probe: Array, i: int, image: Array, width: int
) -> float:
    """`_reduce` of the derivative by log rate, for a factor with w = 1, which needs no exp."""
    use_widest_vectors()
    k, a, b, g, cap = form[0], form[1], form[2], form[3], form[5]
    total, along, own, centre = 0.0, 0.0, probe[i], x[i]
    n0, n1 = a - 1.0, 2.0 * b - a
    for j in range(width):
        d = min(abs(centre - x[j]), cap)
        t = k * d
        entry = row[j] * (t * (n0 + t * (n1 - b * t)) / (1.0 + t * (a + b * t)) - 2.0 * g * d * d)
        total += entry * weights[j]
        along += entry * probe[j]
        image[j] += entry * own
    image[i] += along
    return total


@_compiled()
def _derivatives(
    x: Array, form: Array, row: Array, i: int, rate: Array, shape: Array, share: Array, width: int
) -> None:
    use_widest_vectors()
    k, a, b, g, w, cap = form[0], form[1], form[2], form[3], form[4], form[5]
    centre, n0, n1, is_weak = x[i], a - 1.0, 2.0 * b - a, _is_weak(form)
    for j in range(width):
        d = min(abs(centre - x[j]), cap)
        t = k * d
        polynomial = 1.0 + t * (a + b * t)
        decay = _slight_decay(t + g * d * d) if is_weak else _decay(t + g * d * d)
        others = row[j] * w / (1.0 - w + w * polynomial * decay)
        rough = others * decay * t * (n0 + t * (n1 - b * t))
        shape[j] = rough
        rate[j] = rough - 2.0 * g * d * d * others * polynomial * decay
        share[j] = others * (1.0 - w) * (polynomial * decay - 1.0)


@_compiled()
def _warp_derivative(x: Array, motion: Array, i: int, rate: Array, out: Array, width: int) -> None:
    use_widest_vectors()
    centre, moved = x[i], motion[i]
    for j in range(width):
        gap = centre - x[j]
        out[j] = rate[j] * (moved - motion[j]) * gap / (gap * gap + 1e-300)


@_compiled()
def contract(
    x: Array,
    motion: Array,
    form: Array,
    wanted: Array,
    correlation: Array,
    weights: Array,
    probe: Array,
    sums: Array,
    images: Array,
    start: int,
    stop: int,
    scratch: Array,
) -> None:
    """For each wanted parameter, add Σ weights∘∂R below the diagonal to `sums` and ∂R·probe to `images`."""
    use_widest_vectors()
    row, weight = scratch[0], scratch[1]
    for i in range(start, stop):
        width = (i + LANES - 1) // LANES * LANES
        source, source_weight = correlation[i], weights[i]
        for j in range(i):
            row[j], weight[j] = source[j], source_weight[j]
        for j in range(i, width):
            row[j], weight[j] = 0.0, 0.0
        for m in range(len(form)):
            if form[m, 4] == 1.0 and not (wanted[1, m] or wanted[3, m]):
                if wanted[0, m]:
                    sums[0, m] += _rate_only(x[m], form[m], row, weight, probe, i, images[0, m], width)
                continue
            _derivatives(x[m], form[m], row, i, scratch[2], scratch[3], scratch[4], width)
            if wanted[3, m]:
                _warp_derivative(x[m], motion[m], i, scratch[2], scratch[5], width)
            for kind in range(4):
                if wanted[kind, m]:
                    sums[kind, m] += _reduce(scratch[2 + kind], weight, probe, i, images[kind, m], width)


@_compiled()
def radial_correlations(row: Array, roughness: float, count: int) -> None:
    """Turn the first squared distances of a row into the radial kernel's correlations."""
    use_widest_vectors()
    k2, b, g = 5 * roughness, 1 / 3, 1 - roughness
    for j in range(count):
        square = max(row[j], 0.0)
        t = math.sqrt(k2 * square)
        value = (1.0 + t * (1.0 + b * t)) * _decay(t + g * square)
        row[j] = value if value > _NEGLIGIBLE else 0.0


@_compiled()
def radial_values(squares: Array, roughness: float, lower: bool) -> None:
    use_widest_vectors()
    for i in range(len(squares)):
        radial_correlations(squares[i], roughness, i if lower else squares.shape[1])
        if lower:
            squares[i, i] = 1.0


@_compiled()
def radial_row(row: Array, a: float, by_roughness: Array, count: int) -> None:
    use_widest_vectors()
    k2, b, g = 5 * a, 1 / 3, 1 - a
    for j in range(count):
        square = max(row[j], 0.0)
        t = math.sqrt(k2 * square)
        decay = _decay(t + g * square)
        decay = decay if decay > _NEGLIGIBLE else 0.0
        polynomial, fall = 1.0 + t * (1.0 + b * t), b * (1.0 + t)
        row[j] = -decay * (k2 * fall + 2 * g * polynomial)
        by_roughness[j] = a * g * square * decay * (polynomial - 2.5 * fall)


@_compiled()
def gram_to_squares(gram: Array, lengths: Array) -> None:
    """Turn the inner products below the diagonal into squared distances, given the squared `lengths`."""
    use_widest_vectors()
    for i in range(len(gram)):
        row, own = gram[i], lengths[i]
        for j in range(i):
            row[j] = (own - row[j]) + (lengths[j] - row[j])


@_compiled()
def radial_slopes(
    squares: Array, roughness: float, gate: Array, weights: Array, probe: Array, weighted: Array, image: Array
) -> float:
    """Turn the lower squared distances into c′(r)/r·(1 + gate·gateᵀ); `weighted` gets that times `weights`.

    For the roughness, add ∂R·probe to `image` and return Σ weights∘∂R below the diagonal.
    """
    use_widest_vectors()
    total = 0.0
    for i in range(len(squares)):
        row, out, weight, own = squares[i], weighted[i], weights[i], gate[i]
        radial_row(row, roughness, out, i)
        if own:
            for j in range(i):
                row[j] *= 1.0 + own * gate[j]
                out[j] *= 1.0 + own * gate[j]
        total += _reduce(out, weight, probe, i, image, i)
        for j in range(i):
            out[j] = row[j] * weight[j]
        row[i], out[i] = 0.0, 0.0
    return total


@_compiled()
def scale_form(form: Array, rate: Array, roughness: Array, share: Array) -> None:
    """Bring a form at rate 1 and share 1 to the given parameters."""
    for m in range(len(form)):
        form[m, 0] *= rate[m] * roughness[m]
        form[m, 3] *= rate[m] * rate[m]
        form[m, 4] = share[m]
        # Past t = 200 a factor has long since vanished; the cap keeps its polynomial finite.
        form[m, 5] = min(form[m, 5], 200 / (form[m, 0] + 1e-30))


@compiled(nogil=True)
def capped(form: Array, left: Array, right: Array) -> Array:
    """With caps no greater than the distances among these coordinates, which shows the weak inputs."""
    form = form.copy()
    for m in range(len(form)):
        span = max(left[m].max(), right[m].max()) - min(left[m].min(), right[m].min())
        form[m, 5] = min(form[m, 5], span)
    return form


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line. Vectors that straddle two lines halve these loops' speed."""
    if shape[-1] <= 128:  # not worth the asking
        return np.zeros(shape)
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def padded(columns: Array) -> Array:
    """Transpose runs × inputs and pad the runs."""
    out = aligned(columns.shape[1], -(-len(columns) // LANES) * LANES)
    out[:, : len(columns)] = columns.T
    return out
