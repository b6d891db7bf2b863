"""The longest ranges at which a product kernel's correlation matrix can still be told from singular."""

import numpy as np

from gasp.core.arrays import Array
from gasp.core.kernels.product import RATE, SHAPE, Factor, ProductKernel
from gasp.core.linalg import Cholesky, Singular, lower_norm

LEAST_LOG_RATE = -30.0
# RobustGaSP's limit is nominally 1e16, but computed condition numbers level off near 1e18 and its own fits
# go past the nominal bound.
_LOG_CONDITION_LIMIT = np.log(1e18)
_GRID = np.linspace(LEAST_LOG_RATE / 2, 3, 181)  # of log rates


def condition_bound(kernel: ProductKernel, x: Array) -> Array:
    """The log rates at which the condition number is 1e18, with each input equally correlated end to end.

    That number is beyond what doubles can measure, so it is extrapolated from the last ones that are not.
    """
    mixed = len({(f, shape) for f, shape in zip(kernel.factors, kernel.table[SHAPE], strict=True)}) > 1
    drops = [_log_drop(kernel, m, _GRID) for m in range(len(kernel.factors))] if mixed else []

    def log_rates(level: float) -> Array:
        if not mixed:
            return np.full(len(kernel.factors), level)
        return np.array([np.interp(np.interp(level, _GRID, drops[0]), drop, _GRID) for drop in drops])

    matrix = np.zeros((len(x), len(x)))

    def log_condition(level: float) -> float:
        kernel.with_block(RATE, log_rates(level)).fill_lower(x, matrix)
        norm = lower_norm(matrix)
        try:
            return float(np.log(Cholesky(matrix).condition_number(norm)))
        except Singular:
            return np.inf

    trusted, aim = np.log(1e14), np.log(1e12)
    level = -1.0
    while (measured := log_condition(level)) > trusted:
        level += 1.5
        if level > 10:  # runs so close that no range separates them; the jitter deals with those
            return np.full(len(kernel.factors), LEAST_LOG_RATE)
    slope = 7.0
    step = float(np.clip((measured - aim) / slope, -4.0, -0.5)) if measured < aim - 2 else 0.5
    for _ in range(6):
        further = log_condition(level + step)
        if further > trusted and step < 0:
            step /= 2
            continue
        slope = max((measured - further) / step, 1.0)
        level, measured = (level + step, further) if step < 0 else (level, measured)
        if measured > aim - 4 or level < LEAST_LOG_RATE / 2:
            break
        step = max((measured - aim) / slope, -4.0)
    return log_rates(max(level - (_LOG_CONDITION_LIMIT - measured) / slope, LEAST_LOG_RATE))


def _log_drop(kernel: ProductKernel, m: int, log_rates: Array) -> Array:
    """log(1 − correlation) across the whole of input m, at each log rate."""
    factor = ProductKernel((Factor(kernel.factors[m].family),), kernel.table[:, [m]]).with_block(RATE, 0.0)
    correlation = factor.cross(np.exp(log_rates)[:, None], np.zeros((1, 1)))[:, 0]
    return np.maximum.accumulate(np.log(np.maximum(1 - correlation, 1e-16)))
