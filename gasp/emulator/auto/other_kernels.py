"""Contenders whose kernel is no product: for structure that does not lie along the inputs' axes."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gasp.core.arrays import Array
from gasp.core.kernels.polynomial import PolynomialKernel
from gasp.core.model import Model
from gasp.core.search import Objective, Search
from gasp.emulator.auto import heuristics, tuning
from gasp.emulator.auto.radial_rivals import RadialFit, RadialSearch, with_boundary_doubt
from gasp.emulator.data.coding import Coding
from gasp.emulator.data.transform import Transform
from gasp.emulator.estimation.noise import with_free_nugget
from gasp.emulator.estimation.setup import Setup
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import Average, Part, Transformed
from gasp.emulator.tree.process import Process


def other_kernels(
    rivals: Part, coding: Coding, y: Array, options: Options, shortfall: Callable[[Part], float]
) -> Iterator[Part]:
    """For one output, on the inputs' scales that the best of the product `rivals` chose.

    `shortfall` gives the factor by which a part's error must fall before it can contend.
    """
    leader = rivals.parts[0] if isinstance(rivals, Average) else rivals
    process = next(leader.leaves())
    sites, inputs = process.training.sites.x.shape
    has_labels = any(len(labels) > 2 for labels in coding.categories.values())
    too_few = sites < max(tuning.LEAST_SITES, tuning.LEAST_SITES_PER_INPUT * inputs)
    if options.kernel or options.periodic or has_labels or too_few:
        return
    setup = _with_any_noise(process, coding, options)
    is_noise_given = process.model.known_noise or options.nugget not in (None, "estimate")
    # The product kernel's choice of transform need not suit these, so the plain radial kernel makes its own.
    transforms = [leader.transform, None] if isinstance(leader, Transformed) else [None]
    scales = [_Scale(setup, y, transform) for transform in transforms[: 1 if options.transform else None]]
    best = max(scales, key=lambda scale: scale.log_evidence(scale.plain))
    is_noisy = any(leaf.objective.free[-1] for leaf in rivals.leaves())
    plain = replace(process, training=setup.training, model=best.plain.estimate.model)
    behind = shortfall(best.restoring(plain))
    for scale, start, objective in _starts(setup, best, scales, is_noisy, behind):
        if is_noise_given:
            start, objective = _with_noise_of(process, start, objective)
        whole = Search(process.training.sites, process.training.response(scale.y)[0])
        estimate = whole.optimise(start, objective)
        if objective.free[-1] and not (is_noisy or start.kernel.is_brittle):
            exact = objective.holding(-1)
            trial = whole.optimise(replace(estimate.model, nugget=process.model.nugget), exact)
            if trial.value > estimate.value - tuning.NEEDLESS_NUGGET:
                estimate, objective = trial, exact
        found = replace(
            process,
            model=with_boundary_doubt(estimate, objective),
            objective=objective,
            objective_value=estimate.value,
            converged=estimate.converged or options.max_iterations is None,
            starts=(),
        )
        yield scale.restoring(found)


def _with_any_noise(process: Process, coding: Coding, options: Options) -> Setup:
    """Without a nugget to absorb what it cannot yet explain, a search for structure soon sticks."""
    training, model = process.training, process.model
    if model.known_noise:  # only its pattern is kept
        training = replace(training, noise=training.run_noise / training.mean_noise)
        model = replace(
            model, nugget=model.nugget * process.training.mean_noise, known_noise=False, variance=None
        )
    x = training.sites.x[: tuning.SEARCHED_SITES]
    objective = replace(
        with_free_nugget(process.objective, options.min_nugget),
        tolerance=options.tolerance or tuning.TOLERANCE * heuristics.slack(x),
        max_iterations=options.max_iterations or tuning.RADIAL_ITERATIONS,
        negligible_error=tuning.NEGLIGIBLE_ERROR if x.size >= tuning.NEGLIGIBLE_FROM else 0.0,
    )
    return Setup(training, replace(model, nugget=max(model.nugget, 1e-3), jitter=0.0), objective, coding, ())


def _with_noise_of(process: Process, found: Model, objective: Objective) -> tuple[Model, Objective]:
    """The kernel that was found, under the noise that the user gave."""
    own, last = process.objective, np.arange(len(objective.free)) == len(objective.free) - 1
    lower, upper = (
        np.where(last, own.lower[-1], objective.lower),
        np.where(last, own.upper[-1], objective.upper),
    )
    nugget = found.nugget / process.training.mean_noise if own.free[-1] else process.model.nugget
    model = replace(process.model, kernel=found.kernel, nugget=nugget, jitter=0.0)
    return model, replace(objective, lower=lower, upper=upper)


class _Scale:
    """The output under one transform, or none, with the plain radial kernel fitted to some of its runs."""

    def __init__(self, setup: Setup, y: Array, transform: Transform | None) -> None:
        self.transform, self.y = transform, transform.forward(y) if transform else y
        sites, response = setup.training.sites, setup.training.response(self.y)[0]
        rows = np.sort(np.random.default_rng(0).permutation(len(sites.x))[: tuning.SEARCHED_SITES])
        self.x, self.means = sites.x, response.means
        self.radial = RadialSearch(setup, sites.subset(rows), response.subset(rows))
        self.plain = self.radial.plain()
        counted = len(rows) + sites.repeats[rows].sum() - sites.basis.shape[1]
        self._log_jacobian = transform.log_jacobian(y).mean() * counted if transform else 0.0

    def restoring(self, process: Process) -> Part:
        return Transformed(process, self.transform) if self.transform else process

    def log_evidence(self, fit: RadialFit) -> float:
        """Of the output in its own units, so that scales compare."""
        return float(fit.log_evidence + self._log_jacobian)

    def unimodality(self) -> float:
        """Kurtosis less squared skewness, which is least for two tight clusters (Pearson 1916)."""
        values = self.means[:, 0]
        z = (values - values.mean()) / (values.std() + 1e-300)
        return float(np.mean(z**4) - np.mean(z**3) ** 2)


def _starts(
    setup: Setup, best: _Scale, scales: list[_Scale], is_noisy: bool, behind: float
) -> Iterator[tuple[_Scale, Model, Objective]]:
    """Each kind of model that the evidence does not rule out. None is searched for until it is asked for."""
    greatest_gain = 0.0
    for scale, fit, needed in _richer(best, scales, behind):
        gain = scale.log_evidence(fit) - best.log_evidence(best.plain)
        greatest_gain = max(greatest_gain, gain)
        if gain > needed:
            yield scale, fit.estimate.model, fit.objective
    if greatest_gain <= tuning.OUTCLASSED:
        yield best, best.plain.estimate.model, best.plain.objective
    if is_noisy:
        kernel = PolynomialKernel.chosen_for(best.x, best.means)
        polynomial = setup.with_kernel(kernel, ())
        yield best, replace(polynomial.model, nugget=1.0), polynomial.objective


def _richer(best: _Scale, scales: list[_Scale], behind: float) -> Iterator[tuple[_Scale, RadialFit, float]]:
    """Directions and a cliff, each with the gain in log evidence that it needs.

    The plain kernel's error is `behind` by a factor, and the log likelihood is about −sites·log(error).
    """
    sites, inputs = best.radial.shape
    pace = tuning.LEAST_PACE * sites * np.log(max(behind, 1.0)) / tuning.RADIAL_ITERATIONS
    if inputs > 1:
        yield best, best.radial.paced(pace).with_directions(best.plain), tuning.DIRECTION_EVIDENCE
    if sites >= tuning.CLIFF_SITES_PER_INPUT * inputs:
        # A smooth model likes a scale that shrinks the jump, which is the worst one to look for it on.
        clearest = min(scales, key=_Scale.unimodality)
        yield clearest, clearest.radial.paced(pace).with_cliff(clearest.plain), tuning.CLIFF_EVIDENCE
