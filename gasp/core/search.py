"""Estimating a model's parameters: the objective, its bounds, and the search for its optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gasp.core.arrays import Array, Mask
from gasp.core.linalg import Singular, more_jitter
from gasp.core.model import Model, Response, Sites
from gasp.core.optimiser import Evaluation, Optimum, maximise
from gasp.core.priors import Prior, merged
from gasp.core.solvers.choice import solver_for


@dataclass(frozen=True)
class Objective:
    """What is maximised, over the entries of a model's vector whose bounds differ."""

    priors: tuple[Prior, ...]
    lower: Array
    upper: Array
    tolerance: float = 1e-3
    max_iterations: int = 200

    @property
    def free(self) -> Mask:
        return self.lower < self.upper

    def holding(self, entry: int) -> "Objective":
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

    def __init__(self, sites: Sites, response: Response, neighbours: int | None = None) -> None:
        self.sites, self.response = sites, response
        self.likelihood = solver_for(neighbours).likelihood(sites, response)

    def evaluate(self, model: Model, priors: Sequence[Prior], free: Mask) -> Evaluation:
        total = self.likelihood(model, free)
        for prior in priors:
            term = prior(model, self.sites, free)
            total.value += term.value
            total.gradient += term.gradient
            total.information += term.information
        return total

    def optimise(self, start: Model, objective: Objective, known: Sequence[Estimate] = ()) -> Estimate:
        """Find the mode nearest `start`, with more jitter each time the way leads to a singular matrix."""
        free, model = objective.free, start
        vector, best = start.vector, -np.inf
        position, priors = vector[free], merged(objective.priors, start.kernel, free)

        def evaluate(trial: Array) -> Evaluation:
            nonlocal best, position
            vector[free] = trial
            result = self.evaluate(model.at(vector.copy()), priors, free)
            if result.value > best:
                best, position = result.value, trial
            return result

        optima = [
            Optimum(e.model.vector[free], Evaluation(e.value, position, e.information), True) for e in known
        ]
        tolerance = objective.tolerance * np.sqrt(self.response.means.shape[1])
        while True:
            try:
                top = maximise(
                    evaluate,
                    position,
                    objective.lower[free],
                    objective.upper[free],
                    tolerance,
                    objective.max_iterations,
                    optima,
                )
                break
            except Singular:
                model, best = replace(model, jitter=more_jitter(model.jitter, len(self.sites.x))), -np.inf
        for estimate, optimum in zip(known, optima, strict=True):
            if top is optimum:
                return estimate
        vector[free] = top.position
        return Estimate(model.at(vector), top.at.value, top.at.information, top.converged)
