"""Product kernels with a share, a warp and a smoothness for each input, on the scales that suit the runs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gasp.core.arrays import Array, Mask
from gasp.core.kernels.product import RATE, SHAPE, SHARE, WARP
from gasp.core.priors import JointlyRobust, Normal
from gasp.core.solvers.choice import DENSE
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates import heuristics
from gasp.emulator.auto.candidates.modes import Mode, ModeSearch, are_too_few, slack
from gasp.emulator.auto.candidates.uneven_noise import with_uneven_noise
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import probe_points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.transform import Transform
from gasp.emulator.estimation.noise import with_free_nugget
from gasp.emulator.estimation.setup import prepare
from gasp.emulator.estimation.single import fit_setup
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import Part
from gasp.emulator.tree.process import Process
from gasp.emulator.tree.runaway import runs_away


def product_model(coding: Coding, points: Points, y: Array, options: Options, notes: list[str]) -> Part:
    return product_and_published(coding, points, y, options, notes)[0]


def product_and_published(
    coding: Coding, points: Points, y: Array, options: Options, notes: list[str]
) -> tuple[Part, Process]:
    """The most probable of these models, and RobustGaSP's, from which their search starts."""
    settled = options.completed()
    published = _published(coding, points, y, settled, notes)
    if are_too_few(published):
        return published, published
    search = _ProductSearch(coding, points, y, options, published)
    probes, block = probe_points(points), Block(y, np.arange(y.shape[1]))
    modes = sorted(search.explore(), key=lambda mode: -mode.log_posterior)
    sound = (mode for mode in modes if mode.transform is None or not runs_away(mode.part, probes, block))
    best = search.settled(next(sound))
    is_estimated = best.is_noisy and options.noise is None and settled.replicates == "all"
    if is_estimated and y.shape[1] == 1 and (uneven := with_uneven_noise(best, y, coding)):
        best = ModeSearch(published, y, options).climb(uneven, best.transform)
    if search.may_add_noise and best.is_noisy:
        published = _published(
            coding, points, y, settled.model_copy(update={"nugget": "estimate", "starts": 1}), []
        )
    return best.part, published


def _published(coding: Coding, points: Points, y: Array, options: Options, notes: list[str]) -> Process:
    setup = prepare(coding, points, y, options, notes)
    if options.tolerance is None and (x := setup.training.sites.x).size >= tuning.COSTLY_FROM:
        setup = replace(setup, objective=replace(setup.objective, tolerance=tuning.TOLERANCE * slack(x)))
    process = fit_setup(setup, coding, y, options)
    return replace(process, extrapolation_inflation=tuning.EXTRAPOLATION_INFLATION)


class _ProductSearch:
    def __init__(
        self, coding: Coding, points: Points, y: Array, options: Options, published: Process
    ) -> None:
        self._coding, self._points, self._y, self._options = coding, points, y, options
        self._published, self._settled = published, options.completed()
        self.compared = ModeSearch(published, y, options, tuning.COMPARED_SITES)
        is_unsaid = options.nugget is None and options.noise is None and self._settled.replicates == "all"
        self.may_add_noise = is_unsaid and not published.objective.free[-1]
        # Cells that move together repeat one another's information, so priors count that many times over.
        self._redundancy = y.shape[1] / heuristics.independent_outputs(y)

    def explore(self) -> Iterator[Mode]:
        """Settle the inputs' scales and the noise on one model, then vary it one way at a time."""
        options, y = self._options, self._y
        first, *other_families = [None] if options.kernel else tuning.BLENDS
        best = in_logs = self._first_mode(first, options.log_inputs)
        is_free = options.log_inputs is None and not (options.process or options.periodic)
        if is_free and (logged := heuristics.log_scaled_inputs(self._coding, self._points)):
            in_logs = self._first_mode(first, logged)
            best = max(best, in_logs, key=lambda mode: mode.log_posterior)
        if self._is_exact_enough(best):
            yield best
            return
        start = None if in_logs is best else in_logs
        yield (best := self._with_any_noise(best))
        for family in other_families:
            yield self._climb(self._enriched(best.process, family), None)
        if (
            y.shape[1] == 1
            and options.transform is options.noise is None
            and self._settled.replicates == "all"
        ):
            # On a transformed scale, only an input's logarithm keeps its long tail from running away.
            start = self._with_any_noise(start) if start else best
            for transform in heuristics.transforms(y):
                yield self._climb(start.process, transform)

    def settled(self, mode: Mode) -> Mode:
        """On every site. Faint noise shows only among many, and a transform may have put an end to noise."""
        if self.compared.is_whole:
            return self._with_any_noise(mode) if mode.transform else mode
        whole = ModeSearch(self._published, self._y, self._options)
        mode = whole.climb(mode.process, mode.transform)
        return mode if mode.is_noisy or self._is_exact_enough(mode) else self._with_any_noise(mode, whole)

    def _first_mode(self, family: str | None, log_inputs: list[str] | None) -> Mode:
        changes = {"condition_bound": False, "log_inputs": log_inputs}
        setup = prepare(self._coding, self._points, self._y, self._settled.model_copy(update=changes), [])
        published, count = self._published, len(setup.model.product_kernel.factors)
        # The published model's long ranges stand in for what the shares do here.
        log_rates = np.maximum(published.model.product_kernel.log_rates, np.log(1.5 / np.sqrt(count)) - 1)
        kernel = setup.model.product_kernel.with_block(RATE, log_rates)
        plain = replace(
            published,
            training=setup.training,
            model=replace(setup.model, kernel=kernel, nugget=published.model.nugget),
            trend_uncertainty=self._settled.trend_uncertainty is not False,
        )
        kernel = kernel.with_block(SHARE, np.where(self._is_rich(plain), 0.0, np.inf))
        start = self._enriched(replace(plain, model=replace(plain.model, kernel=kernel)), family)
        return self._climb(start, None, afresh=not self.compared.is_costly)

    def _is_rich(self, process: Process) -> Mask:
        """Two values, or labels, leave nothing for a shape or a warp to describe."""
        ranks = np.argsort(np.argsort(-self._published.model.product_kernel.log_rates))
        pairs = zip(process.model.product_kernel.factors, process.training.sites.x.T, strict=False)
        return (ranks < tuning.RICH_INPUTS) & [not f.categorical and len(np.unique(x)) > 2 for f, x in pairs]

    def _enriched(self, process: Process, family: str | None) -> Process:
        """With a blend of kernels, unless the options name one, and with priors for all that it adds."""
        kernel, is_rich = process.model.product_kernel, self._is_rich(process)
        count, shape = len(kernel.factors), tuning.BLENDS.get(family or "", 0.0)
        if family:
            kernel = kernel.with_families([family] * count).with_block(SHAPE, shape)
        spacing, tight = len(self.compared.sites) ** (-1 / count), 1 / np.sqrt(self._redundancy)
        vague, shrunken = tuning.VAGUE_SD * tight, tuning.SHRUNKEN_SD * tight
        priors = (
            JointlyRobust(
                0.2 * self._redundancy, (0.2 + count) * spacing * self._redundancy, (spacing,) * count
            ),
            Normal(SHARE, 0.0, vague, vague),
            Normal(WARP, 0.0, shrunken),
            Normal(SHAPE, shape, shrunken, 2 * shrunken),  # a wholly Gaussian kernel is too sure of itself
        )
        can_warp = is_rich & [factor.period is None for factor in kernel.factors]
        free = kernel.per_parameter(True, is_rich & bool(family), is_rich, can_warp) > 0
        objective = replace(
            process.objective.for_kernel(kernel, priors, free),
            tolerance=self.compared.tolerance * self._redundancy / np.sqrt(self._y.shape[1]),
            max_iterations=self._options.max_iterations or tuning.MAX_ITERATIONS,
        )
        model = objective.start(replace(process.model, kernel=kernel), kernel, process.model.vector[-1])
        return replace(process, model=model, objective=objective)

    def _climb(self, start: Process, transform: Transform | None, afresh: bool | None = None) -> Mode:
        """From short ranges too, where that is cheap for what it may gain."""
        if not (self.compared.size < tuning.THOROUGH_BELOW if afresh is None else afresh):
            return self.compared.climb(start, transform)
        kernel, model = start.model.product_kernel, start.model
        shape = tuning.BLENDS.get(kernel.factors[0].family, 0.0)
        fresh = kernel.at(kernel.per_parameter(np.log(len(self.compared.sites)) / len(kernel.factors), shape))
        log_nugget = model.vector[-1] if model.known_noise else np.log(1e-2)
        return self.compared.climb(start, transform, start.objective.start(model, fresh, log_nugget))

    def _with_any_noise(self, mode: Mode, whole: ModeSearch | None = None) -> Mode:
        """The mode itself, or its twin with or without noise."""
        if not self.may_add_noise:
            return mode
        process, least = mode.process, self._published.model.nugget
        objective = (
            process.objective.holding(-1) if mode.is_noisy else with_free_nugget(process.objective, least)
        )
        model = replace(process.model, nugget=least if mode.is_noisy else max(least, 1e-9 if whole else 1e-2))
        start = replace(process, model=model, objective=objective)
        twin = (
            whole.climb(start, mode.transform)
            if whole
            else self._climb(start, mode.transform, False if mode.is_noisy else None)
        )
        quiet, noisy = (twin, mode) if mode.is_noisy else (mode, twin)
        return noisy if noisy.log_posterior > quiet.log_posterior + tuning.NUGGET_GAIN else quiet

    def _is_exact_enough(self, mode: Mode) -> bool:
        """Whether further models would be slow to fit, and could gain nothing that a user would notice."""
        if not self.compared.is_costly or mode.process.training.has_repeats:
            return False
        search, every = self.compared.among(mode.process, mode.transform), np.arange(len(self.compared.sites))
        left_out = DENSE.posterior(mode.process.model, search.sites, True).leave_out(
            search.response, every, every
        )
        errors = np.sqrt(((left_out.mean - search.response.means) ** 2).mean(axis=0))
        return bool((errors < tuning.EXACT_ENOUGH * search.response.means.std(axis=0)).all())
