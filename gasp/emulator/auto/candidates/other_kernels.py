"""Candidates whose kernel is no product: for structure that does not lie along the inputs' axes."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gasp.core.arrays import Array
from gasp.core.kernels.polynomial import PolynomialKernel
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates.modes import Mode, ModeSearch, are_too_few
from gasp.emulator.auto.candidates.radial_models import RadialSearch, best_of, with_boundary_doubt
from gasp.emulator.data.coding import Coding
from gasp.emulator.estimation.noise import with_free_nugget
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import Part, Transformed
from gasp.emulator.tree.process import Process


def other_kernels(
    leader: Part, coding: Coding, y: Array, options: Options, shortfall: Callable[[Part], float]
) -> Iterator[Part]:
    """For one output, on the inputs' scales of the best product model. Each is sought only on demand.

    `shortfall` gives the factor by which a part's error must fall before it can compete.
    """
    product = next(leader.leaves())
    has_labels = any(len(labels) > 2 for labels in coding.categories.values())
    if options.kernel or options.periodic or has_labels or are_too_few(product):
        return
    search, whole = ModeSearch(product, y, options, tuning.SEARCHED_SITES), ModeSearch(product, y, options)
    start = _with_any_noise(product, search)
    # The product kernel's choice of transform need not suit these, so the plain radial kernel makes its own.
    transforms = [leader.transform, None] if isinstance(leader, Transformed) else [None]
    scales = [
        RadialSearch(search, start, transform) for transform in transforms[: 1 if options.transform else None]
    ]
    best = max(scales, key=lambda scale: scale.plain.log_posterior)

    # The log likelihood is about −sites·log(error).
    needed = len(search.sites) * np.log(max(shortfall(best.plain.part), 1.0))
    for scale in scales:
        scale.pace = tuning.LEAST_PACE * needed / tuning.MAX_ITERATIONS

    def found() -> Iterator[Mode]:
        if best.inputs > 1:
            yield best.with_directions()
        if len(search.sites) >= tuning.CLIFF_SITES_PER_INPUT * best.inputs:
            # A smooth model likes a scale that shrinks the jump, which is the worst one to look for it on.
            yield min(scales, key=RadialSearch.unimodality).with_cliff()

    for mode in found():
        if best_of([best.plain, mode]) is mode:
            yield _with_noise_like(product, mode, whole).part
    yield _with_noise_like(product, best.plain, whole).part
    if product.objective.free[-1]:
        among = whole.among(start, best.transform)
        kernel = PolynomialKernel.chosen_for(among.sites.x, among.response.means)
        model, objective = (
            replace(start.model, kernel=kernel, nugget=1.0),
            start.objective.for_kernel(kernel, ()),
        )
        mode = whole.climb(replace(start, model=model, objective=objective), best.transform)
        yield _with_noise_like(product, mode, whole).part


def _with_any_noise(process: Process, search: ModeSearch) -> Process:
    """Without a nugget to absorb what it cannot yet explain, a search for structure soon sticks."""
    training, model = process.training, process.model
    if model.known_noise:  # only its pattern is kept
        training = replace(training, noise=training.run_noise / training.mean_noise)
        model = replace(
            model, nugget=model.nugget * process.training.mean_noise, known_noise=False, variance=None
        )
    objective = replace(
        with_free_nugget(process.objective, search.options.min_nugget),
        tolerance=search.tolerance,
        negligible_error=tuning.NEGLIGIBLE_ERROR * (search.size >= tuning.NEGLIGIBLE_FROM),
    )
    model = replace(model, nugget=max(model.nugget, 1e-3), jitter=0.0)
    return replace(process, training=training, model=model, objective=objective)


def _with_noise_like(product: Process, mode: Mode, whole: ModeSearch) -> Mode:
    """Fitted to every site, with the noise that the user gave, or else with none unless it is needed."""
    process, is_noisy = mode.process, product.objective.free[-1]
    nugget = process.model.nugget / product.training.mean_noise if is_noisy else product.model.nugget
    like = replace(
        product,
        model=replace(product.model, kernel=process.model.kernel, nugget=nugget, jitter=0.0),
        objective=replace(
            process.objective,
            lower=np.append(process.objective.lower[:-1], product.objective.lower[-1]),
            upper=np.append(process.objective.upper[:-1], product.objective.upper[-1]),
        ),
    )
    if product.model.known_noise or whole.options.nugget not in (None, "estimate"):
        return with_boundary_doubt(whole.climb(like, mode.transform))
    mode = whole.climb(process, mode.transform)
    if not (is_noisy or process.cliff):
        exact = whole.climb(
            replace(like, model=replace(like.model, kernel=mode.process.model.kernel)), mode.transform
        )
        mode = mode if mode.log_posterior > exact.log_posterior + tuning.NUGGET_GAIN else exact
    return with_boundary_doubt(mode)
