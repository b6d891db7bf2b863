"""Estimating a model's parameters: the objective, its bounds, and climbs from several starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gasp.core.arrays import Array, Mask
from gasp.core.kernels.product import RATE, SHAPE, Factor, Kernel
from gasp.core.linalg import Cholesky, Singular, lower_norm, more_jitter
from gasp.core.model import Model, Response, Sites
from gasp.core.optimiser import Summit, maximise
from gasp.core.priors import Prior
from gasp.core.solvers.dense_likelihood import Evaluation, Likelihood

LEAST_LOG_RATE = -30.0
# RobustGaSP's limit is nominally 1e16, but computed condition numbers level off near 1e18 and its own fits
# go past the nominal bound.
_LOG_CONDITION_LIMIT = np.log(1e18)


@dataclass(frozen=True)
class Goal:
    """What is maximised, over the entries of a model's vector whose bounds differ."""

    priors: tuple[Prior, ...]
    lower: Array
    upper: Array
    tolerance: float = 1e-3
    max_iterations: int = 200

    @property
    def free(self) -> Mask:
        return self.lower < self.upper

    def holding(self, entry: int) -> "Goal":
        lower = self.lower.copy()
        lower[entry] = self.upper[entry]
        return replace(self, lower=lower)


@dataclass(frozen=True)
class Estimate:
    model: Model
    value: float
    information: Array
    converged: bool = True


class Search:
    """The log posterior of one data set."""

    def __init__(self, sites: Sites, response: Response) -> None:
        self.sites, self.response = sites, response
        self.likelihood = Likelihood(sites, response)

    def evaluate(self, model: Model, priors: Sequence[Prior], free: Mask) -> Evaluation:
        total = self.likelihood(model, free)
        for prior in priors:
            term = prior(model, self.sites, free)
            total.value += term.value
            total.gradient += term.gradient
            total.information += term.information
        return total

    def climb(self, start: Model, goal: Goal, known: Sequence[Estimate] = ()) -> Estimate:
        """Find the mode nearest `start`, with more jitter each time the way leads to a singular matrix."""
        free, model = goal.free, start
        vector, best = start.vector, -np.inf
        position = vector[free]

        def evaluate(trial: Array) -> Evaluation:
            nonlocal best, position
            vector[free] = trial
            result = self.evaluate(model.at(vector.copy()), goal.priors, free)
            if result.value > best:
                best, position = result.value, trial
            return result

        summits = [
            Summit(e.model.vector[free], Evaluation(e.value, position, e.information), True) for e in known
        ]
        tolerance = goal.tolerance * np.sqrt(self.likelihood.outputs)
        while True:
            try:
                top = maximise(
                    evaluate,
                    position,
                    goal.lower[free],
                    goal.upper[free],
                    tolerance,
                    goal.max_iterations,
                    summits,
                )
                break
            except Singular:
                model, best = replace(model, jitter=more_jitter(model.jitter, len(self.sites.x))), -np.inf
        for estimate, summit in zip(known, summits, strict=True):
            if top is summit:
                return estimate
        vector[free] = top.position
        return Estimate(model.at(vector), top.at.value, top.at.information, top.converged)


def condition_bound(kernel: Kernel, x: Array) -> Array:
    """The log rates at which the condition number is 1e18, with each input equally correlated end to end.

    That number is beyond what doubles can measure, so it is extrapolated from the last ones that are not.
    """
    grid = np.linspace(LEAST_LOG_RATE / 2, 3, 181)
    mixed = len({(f, shape) for f, shape in zip(kernel.factors, kernel.table[SHAPE], strict=True)}) > 1
    drops = [_log_drop(kernel, m, grid) for m in range(len(kernel.factors))] if mixed else []

    def log_rates(level: float) -> Array:
        if not mixed:
            return np.full(len(kernel.factors), level)
        return np.array([np.interp(np.interp(level, grid, drops[0]), drop, grid) for drop in drops])

    matrix = np.zeros((len(x), len(x)))

    def log_condition(level: float) -> float:
        kernel.with_row(RATE, log_rates(level)).fill_lower(x, matrix)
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


def _log_drop(kernel: Kernel, m: int, log_rates: Array) -> Array:
    """log(1 − correlation) across the whole of input m, at each log rate."""
    factor = Kernel((Factor(kernel.factors[m].family),), kernel.table[:, [m]]).with_row(RATE, 0.0)
    correlation = factor.cross(np.exp(log_rates)[:, None], np.zeros((1, 1)))[:, 0]
    return np.maximum.accumulate(np.log(np.maximum(1 - correlation, 1e-16)))
