"""The candidates that `auto` cross-validates."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from gasp.core.kernels.product import RATE
from gasp.core.kernels.radial import RadialKernel
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates import heuristics
from gasp.emulator.auto.candidates.arrangements import arrangements
from gasp.emulator.auto.candidates.censoring import fit_censored
from gasp.emulator.auto.candidates.modes import are_too_few
from gasp.emulator.auto.candidates.other_kernels import other_kernels
from gasp.emulator.auto.cross_validation import Candidate, CrossValidation
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import is_gridded, is_on_a_shell
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.data.transform import Transform
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import Part, Transformed
from gasp.emulator.tree.process import Process
from gasp.emulator.tree.runaway import runs_away
from gasp.errors import GaspError


def candidates(
    check: CrossValidation, coding: Coding, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[list[Candidate], Transform | None, Candidate]:
    """Those to stack, any limits of the output, and the published model."""
    points, y, is_single = check.points, check.y, len(outputs.active) == 1
    parts, published = arrangements(coding, points, outputs, options, notes)
    has_one_unit = is_single or not outputs.has_mixed_units
    limit = heuristics.limits(y, outputs) if options.transform is None and has_one_unit else None

    def scored(part: Part) -> Candidate:
        part = part.rebuilt(_with_faint_noise_as_error, check.block) if is_single else part
        # Candidates differ most beyond a limit, where it does not count.
        return check(Transformed(part, limit) if limit and limit.kind == "limit" and is_single else part)

    def best_score() -> float:
        return min(check.score(one.left_out) for one in found)

    def shortfall(part: Part) -> float:
        return check.best_case(part) / best_score()

    found = list(map(scored, parts))
    baseline = found[-1] if parts[-1] is published else scored(published)
    # On a grid, a run that is left out has neighbours at each of its levels, which new points have not.
    # Its errors cannot vouch for a richer kernel.
    if is_single and not (all(map(is_gridded, points.values.T)) or options.outputs or options.components):
        others = other_kernels(parts[0], coding, y, options, shortfall)
        with suppress(GaspError):  # a matrix that no jitter mends ends this search, but not the fit
            while best_score() > tuning.EXACT_ENOUGH and (part := next(others, None)):
                if shortfall(part) < 1 and not runs_away(part, check.probes, check.block):
                    found.append(_with_any_doubt(scored(part), check))
    is_deterministic = not any(
        leaf.training.has_repeats or leaf.model.known_noise for leaf in published.leaves()
    )
    if limit and is_single and is_deterministic:
        found += map(scored, fit_censored(coding, points, y, options, limit))
    is_even = all(leaf.noise_surface is None for leaf in parts[0].leaves())
    if is_single and is_even and isinstance(published, Process) and not are_too_few(published):
        found.append(scored(_reverting_to_the_mean(published, check.probes)))
    return found, limit, baseline


def _with_faint_noise_as_error(process: Process, block: Block) -> Process:
    """A nugget that only steadies the arithmetic is widened with the error, as a jitter is."""
    is_faint = process.model.nugget and not (
        process.training.uses_scatter or process.has_noticeable_noise(process.own(block.values))
    )
    return replace(process, noise_is_error=True) if is_faint else process


def _with_any_doubt(one: Candidate, check: CrossValidation) -> Candidate:
    """On a shell, a sum of squares is linear in the inputs, so a direction or a plane can pass for a sphere.

    No run that is left out can tell the two apart, unless the fit is all but exact.
    """
    process = next(one.part.leaves())
    kernel = process.model.kernel
    is_oblique = process.cliff or (isinstance(kernel, RadialKernel) and kernel.directions.size)
    is_inexact = check.score(one.left_out) > tuning.ALL_BUT_EXACT
    return replace(
        one, is_doubtful=bool(is_oblique and is_inexact and is_on_a_shell(check.points, check.probes))
    )


def _reverting_to_the_mean(published: Process, probes: Points) -> Process:
    """Passes through the runs and reverts to their mean in between, so it can be little worse than that."""
    spacing = np.median(cdist(published.locate(probes)[0], published.training.sites.x).min(axis=1))
    kernel = published.model.product_kernel.with_block(RATE, -np.log(tuning.SHORT_RANGE * max(spacing, 1e-3)))
    held = replace(published.objective, lower=published.objective.upper)
    return replace(published, model=replace(published.model, kernel=kernel), objective=held, starts=())
