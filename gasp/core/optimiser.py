"""L-BFGS in a trust region, whose initial matrix at every step is the likelihood's average information.

SciPy's L-BFGS-B cannot take that matrix, and without it needs several times as many factorisations.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gasp.core.arrays import Array

_MEMORY = 3
_LONGEST_STEP = 3.0
_DAMPING = 0.9
# Shares of the predicted gain below which the trust region shrinks, and above which it grows.
_POOR_GAIN, _GOOD_GAIN = 0.15, 0.5
_MOST_REFUSALS = 8
_SAME_OPTIMUM = 0.3


@dataclass
class Evaluation:
    """A log density, its gradient in the free parameters, and an estimate of minus its Hessian."""

    value: float
    gradient: Array
    information: Array


@dataclass(frozen=True)
class Optimum:
    position: Array
    at: Evaluation
    converged: bool


def maximise(
    evaluate: Callable[[Array], Evaluation],
    start: Array,
    lower: Array,
    upper: Array,
    tolerance: float,
    max_iterations: int,
    known: Sequence[Optimum] = (),
    enough: float = np.inf,
) -> Optimum:
    """Ascend until less than `tolerance` is left to gain, or the value is `enough`.

    A search that is plainly bound for a `known` optimum returns that.
    """
    position = np.clip(start, lower, upper)
    here = evaluate(position)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    radius, steps, refusals = _LONGEST_STEP, 0, 0
    while here.value < enough:
        if steps == max_iterations:
            return Optimum(position, here, False)
        step, predicted = _step(here, pairs, lower - position, upper - position, radius)
        if (slope := here.gradient @ step) < 2 * tolerance:
            if not (refusals and pairs):
                break
            pairs.clear()  # they may have misled it
            radius = min(3 * radius, _LONGEST_STEP)
            continue
        for optimum in known:
            is_near = np.abs(position + step - optimum.position).max() < _SAME_OPTIMUM
            if is_near and optimum.at.value > here.value:
                return optimum
        there = evaluate(position + step)
        gain, length = there.value - here.value, np.abs(step).max()
        if np.isfinite(gain):
            pairs.append((step, here.gradient - there.gradient))
        if gain > 1e-4 * slope:
            position, here = np.minimum(np.maximum(position + step, lower), upper), there
            steps, refusals = steps + 1, 0
            if gain > _GOOD_GAIN * predicted:
                radius = min(2 * radius, _LONGEST_STEP)
            elif gain < _POOR_GAIN * predicted:
                radius = 0.6 * length
            continue
        refusals += 1
        # If the way is still uphill by the slope, the fall is the objective's rounding error.
        if refusals > _MOST_REFUSALS or (there.gradient @ step > 0.5 * slope and slope < 1):
            if len(pairs) <= 1:
                break
            pairs.clear()
        else:
            radius = length * (np.clip(slope / (2 * (slope - gain)), 0.15, 0.5) if np.isfinite(gain) else 0.3)
    return Optimum(position, here, True)


def _step(
    here: Evaluation, pairs: Sequence[tuple[Array, Array]], down: Array, up: Array, radius: float
) -> tuple[Array, float]:
    """To the top of a quadratic, within the limits and the radius; and the gain that it predicts."""
    # In a flat tail the information vanishes faster than the slope; adding the slope keeps steps finite.
    ridge = _DAMPING / radius * np.abs(here.gradient) + 1e-9 * (1 + np.abs(here.information.diagonal()))
    curvature = here.information.copy()
    curvature.flat[:: len(ridge) + 1] += ridge
    for moved, change in pairs:
        expected = curvature @ moved
        observed_bend, expected_bend = moved @ change, moved @ expected
        if observed_bend > 0.05 * expected_bend > 0:
            curvature += change[:, None] * (change / observed_bend) - expected[:, None] * (
                expected / expected_bend
            )
    down, up = np.maximum(down, -radius), np.minimum(up, radius)
    loose = np.where(here.gradient > 0, up > 0, down < 0).nonzero()[0]
    step = np.zeros(len(down))
    if len(loose):
        own = curvature.take(loose, 0).take(loose, 1)
        factor, failed = lapack.dpotrf(own.T, clean=0)
        if failed:
            factor = np.diag(np.sqrt(np.abs(own.diagonal()) + ridge[loose]))
        step[loose] = _walk(factor, here.gradient[loose], down[loose], up[loose])
    return step, float(step @ (here.gradient - curvature @ step / 2))


def _walk(factor: Array, slope: Array, down: Array, up: Array) -> Array:
    """Towards a quadratic's top, holding each parameter at the limit that it meets on the way.

    `factor` is the curvature's Cholesky factor. To hold a parameter is to condition a normal distribution on
    it, which needs no new factorisation.
    """
    rest, step, is_loose = lapack.dpotrs(factor, slope)[0], np.zeros(len(slope)), np.ones(len(slope))
    explained = np.empty((len(slope), len(slope)))  # a root of the covariance that those held account for
    for held in range(len(slope)):
        overshoot = np.abs(rest) / (np.abs(np.where(rest > 0, up, down) - step) + 1e-30)
        if overshoot[first := overshoot.argmax()] <= 1:
            return step + rest
        step += rest / overshoot[first]
        unit = np.zeros(len(slope))
        unit[first], is_loose[first] = 1.0, 0.0
        covariance = lapack.dpotrs(factor, unit)[0] - np.einsum(
            "k,kj", explained[:held, first], explained[:held]
        )
        if not covariance[first] > 0:
            break
        explained[held] = covariance / np.sqrt(covariance[first])
        rest = (1 - 1 / overshoot[first]) * is_loose * (rest - covariance * (rest[first] / covariance[first]))
    return step
