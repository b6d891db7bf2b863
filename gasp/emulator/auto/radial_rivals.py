"""Rivals on the radial kernel: nearly linear responses, oblique directions, and cliffs.

They are compared by Laplace's approximation to their marginal likelihood, which charges for each parameter
that the runs pin down. A direction or a cliff has many, and would win on the likelihood alone.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import svd
from scipy.special import expit

from gasp.core.arrays import Array
from gasp.core.kernels import radial
from gasp.core.kernels.radial import RadialKernel, boundary_terms
from gasp.core.model import Model, Response, Sites
from gasp.core.priors import Normal
from gasp.core.search import Estimate, Objective, Search
from gasp.core.solvers.choice import solver_for
from gasp.emulator.auto import tuning
from gasp.emulator.estimation.setup import Setup


@dataclass(frozen=True)
class RadialFit:
    estimate: Estimate
    objective: Objective
    log_evidence: float
    rate_sd: float

    @property
    def kernel(self) -> RadialKernel:
        assert isinstance(self.estimate.model.kernel, RadialKernel)
        return self.estimate.model.kernel


class RadialSearch:
    def __init__(self, setup: Setup, sites: Sites, response: Response) -> None:
        self._setup, self._search = setup, Search(sites, response)
        self._x, self._inputs = sites.x, sites.x.shape[1]

    def fit(self, kernel: RadialKernel, rate_sd: float, near: Model | None = None) -> RadialFit:
        priors = (
            Normal(radial.RATES, -0.5 * np.log(self._inputs), rate_sd, tuning.COMMON_RATE_SD),
            Normal(radial.ROUGHNESS, *tuning.ROUGHNESS_PRIOR),
            Normal(radial.LINEAR, *tuning.LINEAR_PRIOR),
            Normal(radial.DIRECTIONS, 0.0, tuning.DIRECTION_SD / np.sqrt(self._inputs)),
            Normal(radial.STEP, *tuning.STEP_PRIOR),
            Normal(radial.BOUNDARY, 0.0, tuning.BOUNDARY_SD),
        )
        setup = self._setup.with_kernel(kernel, priors)
        start = (
            replace(setup.model, nugget=max(near.nugget, 1e-6))
            if near and setup.objective.free[-1]
            else setup.model
        )
        estimate = self._search.optimise(start, setup.objective)
        return RadialFit(
            estimate, setup.objective, estimate.value - self._occam(estimate, setup.objective), rate_sd
        )

    def _occam(self, estimate: Estimate, objective: Objective) -> float:
        """Half the log of the factor by which the runs narrow the kernel's parameters."""
        count, free = len(estimate.model.kernel.parameters), objective.free
        prior = sum(one(estimate.model, self._search.sites, free).information for one in objective.priors)
        before, after = (
            np.linalg.slogdet(np.asarray(m)[:count, :count])[1] for m in (prior, estimate.information)
        )
        return float(after - before) / 2

    def plain(self, rate_sd: float) -> RadialFit:
        return self.fit(RadialKernel.plain(self._inputs), rate_sd)

    def gradients(self, fit: RadialFit) -> Array:
        """Of the mean, at up to a few hundred of the sites."""
        sites, response = self._search.sites, self._search.response
        posterior = solver_for(sites).posterior(fit.estimate.model, sites, True)
        solution, x, basis = posterior.solve(response), sites.x[:256], sites.basis[:256]
        steps = 0.01 * np.eye(self._inputs)
        ends = [
            [posterior.predict(x + s * step, basis, solution, False)[0][:, 0] for step in steps]
            for s in (1, -1)
        ]
        return np.subtract(*ends).T / 0.02

    def with_direction(self, fit: RadialFit) -> RadialFit:
        """Started from the leading direction of the gradients that the fit's own directions leave."""
        kernel, gradients = fit.kernel, self.gradients(fit)
        if kernel.rank:
            known = np.linalg.qr(kernel.directions.T)[0]
            gradients = gradients - gradients @ known @ known.T
        direction = svd(gradients, full_matrices=False)[2][0]
        rates = np.exp(kernel.block(radial.RATES))
        length = max(np.linalg.norm(rates * direction) * 1.5, 0.3)
        start = kernel.with_direction(length * direction).with_block(
            radial.RATES, np.log(np.maximum(rates, 0.01) / 2)
        )
        return self.fit(start.with_block(radial.LINEAR, 0.0), tuning.SPARSE_RATE_SD, fit.estimate.model)

    def with_cliff(self, fit: RadialFit, boundary: Array) -> RadialFit:
        kernel = RadialKernel.plain(self._inputs).with_cliff(0.5, boundary)
        return self.fit(kernel, tuning.SPARSE_RATE_SD, fit.estimate.model)

    def boundaries(self, fit: RadialFit) -> list[Array]:
        """Where a cliff might lie: between the low runs and the high ones, and across the steepest ground."""
        y, terms = self._search.response.means[:, 0], boundary_terms(self._x)
        found = [_separating(terms, y > _split(y))]
        gradients = self.gradients(fit)
        gradients = gradients - np.median(gradients, axis=0)
        weights = (gradients**2).sum(axis=1) ** 2
        normal = svd(gradients * np.sqrt(weights)[:, None], full_matrices=False)[2][0]
        offset = np.average((self._x[: len(weights)] - 0.5) @ normal, weights=weights + 1e-300)
        return [*found, 10 * np.concatenate([[-offset], normal, np.zeros(self._inputs)])]


def _split(y: Array) -> float:
    """The value that parts the runs into the two tightest classes."""
    ordered, below = np.sort(y), np.arange(1, len(y))
    between = np.cumsum(ordered - y.mean())[:-1] ** 2 / (below * below[::-1])
    return float(ordered[between.argmax()])


def _separating(terms: Array, is_high: Array) -> Array:
    """Logistic regression, with a ridge that keeps the boundary soft enough to move."""
    coefficients, ridge = np.zeros(terms.shape[1]), np.eye(terms.shape[1]) / 15**2
    for _ in range(12):
        chance = expit(terms @ coefficients)
        curvature = terms.T @ (terms * (chance * (1 - chance))[:, None]) + ridge
        coefficients += np.linalg.solve(curvature, terms.T @ (is_high - chance) - ridge @ coefficients)
    return coefficients / 2
