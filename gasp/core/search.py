"""Estimating a model's parameters: the objective, its bounds, and the search for its optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gasp.core.arrays import Array, Mask
from gasp.core.kernels.kernel import Kernel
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
    #: The search ends once each run is predicted from those before it to about this share of the output's sd.
    negligible_error: float = 0.0

    @property
    def free(self) -> Mask:
        return self.lower < self.upper

    def start(self, model: Model, kernel: Kernel, log_nugget: float) -> Model:
        """The model with this kernel and nugget, as far as they are free and within the bounds."""
        vector = np.clip(np.append(kernel.parameters, log_nugget), self.lower, self.upper)
        return replace(model, kernel=kernel).at(np.where(self.free, vector, model.vector))

    def for_kernel(self, kernel: Kernel, priors: tuple[Prior, ...], free: Mask | bool = True) -> "Objective":
        """With the same noise under another kernel, whose `free` parameters are estimated."""
        pairs = zip(kernel.bounds(), (self.lower, self.upper), strict=True)
        lower, upper = (np.append(np.where(free, bound, 0.0), own[-1]) for bound, own in pairs)
        return replace(self, priors=priors, lower=lower, upper=upper)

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

    def enough(self, objective: Objective) -> float:
        """The value at which errors are negligible: −n·log of their geometric mean, and a constant."""
        if not objective.negligible_error or self.sites.repeats.any():
            return np.inf
        y = self.response.means
        return float(-len(y) / 2 * np.log(objective.negligible_error**2 * len(y) * y.var(0) + 1e-300).sum())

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
                    self.enough(objective),
                )
                break
            except Singular:
                model, best = replace(model, jitter=more_jitter(model.jitter, len(self.sites.x))), -np.inf
        for estimate, optimum in zip(known, optima, strict=True):
            if top is optimum:
                return estimate
        vector[free] = top.position
        return Estimate(model.at(vector), top.at.value, top.at.information, top.converged)
