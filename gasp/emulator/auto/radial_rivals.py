"""Rivals on the radial kernel: nearly linear responses, oblique directions, and cliffs.

They are compared by Laplace's approximation to their marginal likelihood, which charges for each parameter
that the runs pin down. A direction or a cliff has many, and would win on the likelihood alone.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import svd

from gasp.core.arrays import Array
from gasp.core.kernels import radial
from gasp.core.kernels.radial import RadialKernel
from gasp.core.kernels.regimes import (
    BOUNDARY,
    BOUNDARY_UNIT,
    CONTRAST,
    SHARP_SD,
    RegimeKernel,
    boundary_terms,
    separating,
)
from gasp.core.linalg import square_root
from gasp.core.model import Model, Response, Sites
from gasp.core.priors import Normal
from gasp.core.search import Estimate, Objective, Search
from gasp.core.solvers.choice import DENSE
from gasp.emulator.auto import tuning
from gasp.emulator.estimation.setup import Setup


@dataclass(frozen=True)
class RadialFit:
    estimate: Estimate
    objective: Objective
    log_evidence: float

    @property
    def kernel(self) -> RadialKernel:
        assert isinstance(self.estimate.model.kernel, RadialKernel)
        return self.estimate.model.kernel


class RadialSearch:
    def __init__(self, setup: Setup, sites: Sites, response: Response, pace: float = 0.0) -> None:
        self._setup, self._search, self._pace = setup, Search(sites, response), pace
        self._x, self._inputs, self.shape = sites.x, sites.x.shape[1], sites.x.shape

    def paced(self, pace: float) -> "RadialSearch":
        """One whose searches end when a step gains less than `pace`. Their objectives are kept as before."""
        return RadialSearch(self._setup, self._search.sites, self._search.response, pace)

    def fit(
        self, kernel: RadialKernel | RegimeKernel, rate_sd: float, near: Model | None = None
    ) -> RadialFit:
        """From `kernel` and the noise of `near`."""
        priors = (
            Normal(radial.RATES, -0.5 * np.log(self._inputs), rate_sd, tuning.COMMON_RATE_SD),
            Normal(radial.ROUGHNESS, *tuning.ROUGHNESS_PRIOR),
            Normal(radial.LINEAR, *tuning.LINEAR_PRIOR),
            Normal(radial.DIRECTIONS, 0.0, tuning.DIRECTION_SD / np.sqrt(self._inputs)),
            Normal(CONTRAST, *tuning.CONTRAST_PRIOR),
            Normal(BOUNDARY, 0.0, tuning.BOUNDARY_SD),
        )
        setup = self._setup.with_kernel(kernel, priors)
        start = setup.model
        if near and setup.objective.free[-1]:
            start = replace(start, nugget=max(near.nugget, 1e-4))
        hurried = replace(setup.objective, tolerance=max(setup.objective.tolerance, self._pace))
        estimate = self._search.optimise(start, hurried)
        return RadialFit(estimate, setup.objective, estimate.value - self._occam(estimate, setup.objective))

    def _occam(self, estimate: Estimate, objective: Objective) -> float:
        """Half the log of the factor by which the runs narrow the kernel's parameters."""
        count, free = objective.free[:-1].sum(), objective.free
        prior = sum(one(estimate.model, self._search.sites, free).information for one in objective.priors)
        before, after = (
            np.linalg.slogdet(np.asarray(m)[:count, :count])[1] for m in (prior, estimate.information)
        )
        return float(after - before) / 2

    def plain(self) -> RadialFit:
        shrunken = self.fit(RadialKernel.plain(self._inputs), tuning.SHRUNKEN_RATE_SD)
        return best_of([shrunken, self.fit(shrunken.kernel, tuning.SPARSE_RATE_SD, shrunken.estimate.model)])

    def with_directions(self, plain: RadialFit) -> RadialFit:
        """One, and then more for as long as each gains."""
        best = self.with_direction(plain)
        while (
            best.log_evidence > plain.log_evidence
            and len(best.kernel.directions) < min(self._inputs - 1, tuning.MOST_DIRECTIONS)
            and not self._is_exact(best)
        ):
            plain, best = best, best_of([best, self.with_direction(best)])
        return best

    def _is_exact(self, fit: RadialFit) -> bool:
        return fit.estimate.value >= self._search.enough(
            replace(fit.objective, negligible_error=tuning.NEGLIGIBLE_ERROR)
        )

    def gradients(self, fit: RadialFit) -> Array:
        """Of the mean less its trend, at up to a few hundred of the sites."""
        posterior = DENSE.posterior(fit.estimate.model, self._search.sites, True)
        return posterior.gradient(self._x[:256], posterior.solve(self._search.response))[..., 0]

    def with_direction(self, fit: RadialFit) -> RadialFit:
        """Started from the leading direction of the gradients that the fit's own directions leave."""
        kernel, gradients = fit.kernel, self.gradients(fit)
        if kernel.directions.size:
            known = np.linalg.qr(kernel.directions.T)[0]
            gradients = gradients - gradients @ known @ known.T
        direction = svd(gradients, full_matrices=False)[2][0]
        rates = np.exp(kernel.block(radial.RATES))
        length = max(np.linalg.norm(rates * direction) * 1.5, 0.3)
        start = kernel.with_direction(length * direction).with_block(
            radial.RATES, np.log(np.maximum(rates, 0.01) / 2)
        )
        return self.fit(start.with_block(radial.LINEAR, 0.0), tuning.SPARSE_RATE_SD, fit.estimate.model)

    def with_cliff(self, fit: RadialFit) -> RadialFit:
        """The best of three starts: a plane or a curve between low and high runs, and the steepest ground."""
        y, terms, p = self._search.response.means[:, 0], boundary_terms(self._x), self._inputs
        gradients = self.gradients(fit)
        gradients = gradients - np.median(gradients, axis=0)
        weights = (gradients**2).sum(axis=1) ** 2
        normal = svd(gradients * np.sqrt(weights)[:, None], full_matrices=False)[2][0]
        offset = np.average((self._x[: len(weights)] - 0.5) @ normal, weights=weights + 1e-300)

        def started(boundary: Array) -> RadialFit:
            coefficients = np.pad(boundary, (0, 2 * p + 1 - len(boundary))) / BOUNDARY_UNIT
            kernel = RegimeKernel(RadialKernel.plain(p), np.full(2, -1.0), coefficients)
            return self.fit(kernel, tuning.SPARSE_RATE_SD, fit.estimate.model)

        is_high = y > _split(y)
        planes = (separating(terms[:, : p + 1], is_high), 10 * np.append(-offset, normal))
        plane, curve = best_of(map(started, planes)), started(separating(terms, is_high))
        if curve.log_evidence > plane.log_evidence:  # it may only have sorted the runs better
            kernel = curve.estimate.model.kernel
            assert isinstance(kernel, RegimeKernel)
            sorted_so = separating(terms[:, : p + 1], kernel.sides(self._x) > 0, SHARP_SD)
            plane = best_of([plane, started(sorted_so)])
        # A sharp boundary has no curvature for Laplace's method to charge by, so each term is charged too.
        best = curve if curve.log_evidence > plane.log_evidence + p else plane
        kernel = best.estimate.model.kernel
        assert isinstance(kernel, RegimeKernel)
        if not kernel.is_a_step(self._x):
            return best
        redrawn = replace(kernel, boundary=kernel.restarted(self._x, y).boundary)
        return self.fit(redrawn, tuning.SPARSE_RATE_SD, best.estimate.model)


def with_boundary_doubt(estimate: Estimate, objective: Objective) -> Model:
    """The fitted model, with Laplace's approximation to the doubt about where any cliff lies."""
    kernel = estimate.model.kernel
    if not isinstance(kernel, RegimeKernel):
        return estimate.model
    covariance, span = np.zeros((len(objective.free),) * 2), kernel.span_of(BOUNDARY)
    covariance[np.ix_(objective.free, objective.free)] = np.linalg.pinv(estimate.information, hermitian=True)
    root = square_root(covariance[span, span] * np.outer(kernel.boundary != 0, kernel.boundary != 0))
    return replace(estimate.model, kernel=replace(kernel, boundary_root=root))


def best_of(fits: Iterable[RadialFit]) -> RadialFit:
    return max(fits, key=lambda fit: fit.log_evidence)


def _split(y: Array) -> float:
    """The value that parts the runs into the two tightest classes."""
    ordered, below = np.sort(y), np.arange(1, len(y))
    between = np.cumsum(ordered - y.mean())[:-1] ** 2 / (below * below[::-1])
    return float(ordered[between.argmax()])
