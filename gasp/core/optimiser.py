"""Bounded L-BFGS whose initial matrix, at every step, is the likelihood's average information.

SciPy's L-BFGS-B cannot take that matrix, and without it needs several times as many factorisations.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gasp.core.arrays import Array

_MEMORY = 3
_DAMPING = 0.3
_LONGEST_STEP = 3.0
_BACKTRACKS = 5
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
) -> Optimum:
    """Ascend until less than `tolerance` is left to gain, or until plainly bound for a `known` optimum."""
    position = np.clip(start, lower, upper)
    here = evaluate(position)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    for _ in range(max_iterations):
        step = _step(here, pairs, lower - position, upper - position)
        if here.gradient @ step < 2 * tolerance:
            return Optimum(position, here, True)
        for optimum in known:
            if (
                optimum.at.value > here.value
                and np.abs(position + step - optimum.position).max() < _SAME_OPTIMUM
            ):
                return optimum
        found = _line_search(evaluate, position, here, step, tolerance)
        if found is None:
            if not pairs:  # the objective's rounding error hides whatever gain is left
                return Optimum(position, here, True)
            pairs.clear()
            continue
        step, there = found
        pairs.append((step, here.gradient - there.gradient))
        position, here = np.minimum(np.maximum(position + step, lower), upper), there
    return Optimum(position, here, False)


def _step(here: Evaluation, pairs: Sequence[tuple[Array, Array]], down: Array, up: Array) -> Array:
    # In a flat tail the information vanishes faster than the slope; adding the slope keeps steps finite.
    ridge = _DAMPING * np.abs(here.gradient) + 1e-9 * (1 + np.abs(here.information.diagonal()))
    curvature = here.information.copy()
    curvature.flat[:: len(ridge) + 1] += ridge
    for moved, change in pairs:
        expected = curvature @ moved
        observed_bend, expected_bend = moved @ change, moved @ expected
        if observed_bend > 0.05 * expected_bend > 0:
            curvature += change[:, None] * (change / observed_bend) - expected[:, None] * (
                expected / expected_bend
            )
    down, up = np.maximum(down, -_LONGEST_STEP), np.minimum(up, _LONGEST_STEP)
    loose = np.where(here.gradient > 0, up > 0, down < 0).nonzero()[0]
    step = np.zeros(len(down))
    slope = here.gradient[loose]
    while len(loose):
        # Walk towards the quadratic's top; hold the first parameter to meet a limit there, and go on.
        _, solved, failed = lapack.dposv(curvature.take(loose, 0).take(loose, 1), slope)
        if failed:
            solved = slope / (np.abs(curvature.diagonal()) + ridge)[loose]
        rest = np.zeros(len(step))
        rest[loose] = solved
        overshoot = np.abs(rest) / (np.abs(np.where(rest > 0, up, down) - step) + 1e-30)
        first = overshoot.argmax()
        step += rest / max(overshoot[first], 1.0)
        if overshoot[first] <= 1:
            break
        still = loose != first
        loose, slope = loose[still], slope[still] * (1 - 1 / overshoot[first])
    return step


def _line_search(
    evaluate: Callable[[Array], Evaluation], position: Array, here: Evaluation, step: Array, tolerance: float
) -> tuple[Array, Evaluation] | None:
    for _ in range(_BACKTRACKS):
        slope = here.gradient @ step
        if slope < tolerance:
            break
        there = evaluate(position + step)
        gain = there.value - here.value
        if gain > 1e-4 * slope:
            return step, there
        if (
            there.gradient @ step > 0.5 * slope and slope < 1
        ):  # still uphill by the slope: the fall is rounding
            break
        step = step * (np.clip(slope / (2 * (slope - gain)), 0.1, 0.5) if np.isfinite(gain) else 0.3)
    return None
