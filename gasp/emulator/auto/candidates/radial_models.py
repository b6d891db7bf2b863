"""Models on the radial kernel: nearly linear responses, oblique directions, and cliffs.

The search follows Laplace's approximation to the marginal likelihood, which charges for each parameter that
the runs pin down. A direction or a cliff has many, and would always seem to gain on the likelihood alone.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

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
from gasp.core.priors import Normal
from gasp.core.solvers.choice import DENSE
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates.modes import Mode, ModeSearch
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.process import Process


class RadialSearch:
    """For the output under one transform, or none. Its modes' `log_posterior` is Laplace's log evidence."""

    def __init__(self, search: ModeSearch, start: Process, transform: Transform | None) -> None:
        self._search, self._start, self.transform = search, start, transform
        self.pace = 0.0  # a search is given up once a step gains less than this
        self._among = search.among(start, transform)
        self._x, self.inputs = self._among.sites.x, self._among.sites.x.shape[1]
        # Either every input matters a little, or a few matter much.
        shrunken = self._fit(RadialKernel.plain(self.inputs), None, tuning.SHRUNKEN_SD)
        self.plain = best_of([shrunken, self._fit(_radial(shrunken), shrunken)])

    def _fit(
        self, kernel: RadialKernel | RegimeKernel, near: Mode | None, rate_sd: float | None = None
    ) -> Mode:
        """From `kernel` and the noise of `near`."""
        vague, model = tuning.VAGUE_SD, replace(self._start.model, kernel=kernel)
        priors = (
            Normal(radial.RATES, -0.5 * np.log(self.inputs), rate_sd or vague, vague),
            Normal(radial.ROUGHNESS, 0.0, vague),
            Normal(radial.LINEAR, 0.0, vague),
            Normal(radial.DIRECTIONS, 0.0, vague / np.sqrt(self.inputs)),
            Normal(CONTRAST, -vague, vague),
            Normal(BOUNDARY, 0.0, tuning.BOUNDARY_SD),
        )
        objective = self._start.objective.for_kernel(kernel, priors)
        model = replace(model, nugget=max(near.process.model.nugget, 1e-4)) if near else model
        hurried = replace(objective, tolerance=max(objective.tolerance, self.pace))
        mode = self._search.climb(replace(self._start, model=model, objective=hurried), self.transform)
        mode = replace(mode, process=replace(mode.process, objective=objective))
        # Half the log of the factor by which the runs narrow the kernel's parameters.
        count = objective.free[:-1].sum()
        prior = sum(one(mode.process.model, self._among.sites, objective.free).information for one in priors)
        before, after = (
            np.linalg.slogdet(np.asarray(m)[:count, :count])[1] for m in (prior, mode.estimate.information)
        )
        # A sharp boundary has no curvature for Laplace's method to charge by, so each term is charged too.
        terms = np.count_nonzero(kernel.boundary) if isinstance(kernel, RegimeKernel) else 0
        return replace(mode, log_posterior=mode.log_posterior - float(after - before) / 2 - terms)

    def unimodality(self) -> float:
        """Kurtosis less squared skewness, which is least for two tight clusters (Pearson 1916)."""
        values = self._among.response.means[:, 0]
        z = (values - values.mean()) / (values.std() + 1e-300)
        return float(np.mean(z**4) - np.mean(z**3) ** 2)

    def with_directions(self) -> Mode:
        """One, and then more for as long as each gains and the fit is not exact."""
        exact = self._among.enough(replace(self._start.objective, negligible_error=tuning.NEGLIGIBLE_ERROR))
        fewer, best = self.plain, self._with_direction(self.plain)
        while (
            best.log_posterior > fewer.log_posterior
            and len(_radial(best).directions) < self.inputs - 1
            and best.estimate.value < exact
        ):
            fewer, best = best, best_of([best, self._with_direction(best)])
        return best

    def _gradients(self, mode: Mode) -> Array:
        """Of the mean less its trend, at up to a few hundred of the sites."""
        posterior = DENSE.posterior(mode.process.model, self._among.sites, True)
        return posterior.gradient(self._x[:256], posterior.solve(self._among.response))[..., 0]

    def _with_direction(self, mode: Mode) -> Mode:
        """Started from the leading direction of the gradients that the mode's own directions leave."""
        kernel, gradients = _radial(mode), self._gradients(mode)
        if kernel.directions.size:
            known = np.linalg.qr(kernel.directions.T)[0]
            gradients = gradients - gradients @ known @ known.T
        direction = svd(gradients, full_matrices=False)[2][0]
        rates = np.exp(kernel.block(radial.RATES))
        length = max(np.linalg.norm(rates * direction) * 1.5, 0.3)
        start = kernel.with_direction(length * direction).with_block(
            radial.RATES, np.log(np.maximum(rates, 0.01) / 2)
        )
        return self._fit(start.with_block(radial.LINEAR, 0.0), mode)

    def with_cliff(self) -> Mode:
        """The best of three starts: a plane or a curve between low and high runs, and the steepest ground."""
        y, terms, p = self._among.response.means[:, 0], boundary_terms(self._x), self.inputs
        gradients = self._gradients(self.plain)
        gradients = gradients - np.median(gradients, axis=0)
        weights = (gradients**2).sum(axis=1) ** 2
        normal = svd(gradients * np.sqrt(weights)[:, None], full_matrices=False)[2][0]
        offset = np.average((self._x[: len(weights)] - 0.5) @ normal, weights=weights + 1e-300)

        def started(boundary: Array) -> Mode:
            coefficients = np.pad(boundary, (0, 2 * p + 1 - len(boundary))) / BOUNDARY_UNIT
            return self._fit(RegimeKernel(RadialKernel.plain(p), np.full(2, -1.0), coefficients), self.plain)

        is_high = y > _split(y)
        planes = (separating(terms[:, : p + 1], is_high), 10 * np.append(-offset, normal))
        plane, curve = best_of(map(started, planes)), started(separating(terms, is_high))
        if curve.log_posterior > plane.log_posterior:  # it may only have sorted the runs better
            sorted_so = separating(terms[:, : p + 1], _regimes(curve).sides(self._x) > 0, SHARP_SD)
            plane = best_of([plane, started(sorted_so)])
        best = best_of([plane, curve])
        if not (kernel := _regimes(best)).is_a_step(self._x):
            return best
        return self._fit(replace(kernel, boundary=kernel.restarted(self._x, y).boundary), best)


def with_boundary_doubt(mode: Mode) -> Mode:
    """With Laplace's approximation to the doubt about where any cliff lies."""
    if not mode.process.cliff:
        return mode
    kernel, free = _regimes(mode), mode.process.objective.free
    covariance, span = np.zeros((len(free),) * 2), kernel.span_of(BOUNDARY)
    covariance[np.ix_(free, free)] = np.linalg.pinv(mode.estimate.information, hermitian=True)
    root = square_root(covariance[span, span] * np.outer(kernel.boundary != 0, kernel.boundary != 0))
    model = replace(mode.process.model, kernel=replace(kernel, boundary_root=root))
    return replace(mode, process=replace(mode.process, model=model))


def best_of(modes: Iterable[Mode]) -> Mode:
    return max(modes, key=lambda mode: mode.log_posterior)


def _radial(mode: Mode) -> RadialKernel:
    return cast(RadialKernel, mode.process.model.kernel)


def _regimes(mode: Mode) -> RegimeKernel:
    return cast(RegimeKernel, mode.process.model.kernel)


def _split(y: Array) -> float:
    """The value that parts the runs into the two tightest classes."""
    ordered, below = np.sort(y), np.arange(1, len(y))
    between = np.cumsum(ordered - y.mean())[:-1] ** 2 / (below * below[::-1])
    return float(ordered[between.argmax()])
