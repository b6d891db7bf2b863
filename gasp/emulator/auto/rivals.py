"""The rival models that `auto` fits to outputs sharing one kernel, and their weighted average."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from gasp.core.arrays import Array
from gasp.core.kernels.product import RATE, SHAPE, SHARE, WARP, Kernel
from gasp.core.model import Model
from gasp.core.priors import JointlyRobust, Normal, Prior
from gasp.core.search import Estimate, Goal, Search
from gasp.emulator.auto import heuristics
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.transform import Transform
from gasp.emulator.estimation.noise import NUGGET_LIMITS
from gasp.emulator.estimation.setup import Setup, prepare
from gasp.emulator.estimation.single import fit_setup, noise_surface
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import Average, Part, Transformed
from gasp.emulator.tree.process import NoiseSurface, Process

TEMPERATURE = 1.5
MAX_MEMBERS = 3
_LEAST_WEIGHT = 0.05
_EDGE_DOUBT = 0.7
_NUGGET_GAIN = 0.1
_TOLERANCE = 0.02
_MAX_ITERATIONS = 80
_COMPARED_SITES = 300  # with many more, rivals are compared on this many and only the best are refined
_THOROUGH_BELOW = 2000  # sites × inputs; small fits can afford a second start for every rival

# Each blend's usual log ratio of rough to smooth rate.
_BLENDS = {"blend_3_2": -1.0, "blend_5_2": 0.0}
_SHAPE_PRIOR = (1.0, 1.5)  # sd about the common mean, and that mean's own
_SHARE_PRIOR = (2.5, 2.0)
_WARP_SD = 0.8
_LIMITS = {RATE: (-12.0, 6.0), SHAPE: (-8.0, 5.0), SHARE: (-14.0, 10.0), WARP: (-8.0, 8.0)}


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
    goal: Goal
    estimate: Estimate
    evidence: float


def fit_rivals(
    coding: Coding, points: Points, y: Array, options: Options, notes: list[str]
) -> tuple[Part, Process]:
    """The average of the rivals, and the published model, which is one of them."""
    settled = options.completed()
    published = fit_setup(prepare(coding, points, y, settled, notes), coding, y, settled)
    published = replace(published, edge_doubt=_EDGE_DOUBT)
    sites, inputs = published.frame.sites.x.shape
    if sites < max(10, 1.5 * inputs):
        return published, published
    unsaid = options.nugget is None and options.noise is None and settled.replicates == "all"
    contest = _Contest(y, sites, may_add_noise=unsaid and not published.goal.free[-1])
    rivals = contest.refined(list(_explore(contest, coding, points, published, options)))
    if contest.may_add_noise and any(rival.recipe.noisy for rival in rivals):
        with_noise = settled.model_copy(update={"nugget": "estimate", "starts": 1})
        other = fit_setup(prepare(coding, points, y, with_noise, []), coding, y, with_noise)
        if other.objective > published.objective + _NUGGET_GAIN * contest.redundancy:
            published = replace(other, edge_doubt=_EDGE_DOUBT)
    parts: list[Part] = [published, *(contest.part(rival, settled) for rival in rivals)]
    evidence = [
        published.objective + y.shape[1] * published.frame.log_constant,
        *(rival.evidence for rival in rivals),
    ]
    if y.shape[1] > 1:  # the published prior of many outputs is another, so compare the likelihoods alone
        evidence[0] = contest.published_evidence(published)
    weights = softmax(np.array(evidence) / (TEMPERATURE * contest.redundancy))
    kept = [
        m
        for m in np.argsort(-weights)[: MAX_MEMBERS if sites <= 2 * _COMPARED_SITES else 2]
        if weights[m] > _LEAST_WEIGHT
    ]
    if len(kept) == 1:
        return parts[kept[0]], published
    temperature = TEMPERATURE * contest.redundancy / y.shape[1]
    return Average(tuple(parts[m] for m in kept), weights[kept] / weights[kept].sum(), temperature), published


def _explore(
    contest: "_Contest", coding: Coding, points: Points, published: Process, options: Options
) -> Iterator[Rival]:
    """Settle the inputs' scales and the noise's shape on one rival, then vary it one way at a time."""
    y, settled = contest.y, options.completed().model_copy(update={"condition_bound": False})

    def setup(**changes: object) -> Setup:
        return prepare(coding, points, y, settled.model_copy(update=changes), [])

    first, *other_families = [None] if options.kernel else _BLENDS
    recipe = Recipe(setup(), first, noise_surface=published.noise_surface)
    best = contest.climb(recipe, published.model)
    logged = (
        None
        if options.log_inputs is not None or options.process or options.periodic
        else heuristics.log_scaled_inputs(coding, points)
    )
    if logged:
        trial = contest.climb(replace(recipe, setup=setup(log_inputs=logged)), published.model)
        if trial.evidence > best.evidence:
            best, settled = trial, settled.model_copy(update={"log_inputs": logged})
    if contest.may_add_noise:
        trial = contest.climb(replace(best.recipe, noisy=True), best.estimate.model)
        # A nugget that gains nothing would only repeat the rival without one.
        if trial.evidence > best.evidence + _NUGGET_GAIN:
            yield best
            best = trial
    yield best
    for family in other_families:
        yield contest.climb(replace(best.recipe, family=family), best.estimate.model)
    if y.shape[1] > 1 or options.noise is not None or settled.replicates != "all":
        return
    if options.transform is None:
        for transform in heuristics.transforms(y):
            trial = contest.climb(replace(best.recipe, transform=transform), best.estimate.model)
            if trial.evidence > best.evidence - 5 and contest.may_add_noise:
                other = contest.climb(
                    replace(trial.recipe, noisy=not trial.recipe.noisy), trial.estimate.model
                )
                quiet, noisy = (other, trial) if trial.recipe.noisy else (trial, other)
                trial = noisy if noisy.evidence > quiet.evidence + _NUGGET_GAIN else quiet
            yield trial
    if options.nugget in (None, "estimate") and heuristics.noise_varies(published.frame, y):
        surface = noise_surface(coding, setup(replicates="per_site", nugget=None).frame, sampled=True)
        assert surface is not None
        relative = surface.at(points)
        surface = replace(surface, scale=surface.scale / relative.mean())
        uneven = setup(noise=relative.tolist(), nugget="estimate")
        yield contest.climb(replace(best.recipe, setup=uneven, noise_surface=surface), best.estimate.model)


class _Contest:
    """Fits rivals to one data set, on a subset of its sites if it is large."""

    def __init__(self, y: Array, sites: int, may_add_noise: bool) -> None:
        self.y, self.may_add_noise = y, may_add_noise
        everything = sites <= 1.5 * _COMPARED_SITES
        self._subset = (
            None if everything else np.sort(np.random.default_rng(0).permutation(sites)[:_COMPARED_SITES])
        )
        # Cells that move together repeat one another's evidence, so priors must count that many times over.
        self.redundancy = y.shape[1] / heuristics.independent_outputs(y)

    def climb(self, recipe: Recipe, near: Model, whole: bool = False) -> Rival:
        """From the parameters of `near`, and from scratch too if that is cheap or `near` is plainer."""
        frame, transform = recipe.setup.frame, recipe.transform
        sites, response = frame.sites, frame.response(transform.forward(self.y) if transform else self.y)[0]
        runs = np.ones(len(self.y), bool)
        if self._subset is not None and not whole:
            sites, response = sites.subset(self._subset), response.subset(self._subset)
            runs = np.isin(frame.site_of_run, self._subset)
        search, (fresh, goal) = Search(sites, response), self._model(recipe, len(sites.x))
        vector = np.where(goal.free & np.isfinite(near.vector), near.vector, fresh.vector)
        plainer = not np.isfinite(near.kernel.table[SHARE]).any()
        count = len(fresh.kernel.factors)
        if whole and recipe.noisy and not near.nugget:  # any noise is too faint to have shown in the subset
            vector[-1] = np.log(1e-9)
        if not whole:
            if near.kernel.factors != fresh.kernel.factors:
                vector[SHAPE * count : (SHAPE + 1) * count] = fresh.kernel.table[SHAPE]
            if plainer:  # the published model's long ranges stand in for what the shares do here
                vector[:count] = np.maximum(vector[:count], np.log(1.5 / np.sqrt(count)) - 1)
        starts = (
            [vector, fresh.vector] if not whole and (plainer or sites.x.size < _THOROUGH_BELOW) else [vector]
        )
        fresh = replace(fresh, jitter=near.jitter) if whole else fresh
        found: list[Estimate] = []
        for start in starts:
            found.append(
                search.climb(
                    fresh.at(np.where(goal.free, np.clip(start, goal.lower, goal.upper), start)), goal, found
                )
            )
        estimate = max(found, key=lambda estimate: estimate.value)
        evidence = estimate.value + self.y.shape[1] * frame.log_constant * runs.mean()
        if transform:  # for as many values as the marginal likelihood has, so that units cancel
            counted = len(sites.x) + sites.repeats.sum() - sites.basis.shape[1]
            evidence += transform.log_jacobian(self.y[runs]).mean() * counted
        return Rival(recipe, goal, estimate, float(evidence))

    def refined(self, rivals: list[Rival]) -> list[Rival]:
        if self._subset is None:
            return rivals
        ranked = sorted(rivals, key=lambda rival: -rival.evidence)
        close = [rival for rival in ranked[:2] if rival.evidence > ranked[0].evidence - 10 * self.redundancy]
        refined = [self.climb(rival.recipe, rival.estimate.model, whole=True) for rival in close]
        best = max(refined, key=lambda rival: rival.evidence)
        if not best.goal.free[-1] and self.may_add_noise:  # faint noise shows only in many runs
            trial = self.climb(replace(best.recipe, noisy=True), best.estimate.model, whole=True)
            if trial.evidence > best.evidence + _NUGGET_GAIN:
                return [trial if rival is best else rival for rival in refined]
        return refined

    def published_evidence(self, published: Process) -> float:
        frame = published.frame
        search, nothing = (
            Search(frame.sites, frame.response(self.y)[0]),
            np.zeros(len(published.goal.free), bool),
        )
        prior = self._rate_prior(len(frame.sites.x), len(published.model.kernel.factors))
        return search.evaluate(published.model, [prior], nothing).value + self.y.shape[1] * frame.log_constant

    def part(self, rival: Rival, options: Options) -> Part:
        recipe, model = rival.recipe, rival.estimate.model
        uncertain_trend = options.trend_uncertainty is not False
        process = Process(
            recipe.setup.frame,
            model,
            rival.goal,
            rival.estimate.value,
            uncertain_trend,
            noise_surface=recipe.noise_surface,
            edge_doubt=_EDGE_DOUBT,
        )
        if recipe.transform is None:
            return process
        variance = process.solve(recipe.transform.forward(self.y)).variance.item() if model.nugget else 0.0
        return Transformed(process, replace(recipe.transform, noise=model.nugget * variance))

    def _rate_prior(self, sites: int, count: int) -> JointlyRobust:
        spacing = sites ** (-1 / count)
        return JointlyRobust(
            0.2 * self.redundancy, (0.2 + count) * spacing * self.redundancy, (spacing,) * count
        )

    def _model(self, recipe: Recipe, sites: int) -> tuple[Model, Goal]:
        """The rival before fitting, with short ranges, and what it maximises."""
        base, x = recipe.setup.model, recipe.setup.frame.sites.x
        count = len(base.kernel.factors)
        # Two values, or labels, leave nothing for a shape or a warp to describe.
        ordered = np.array(
            [not f.categorical and len(np.unique(x[:, c])) > 2 for c, f in enumerate(base.kernel.factors)]
        )
        factors = tuple(replace(f, family=recipe.family or f.family) for f in base.kernel.factors)
        kernel = Kernel(factors, base.kernel.table.copy())
        kernel.table[RATE] = np.log(sites) / count
        kernel.table[SHARE, ordered] = 0.0
        free = np.zeros((4, count), bool)
        free[RATE], free[SHARE], free[WARP] = True, ordered, ordered & [f.period is None for f in factors]
        tight = 1 / np.sqrt(self.redundancy)
        priors: list[Prior] = [
            self._rate_prior(sites, count),
            Normal(SHARE, 0.0, _SHARE_PRIOR[0] * tight, _SHARE_PRIOR[1] * tight),
            Normal(WARP, 0.0, _WARP_SD * tight),
        ]
        if recipe.family:
            kernel.table[SHAPE], free[SHAPE] = _BLENDS[recipe.family], ordered
            priors.append(
                Normal(SHAPE, _BLENDS[recipe.family], _SHAPE_PRIOR[0] * tight, _SHAPE_PRIOR[1] * tight)
            )
        lower, upper = (
            np.where(free, np.array([[_LIMITS[row][end]] for row in range(4)]), 0.0) for end in (0, 1)
        )
        noise_limits = recipe.setup.goal.lower[-1], recipe.setup.goal.upper[-1]
        nugget = base.nugget
        if recipe.noisy:
            noise_limits, nugget = (
                tuple(np.log([max(nugget, NUGGET_LIMITS[0]), NUGGET_LIMITS[1]])),
                max(nugget, 1e-2),
            )
        tolerance = _TOLERANCE * self.redundancy / np.sqrt(self.y.shape[1])
        goal = Goal(
            tuple(priors),
            np.append(lower, noise_limits[0]),
            np.append(upper, noise_limits[1]),
            tolerance,
            _MAX_ITERATIONS,
        )
        return replace(base, kernel=kernel, nugget=nugget), goal
