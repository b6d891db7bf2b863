"""The changes that ablation.py makes to `auto`, one at a time: a candidate switched off, or a rule undone."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from gasp.core.kernels.polynomial import PolynomialKernel
from gasp.core.kernels.radial import RadialKernel
from gasp.emulator.auto import selection
from gasp.emulator.auto.candidates import heuristics, product_models, radial_models
from gasp.emulator.tree.parts import Components


@dataclass(frozen=True)
class Change:
    constants: dict = field(default_factory=dict)  # of tuning.py
    wrapped: tuple = ()  # an owner, a function's name, and what to call instead, with that function first
    suite: str = "one output"


def setting(suite="one output", **constants):
    return Change(constants, suite=suite)


def wrapping(owner, name, wrapper, suite="one output"):
    return Change(wrapped=(owner, name, wrapper), suite=suite)


def without_transform(name):
    return wrapping(heuristics, "transforms", lambda real, y: [one for one in real(y) if one.name != name])


def without_limit(kind):
    return wrapping(
        heuristics, "limits", lambda real, *given: one if (one := real(*given)) and one.kind != kind else None
    )


def without_kernel(is_it):
    def others(real, *given):
        return (part for part in real(*given) if not is_it(next(part.leaves()).model.kernel))

    return wrapping(selection, "other_kernels", others)


def without_arrangement(is_it, suite):
    def others(real, *given):
        parts, published = real(*given)
        return [parts[0], *(part for part in parts[1:] if not is_it(part, published))], published

    return wrapping(selection, "arrangements", others, suite)


def _no_gain(real, search):
    return replace(search.plain, log_posterior=-inf)


CANDIDATES = {
    "Every candidate but the published model": setting(LEAST_SITES=inf, LEAST_SITES_PER_INPUT=inf),
    "The published model": without_arrangement(lambda part, one: part is one, "one output"),
    "Gaussian–Matérn 3/2 blend": setting(BLENDS={"blend_5_2": 0.0}),
    "Gaussian–Matérn 5/2 blend": setting(BLENDS={"blend_3_2": -1.0}),
    "Each input's share, warp and smoothness": wrapping(
        product_models._ProductSearch, "_is_rich", lambda real, *given: np.zeros_like(real(*given))
    ),
    "Inputs in logs": wrapping(heuristics, "log_scaled_inputs", lambda *_: []),
    "A nugget": setting(NUGGET_GAIN=inf),
    "Uneven noise": setting(UNEVEN_NOISE_SIGNIFICANCE=0),
    "Log of the output": without_transform("log"),
    "Square root of the output": without_transform("square root"),
    "Shifted log of the output": without_transform("shifted log"),
    "Logit of a fraction": without_transform("logit"),
    "Floors and ceilings": without_limit("limit"),
    "A process continued past a limit": wrapping(selection, "fit_censored", lambda *_: []),
    "Pass or fail": without_limit("binary"),
    "Plain radial kernel": without_kernel(
        lambda one: isinstance(one, RadialKernel) and not one.directions.size
    ),
    "Learnt directions": wrapping(radial_models.RadialSearch, "with_directions", _no_gain),
    "Cliffs": wrapping(radial_models.RadialSearch, "with_cliff", _no_gain),
    "Sparse polynomial": without_kernel(lambda one: isinstance(one, PolynomialKernel)),
    "Reverting to the mean": wrapping(selection, "_reverting_to_the_mean", lambda real, one, _: one),
    "Separate emulators": setting("many outputs", MAX_SEPARATE=0),
    "Principal components": without_arrangement(lambda part, _: isinstance(part, Components), "many outputs"),
    "A transformed field": setting("many outputs", MAX_TRANSFORMED_CELLS=0),
}
_RULES = [
    setting(LEAST_SKEW=0),
    setting(LOG_SHIFT=1.0),
    setting(LIMIT_SHARE=0.3, LIMIT_RUNS=12),
    setting(NEAR_BOUND=0),
    setting(CLIFF_SITES_PER_INPUT=0),
    setting(VAGUE_SD=1.2),
    setting(SHRUNKEN_SD=2.5),
    setting(BOUNDARY_SD=1.5),
    setting(TOLERANCE=0.2, MAX_ITERATIONS=20),
    setting(THOROUGH_BELOW=0),
    setting(EXACT_ENOUGH=0),
    setting(LEAST_PACE=0),
    setting(STACKING_RIDGE=0.01),
    setting(LEAST_WEIGHT=0.01),
    setting(ALL_BUT_EXACT=inf),
    setting(SHORT_RANGE=1.2),
    setting(SCATTER_WEIGHT=0),
    setting(QUANTILE_RUNS=0),
    setting(MOST_WIDTHS=1e12),
    setting(EXTRAPOLATION_INFLATION=0),
    setting("many outputs", TUNING_CELLS=16, JUDGING_CELLS=16),
    setting("many outputs", MAX_COMPONENTS=3, COMPONENT_SHARE=0),
    setting("large", RICH_INPUTS=inf),
    setting("large", COSTLY_FROM=inf, INPUTS_PER_TOLERANCE=inf),
    setting("large", NEGLIGIBLE_FROM=inf, NEGLIGIBLE_ERROR=0),
    setting("large", COMPARED_SITES=150, SEARCHED_SITES=200),
    setting("sweeps", MOST_REDUNDANCY=inf, FEWEST_LEVELS=inf),
    setting("sweeps", THINNED_SHARE=1.4),
    setting("many runs", EXACT_FIT_SITES=1000, EXACT_SITES=2000, EXACT_ENTRIES=0),
    setting("many runs", NEIGHBOURS=31, REFINING_TOLERANCE=inf),
    setting("many runs", JUDGED_RUNS=200, SURPRISING_ERROR=inf),
]
CHANGES = CANDIDATES | {
    ", ".join(f"`{name} = {value:g}`" for name, value in rule.constants.items()): rule for rule in _RULES
}


def changes_for(suite):
    wanted = "one output" if suite == "aimed" else suite
    return {name: change for name, change in CHANGES.items() if change.suite == wanted}
