"""The rival models that `auto` fits to outputs sharing one kernel, and their weighted average."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.special import softmax

from gasp.core.arrays import Array, Mask
from gasp.core.kernels.product import RATE, SHAPE, SHARE, WARP, ProductKernel
from gasp.core.model import Model
from gasp.core.priors import JointlyRobust, Normal, Prior
from gasp.core.search import Estimate, Objective, Search
from gasp.core.solvers.choice import DENSE
from gasp.emulator.auto import heuristics, tuning
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import probe_points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.transform import Transform
from gasp.emulator.estimation.noise import with_free_nugget
from gasp.emulator.estimation.setup import Setup, prepare
from gasp.emulator.estimation.single import fit_setup, noise_surface
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import Average, Part, Transformed
from gasp.emulator.tree.process import NoiseSurface, Process
from gasp.emulator.tree.runaway import runs_away


@dataclass(frozen=True)
class Recipe:
    """A rival: `family` None keeps the kernel that the options name."""

    setup: Setup
    family: str | None
    noisy: bool = False
    transform: Transform | None = None
    noise_surface: NoiseSurface | None = None


@dataclass(frozen=True)
class Rival:
    recipe: Recipe
    objective: Objective
    estimate: Estimate
    log_posterior: float


def fit_rivals(
    coding: Coding, points: Points, y: Array, options: Options, notes: list[str]
) -> tuple[Part, Process]:
    """The average of the rivals, and the published model, which is one of them."""
    settled = options.completed()
    published = _published(coding, points, y, settled, notes)
    sites, inputs = published.training.sites.x.shape
    if sites < max(tuning.LEAST_SITES, tuning.LEAST_SITES_PER_INPUT * inputs):
        return published, published
    unsaid = options.nugget is None and options.noise is None and settled.replicates == "all"
    ranks = np.argsort(np.argsort(-published.model.product_kernel.table[RATE]))
    contest = _Contest(
        y,
        published.training.sites.x,
        options,
        ranks < tuning.RICH_INPUTS,
        may_add_noise=unsaid and not published.objective.free[-1],
    )
    probes, block = probe_points(points), Block(y, np.arange(y.shape[1]))
    rivals = contest.refined(
        list(_explore(contest, coding, points, published, options)),
        lambda rival: (
            rival.recipe.transform is None or not runs_away(contest.part(rival, settled), probes, block)
        ),
    )
    if contest.may_add_noise and any(rival.recipe.noisy for rival in rivals):
        with_noise = settled.model_copy(update={"nugget": "estimate", "starts": 1})
        other = _published(coding, points, y, with_noise, [])
        if other.objective_value > published.objective_value - tuning.NEEDLESS_NUGGET * contest.redundancy:
            published = other
    parts: list[Part] = [published, *(contest.part(rival, settled) for rival in rivals)]
    log_posterior = [
        published.objective_value + y.shape[1] * published.training.log_constant,
        *(rival.log_posterior for rival in rivals),
    ]
    if y.shape[1] > 1:  # the published prior of many outputs is another, so compare the likelihoods alone
        log_posterior[0] = contest.published_log_posterior(published)
    weights = softmax(np.array(log_posterior) / (tuning.TEMPERATURE * contest.redundancy))
    kept = [
        m
        for m in np.argsort(-weights)[: tuning.MAX_MEMBERS if sites <= 2 * tuning.COMPARED_SITES else 2]
        if weights[m] > tuning.LEAST_RIVAL_WEIGHT
    ]
    if len(kept) == 1:
        return parts[kept[0]], published
    temperature = tuning.TEMPERATURE * contest.redundancy / y.shape[1]
    return Average(tuple(parts[m] for m in kept), weights[kept] / weights[kept].sum(), temperature), published


def _published(coding: Coding, points: Points, y: Array, options: Options, notes: list[str]) -> Process:
    setup = prepare(coding, points, y, options, notes)
    if options.tolerance is None and heuristics.is_costly(x := setup.training.sites.x):
        objective = replace(setup.objective, tolerance=tuning.TOLERANCE * heuristics.slack(x))
        setup = replace(setup, objective=objective)
    process = fit_setup(setup, coding, y, options)
    return replace(process, extrapolation_inflation=tuning.EXTRAPOLATION_INFLATION)


def _explore(
    contest: "_Contest", coding: Coding, points: Points, published: Process, options: Options
) -> Iterator[Rival]:
    """Settle the inputs' scales and the noise's shape on one rival, then vary it one way at a time."""
    y, settled = contest.y, options.completed().model_copy(update={"condition_bound": False})

    def setup(**changes: object) -> Setup:
        return prepare(coding, points, y, settled.model_copy(update=changes), [])

    first, *other_families = [None] if options.kernel else tuning.BLENDS
    recipe = Recipe(setup(), first, noise_surface=published.noise_surface)
    best = contest.optimise(recipe, published.model)
    logged = (
        None
        if options.log_inputs is not None or options.process or options.periodic
        else heuristics.log_scaled_inputs(coding, points)
    )
    if logged:
        trial = contest.optimise(replace(recipe, setup=setup(log_inputs=logged)), published.model)
        if trial.log_posterior > best.log_posterior:
            best, settled = trial, settled.model_copy(update={"log_inputs": logged})
    if contest.is_enough(best):
        yield best
        return
    if contest.may_add_noise:
        trial = contest.optimise(replace(best.recipe, noisy=True), best.estimate.model)
        if contest.needs_noise(best, trial):
            yield best
            best = trial
    yield best
    for family in other_families:
        yield contest.optimise(replace(best.recipe, family=family), best.estimate.model)
    if y.shape[1] > 1 or options.noise is not None or settled.replicates != "all":
        return
    if options.transform is None:
        for transform in heuristics.transforms(y):
            trial = contest.optimise(replace(best.recipe, transform=transform), best.estimate.model)
            if trial.log_posterior > best.log_posterior - tuning.HOPELESS_TRANSFORM and contest.may_add_noise:
                other = contest.optimise(
                    replace(trial.recipe, noisy=not trial.recipe.noisy), trial.estimate.model
                )
                quiet, noisy = (other, trial) if trial.recipe.noisy else (trial, other)
                trial = noisy if contest.needs_noise(quiet, noisy) else quiet
            yield trial
    if options.nugget in (None, "estimate") and heuristics.noise_varies(published.training, y):
        surface = noise_surface(coding, setup(replicates="per_site", nugget=None).training, sampled=True)
        assert surface is not None
        relative = surface.at(points)
        surface = replace(surface, scale=surface.scale / relative.mean())
        uneven = setup(noise=relative.tolist(), nugget="estimate")
        yield contest.optimise(replace(best.recipe, setup=uneven, noise_surface=surface), best.estimate.model)


class _Contest:
    """Fits rivals to one data set, on a subset of its sites if it is large."""

    def __init__(self, y: Array, x: Array, options: Options, is_rich: Mask, may_add_noise: bool) -> None:
        """Only the coordinates that are `is_rich` get a share, a warp and a shape of their own."""
        self._is_rich = is_rich
        self.y, self._options, self.may_add_noise = y, options, may_add_noise
        compared = np.sort(np.random.default_rng(0).permutation(len(x))[: tuning.COMPARED_SITES])
        self._subset = None if len(x) <= 1.5 * tuning.COMPARED_SITES else compared
        self._slack = heuristics.slack(x if self._subset is None else x[compared])
        # Cells that move together repeat one another's information, so priors count that many times over.
        self.redundancy = y.shape[1] / heuristics.independent_outputs(y)

    def optimise(self, recipe: Recipe, near: Model, whole: bool = False) -> Rival:
        """From the parameters of `near`, and from scratch too where that is cheap for what it may gain."""
        training, transform = recipe.setup.training, recipe.transform
        sites, response = (
            training.sites,
            training.response(transform.forward(self.y) if transform else self.y)[0],
        )
        runs = np.ones(len(self.y), bool)
        if self._subset is not None and not whole:
            sites, response = sites.subset(self._subset), response.subset(self._subset)
            runs = np.isin(training.site_of_run, self._subset)
        search, (fresh, objective) = Search(sites, response), self._model(recipe, len(sites.x))
        vector = np.where(objective.free & np.isfinite(near.vector), near.vector, fresh.vector)
        plainer = not np.isfinite(near.product_kernel.table[SHARE]).any()
        count = len(fresh.product_kernel.factors)
        if whole and recipe.noisy and not near.nugget:  # any noise is too faint to have shown in the subset
            vector[-1] = np.log(1e-9)
        if not whole:
            if near.product_kernel.factors != fresh.product_kernel.factors:
                vector[fresh.product_kernel.span_of(SHAPE)] = fresh.product_kernel.table[SHAPE]
            if plainer:  # the published model's long ranges stand in for what the shares do here
                vector[:count] = np.maximum(vector[:count], np.log(1.5 / np.sqrt(count)) - 1)
        is_thorough = sites.x.size < tuning.THOROUGH_BELOW or (plainer and not heuristics.is_costly(sites.x))
        starts = [vector, fresh.vector] if is_thorough and not whole else [vector]
        fresh = replace(fresh, jitter=near.jitter) if whole else fresh
        found: list[Estimate] = []
        for start in starts:
            found.append(
                search.optimise(
                    fresh.at(
                        np.where(objective.free, np.clip(start, objective.lower, objective.upper), start)
                    ),
                    objective,
                    found,
                )
            )
        estimate = max(found, key=lambda estimate: estimate.value)
        log_posterior = estimate.value + self.y.shape[1] * training.log_constant * runs.mean()
        if transform:  # for as many values as the marginal likelihood has, so that units cancel
            counted = len(sites.x) + sites.repeats.sum() - sites.basis.shape[1]
            log_posterior += transform.log_jacobian(self.y[runs]).mean() * counted
        return Rival(recipe, objective, estimate, float(log_posterior))

    def needs_noise(self, quiet: Rival, noisy: Rival) -> bool:
        """A nugget that gains nothing would only repeat the rival without one."""
        return noisy.log_posterior > quiet.log_posterior + tuning.NUGGET_GAIN * self._slack

    def is_enough(self, rival: Rival) -> bool:
        """Whether further rivals would be slow to fit, and could gain nothing that a user would notice."""
        sites, response = rival.recipe.setup.training.sites, rival.recipe.setup.training.response(self.y)[0]
        if self._subset is not None:
            sites, response = sites.subset(self._subset), response.subset(self._subset)
        if not heuristics.is_costly(sites.x) or rival.recipe.setup.training.has_repeats:
            return False
        every = np.arange(len(sites.x))
        left_out = DENSE.posterior(rival.estimate.model, sites, True).leave_out(response, every, every)
        errors = np.sqrt(((left_out.mean - response.means) ** 2).mean(axis=0))
        return bool((errors < tuning.EXACT_ENOUGH * response.means.std(axis=0)).all())

    def refined(self, rivals: list[Rival], is_sound: Callable[[Rival], bool]) -> list[Rival]:
        """The sound rivals; if they were compared on a subset, the best of them, fitted to every site."""
        if self._subset is None:
            return list(filter(is_sound, rivals))
        ranked = list(islice(filter(is_sound, sorted(rivals, key=lambda rival: -rival.log_posterior)), 2))
        close = [
            rival
            for rival in ranked
            if rival.log_posterior > ranked[0].log_posterior - tuning.REFINED_WITHIN * self.redundancy
        ]
        refined = [self.optimise(rival.recipe, rival.estimate.model, whole=True) for rival in close]
        best = max(refined, key=lambda rival: rival.log_posterior)
        # Faint noise shows only in many runs.
        if not best.objective.free[-1] and self.may_add_noise and not self.is_enough(best):
            trial = self.optimise(replace(best.recipe, noisy=True), best.estimate.model, whole=True)
            if self.needs_noise(best, trial):
                return [trial if rival is best else rival for rival in refined]
        return refined

    def published_log_posterior(self, published: Process) -> float:
        training = published.training
        search, nothing = (
            Search(training.sites, training.response(self.y)[0]),
            np.zeros(len(published.objective.free), bool),
        )
        prior = self._rate_prior(len(training.sites.x), len(published.model.product_kernel.factors))
        return (
            search.evaluate(published.model, [prior], nothing).value + self.y.shape[1] * training.log_constant
        )

    def part(self, rival: Rival, options: Options) -> Part:
        recipe, model = rival.recipe, rival.estimate.model
        uncertain_trend = options.trend_uncertainty is not False
        process = Process(
            recipe.setup.training,
            model,
            rival.objective,
            rival.estimate.value,
            uncertain_trend,
            noise_surface=recipe.noise_surface,
            converged=rival.estimate.converged,
            extrapolation_inflation=tuning.EXTRAPOLATION_INFLATION,
        )
        return Transformed(process, recipe.transform) if recipe.transform else process

    def _rate_prior(self, sites: int, count: int) -> JointlyRobust:
        spacing = sites ** (-1 / count)
        return JointlyRobust(
            0.2 * self.redundancy, (0.2 + count) * spacing * self.redundancy, (spacing,) * count
        )

    def _model(self, recipe: Recipe, sites: int) -> tuple[Model, Objective]:
        """The rival before fitting, with short ranges, and what it maximises."""
        base, x = recipe.setup.model, recipe.setup.training.sites.x
        count = len(base.product_kernel.factors)
        # Two values, or labels, leave nothing for a shape or a warp to describe.
        ordered = np.array(
            [
                not f.categorical and len(np.unique(x[:, c])) > 2
                for c, f in enumerate(base.product_kernel.factors)
            ]
        )
        ordered &= self._is_rich
        factors = tuple(replace(f, family=recipe.family or f.family) for f in base.product_kernel.factors)
        kernel = ProductKernel(factors, base.product_kernel.table.copy())
        kernel.table[RATE] = np.log(sites) / count
        kernel.table[SHARE, ordered] = 0.0
        free = np.zeros((4, count), bool)
        free[RATE], free[SHARE], free[WARP] = True, ordered, ordered & [f.period is None for f in factors]
        tight = 1 / np.sqrt(self.redundancy)
        priors: list[Prior] = [
            self._rate_prior(sites, count),
            Normal(SHARE, 0.0, tuning.SHARE_PRIOR[0] * tight, tuning.SHARE_PRIOR[1] * tight),
            Normal(WARP, 0.0, tuning.WARP_SD * tight),
        ]
        if recipe.family:
            kernel.table[SHAPE], free[SHAPE] = tuning.BLENDS[recipe.family], ordered
            priors.append(
                Normal(
                    SHAPE,
                    tuning.BLENDS[recipe.family],
                    tuning.SHAPE_PRIOR[0] * tight,
                    tuning.SHAPE_PRIOR[1] * tight,
                )
            )
        setup = recipe.setup.with_kernel(kernel, tuple(priors), free.ravel())
        model, objective = setup.model, setup.objective
        if recipe.noisy:
            objective = with_free_nugget(objective, model.nugget)
            model = replace(model, nugget=max(model.nugget, 1e-2))
        tolerance = self._options.tolerance or tuning.TOLERANCE * self._slack
        return model, replace(
            objective,
            tolerance=tolerance * self.redundancy / np.sqrt(self.y.shape[1]),
            max_iterations=self._options.max_iterations or tuning.MAX_ITERATIONS,
        )
