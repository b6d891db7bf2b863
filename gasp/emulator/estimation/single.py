"""Fitting one process as the options describe it: the published packages' models."""

from dataclasses import replace

import numpy as np
from scipy.special import digamma

from gasp import progress
from gasp.core.arrays import Array
from gasp.core.kernels.product import RATE, SHAPE
from gasp.core.model import Model
from gasp.core.search import Estimate, Objective, Search
from gasp.core.solvers.choice import DENSE
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.training import TrainingRuns
from gasp.emulator.estimation.setup import MATERN_ORDERS, Setup, log_rates, prepare, theta_limits
from gasp.emulator.options import Options
from gasp.emulator.tree.process import NoiseSurface, Process, Start
from gasp.errors import GaspError

# Few runs give a flat objective, on which a search that has next to nothing left to gain can still be far
# from the optimum. They are also quick to fit, so the best start is followed to the end. The tolerance
# is for each output, since the objective, its curvature and its rounding all grow with their number.
_POLISHED_BELOW, _FULL_CONVERGENCE = 100, 1e-10


def fit_process(coding: Coding, points: Points, y: Array, options: Options, notes: list[str]) -> Process:
    options = options.completed()
    return fit_setup(prepare(coding, points, y, options, notes), coding, y, options)


def fit_setup(setup: Setup, coding: Coding, y: Array, options: Options) -> Process:
    training = setup.training
    search = Search(training.sites, training.response(y)[0])
    models = starting_models(setup, options)
    tries: list[tuple[Estimate, Objective]] = []
    for model in models:
        estimate, objective = (
            search.optimise(model, setup.objective, [] if setup.chosen_orders else [e for e, _ in tries]),
            setup.objective,
        )
        if setup.chosen_orders:
            estimate, objective = _choose_orders(search, estimate, setup, options)
        if options.zero_tolerance:
            estimate, objective = _zero_rates(search, estimate, objective, options.zero_tolerance)
        tries.append((estimate, objective))
        if len(y) >= 1000:
            progress.report("starts", len(tries), len(models))
        if options.starts is None and _is_plainly_smooth(estimate, objective, len(training.first_runs)):
            break
    errors = [_cv_rmse(search, estimate) if options.select == "cv" else None for estimate, _ in tries]
    best = int(
        np.argmin([-e.value if error is None else error for (e, _), error in zip(tries, errors, strict=True)])
    )
    estimate, objective = tries[best]
    if options.tolerance is None and estimate.converged and len(training.first_runs) < _POLISHED_BELOW:
        polished = search.optimise(
            estimate.model, replace(objective, tolerance=_FULL_CONVERGENCE * y.shape[1])
        )
        estimate = replace(polished, converged=True)
        tries[best] = estimate, objective
    span = np.array(training.features.span[: len(setup.model.product_kernel.factors)])
    with np.errstate(over="ignore"):
        starts = tuple(
            Start(
                tuple((span * np.exp(-model.product_kernel.log_rates)).tolist()),
                float(estimate.value),
                error,
            )
            for model, (found, _), error in zip(models, tries, errors, strict=False)
        )
    sampled = (
        training.counts[training.site_of_run].astype(float) - 1 if options.replicates == "per_site" else None
    )
    return Process(
        training,
        estimate.model,
        objective,
        float(estimate.value),
        trend_uncertainty=setup.model.marginal
        if options.trend_uncertainty is None
        else options.trend_uncertainty,
        noise_surface=noise_surface(coding, training, sampled),
        starts=starts,
        converged=estimate.converged,
    )


def fit_from(setup: Setup, start: Model, y: Array) -> Process:
    """The optimum nearest to one start, for any kernel."""
    training = setup.training
    estimate = Search(training.sites, training.response(y)[0]).optimise(start, setup.objective)
    return Process(training, estimate.model, setup.objective, estimate.value, converged=estimate.converged)


def _is_plainly_smooth(estimate: Estimate, objective: Objective, sites: int) -> bool:
    """Ample runs, no noise to hide behind, and every range longer than its input: no other mode competes."""
    return (
        sites >= 10 * objective.free.sum()
        and not objective.free[-1]
        and estimate.model.product_kernel.log_rates.max() < 0
    )


def starting_models(setup: Setup, options: Options) -> list[Model]:
    """Long ranges with little noise, then short ones with more, then random ones between."""
    model, objective = setup.model, setup.objective
    count, n = len(model.product_kernel.factors), len(setup.training.first_runs)
    dimension = len(setup.terms.names)
    if isinstance(options.starts, list):
        rates = [
            log_rates(start, "starts", setup.terms, setup.training.features, model.product_kernel)
            for start in options.starts
        ]
        if not rates:
            raise GaspError("`starts` is empty. Give a number of starts, or the ranges at each.")
    else:
        long, short = np.log(1.5 / dimension), np.log(n) / dimension - np.log(dimension) / 2
        rates = [np.full(count, long), np.full(count, short)]
        if (more := (options.starts or 0) - 2) > 0:
            rates += list(np.random.default_rng(options.seed).uniform(long - 1, short + 0.5, (more, count)))
        rates = rates[: options.starts if objective.free.any() else 1]
    models = []
    for attempt, rate in enumerate(rates):
        vector = model.vector
        vector[:count] = rate
        vector[-1] += (0.0, 4.0, -6.0)[attempt % 3]
        if attempt % 2:
            vector[model.product_kernel.span_of(SHAPE)] = 2.0
        models.append(
            model.at(
                np.where(objective.free, np.clip(vector, objective.lower, objective.upper), model.vector)
            )
        )
    return models


def _cv_rmse(search: Search, estimate: Estimate) -> float:
    posterior = DENSE.posterior(estimate.model, search.sites, True)
    every = np.arange(len(search.sites.x))
    mean = posterior.leave_out(search.response, every, every).mean
    return float(np.sqrt(np.mean((mean - search.response.means) ** 2)))


def _choose_orders(
    search: Search, estimate: Estimate, setup: Setup, options: Options
) -> tuple[Estimate, Objective]:
    """Try every order for all inputs together, then for one input at a time until none gains."""
    low, high = options.smoothness_bounds or (0, np.inf)
    families = [family for order, family in MATERN_ORDERS.items() if low <= order <= high]
    if not families:
        raise GaspError("`smoothness_bounds` admits none of the Matérn orders 0.5, 1.5, 2.5 and inf.")

    def optimised(start: Estimate, columns: tuple[int, ...], family: str) -> tuple[Estimate, Objective]:
        old = start.model.product_kernel
        kernel = old.with_families([family if c in columns else f.family for c, f in enumerate(old.factors)])
        # Revive an input that the old order had switched off, or its new order would never be felt.
        least = [
            -6.0 if c in columns and setup.objective.free[c] else -np.inf for c in range(len(old.factors))
        ]
        kernel = kernel.with_block(RATE, np.maximum(old.log_rates, least))
        lower, upper = setup.objective.lower.copy(), setup.objective.upper.copy()
        if options.theta_bounds:
            free = np.flatnonzero(setup.objective.free[: len(old.factors)])
            lower[free], upper[free] = theta_limits(kernel, options)[:, free]
        objective = replace(
            setup.objective, lower=lower, upper=upper, tolerance=max(setup.objective.tolerance, 1e-3)
        )
        return search.optimise(replace(start.model, kernel=kernel), objective), objective

    best = max(
        (optimised(estimate, setup.chosen_orders, family) for family in families), key=lambda t: t[0].value
    )
    improved = True
    while improved:
        improved = False
        for c in setup.chosen_orders:
            for family in families:
                if family != best[0].model.product_kernel.factors[c].family:
                    trial = optimised(best[0], (c,), family)
                    if trial[0].value > best[0].value + 0.01:
                        best, improved = trial, True
    objective = replace(best[1], tolerance=setup.objective.tolerance)
    return search.optimise(best[0].model, objective), objective


def _zero_rates(
    search: Search, estimate: Estimate, objective: Objective, tolerance: float
) -> tuple[Estimate, Objective]:
    """Switch off, weakest first, each input whose loss lowers the objective by less than `tolerance`."""
    count = len(estimate.model.product_kernel.factors)
    for c in np.argsort(estimate.model.product_kernel.log_rates):
        vector = estimate.model.vector
        if objective.free[c] and np.isfinite(vector[:count]).sum() > 1:
            vector[c] = -np.inf
            narrower = objective.holding(c).holding(SHAPE * count + c)
            trial = search.optimise(estimate.model.at(vector), narrower)
            if trial.value > estimate.value - tolerance:
                estimate, objective = trial, narrower
    return estimate, objective


def noise_surface(coding: Coding, training: TrainingRuns, dof: Array | None = None) -> NoiseSurface | None:
    """Smooth the runs' noise variances, if they differ, so that a new run's interval has the local noise.

    If they are estimates, `dof` holds the degrees of freedom of each run's site.
    """
    if training.noise is None or np.ptp(training.noise) == 0:
        return None
    log_noise = np.log(np.maximum(training.noise, 1e-6 * training.noise.mean()))
    options = Options(preset="robustgasp", nugget="estimate", starts=1, tolerance=0.01, condition_bound=False)
    if dof is not None:
        # The log of a sample variance is biased low, and the more uncertain, the fewer runs it rests on.
        half_dof, counts = np.maximum(dof, 1) / 2, training.counts[training.site_of_run]
        log_noise += np.where(dof > 0, np.log(half_dof) - digamma(half_dof), 0)
        options = options.model_copy(update={"noise": np.where(dof > 0, counts / half_dof, 100.0).tolist()})
    options = options.completed()
    setup = prepare(coding, Points(training.points.values), log_noise[:, None], options, [])
    surface = NoiseSurface(fit_from(setup, starting_models(setup, options)[0], log_noise[:, None]), log_noise)
    if dof is None:
        return surface
    scale = np.mean((training.noise / surface.at(training.points))[dof > 0])
    return replace(surface, sampled=True, scale=float(scale))
