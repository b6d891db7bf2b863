"""The changes that ablation.py makes to `auto`, one at a time: a rival switched off, or a rule undone."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from gasp.core.kernels.polynomial import PolynomialKernel
from gasp.core.kernels.product import SHARE
from gasp.core.kernels.radial import RadialKernel
from gasp.emulator.auto import heuristics, radial_rivals, rivals, selection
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
        heuristics, "limits", lambda real, y: one if (one := real(y)) and one.kind != kind else None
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


def _without_shares(real, *given):
    model, objective = real(*given)
    span, lower = model.kernel.span_of(SHARE), objective.lower.copy()
    lower[span] = objective.upper[span]
    return replace(model, kernel=model.kernel.with_row(SHARE, np.inf)), replace(objective, lower=lower)


def _plain_fit(real, search, plain):
    return replace(plain, log_evidence=-inf)


_SEARCH = radial_rivals.RadialSearch
RIVALS = {
    "Every rival": setting(LEAST_SITES=inf),
    "The published model as a contender": without_arrangement(lambda part, one: part is one, "one output"),
    "Gaussian–Matérn 3/2 blend": setting(BLENDS={"blend_5_2": 0.0}),
    "Gaussian–Matérn 5/2 blend": setting(BLENDS={"blend_3_2": -1.0}),
    "Additive shares": wrapping(rivals._Contest, "_model", _without_shares),
    "Input warps": setting(WARP_SD=1e-3),
    "Inputs in logs": wrapping(heuristics, "log_scaled_inputs", lambda *_: []),
    "A nugget": setting(NUGGET_GAIN=inf),
    "Uneven noise": setting(UNEVEN_NOISE_SITES=inf, UNEVEN_NOISE_SIGNIFICANCE=0),
    "Log of the output": without_transform("log"),
    "Square root of the output": without_transform("square root"),
    "Shifted log of the output": without_transform("shifted log"),
    "Logit of a fraction": without_transform("logit"),
    "Floors and ceilings": without_limit("limit"),
    "A process continued past a limit": setting(CENSORED_LEAST_RUNS=inf),
    "Pass or fail": without_limit("binary"),
    "Plain radial kernel": without_kernel(
        lambda one: isinstance(one, RadialKernel) and not one.directions.size
    ),
    "Its linear part": setting(LINEAR_PRIOR=(-12.0, 0.01)),
    "Learnt directions": wrapping(_SEARCH, "with_directions", _plain_fit),
    "Cliffs": wrapping(_SEARCH, "with_cliff", _plain_fit),
    "Sparse polynomial": without_kernel(lambda one: isinstance(one, PolynomialKernel)),
    "Reverting to the mean": setting(NO_BETTER_THAN_MEAN=inf),
    "Separate emulators": setting("many outputs", MAX_SEPARATE=0),
    "Principal components": without_arrangement(lambda part, _: isinstance(part, Components), "many outputs"),
    "A transformed field": setting("many outputs", FIELD_TRANSFORM_GAIN=0),
}
_RULES = [
    setting(LEAST_SITES=0, LEAST_SITES_PER_INPUT=0),
    setting(LOG_OUTPUT_RATIO=1),
    setting(LEAST_SKEW=0),
    setting(LOG_SHIFTS=(0.3,)),
    setting(LIMIT_SHARE=0.3, LIMIT_RUNS=12),
    setting(NEAR_BOUND=0),
    setting(CENSORED_ROUNDS=1),
    setting(HOPELESS_TRANSFORM=inf),
    setting(HOPELESS_TRANSFORM=-inf),
    setting(SHAPE_PRIOR=(0.01, 1.5)),
    setting(SHARE_PRIOR=(7.5, 6.0)),
    setting(WARP_SD=2.4),
    setting(SHRUNKEN_RATE_SD=2.0),
    setting(SPARSE_RATE_SD=0.7),
    setting(COMMON_RATE_SD=0.01),
    setting(ROUGHNESS_PRIOR=(8.0, 0.01)),
    setting(CONTRAST_PRIOR=(0.0, 0.01)),
    setting(DIRECTION_SD=9.0),
    setting(BOUNDARY_SD=1.5),
    setting(TOLERANCE=0.2),
    setting(MAX_ITERATIONS=30),
    setting(THOROUGH_BELOW=0),
    setting(NUGGET_GAIN=0),
    setting(RADIAL_ITERATIONS=200),
    setting(LEAST_PACE=0),
    setting(NEGLIGIBLE_ERROR=0),
    setting(NEEDLESS_NUGGET=0),
    setting(MOST_DIRECTIONS=1),
    setting(DIRECTION_EVIDENCE=-inf),
    setting(CLIFF_EVIDENCE=0),
    setting(OUTCLASSED=inf),
    setting(CLIFF_SITES_PER_INPUT=0),
    setting(EXACT_ENOUGH=0),
    setting(TEMPERATURE=1),
    setting(STACKING_RIDGE=0),
    setting(MANY_DECADES=inf),
    setting(HOPELESS_ERROR=inf),
    setting(HOPELESS_QUICK_ERROR=inf),
    setting(ALL_BUT_EXACT=inf, OBLIQUE_WEIGHT_ON_A_SHELL=1),
    setting(MAX_MEMBERS=1),
    setting(MAX_MEMBERS=99, LEAST_RIVAL_WEIGHT=0.001),
    setting(OUTCLASSED_ERROR=1e9, CLOSE_ERROR=1e9),
    setting(LEAST_STACKED_WEIGHT=1e-6),
    setting(CAUTIOUS_RANGE=1.2),
    setting(CAUTIOUS_WEIGHT=1),
    setting(FACTOR_BASE=1, ERROR_POWER=1, SCATTER_FLOOR=1, SCATTER_POWER=0),
    setting(QUANTILE_RUNS=0),
    setting(RUNS_PER_INPUT=0),
    setting(LEAST_FACTOR=0),
    setting(WIDEST_SD=inf),
    setting(MAX_RATIO=1e12),
    setting(EXTRAPOLATION_INFLATION=0),
    setting("many outputs", TUNING_CELLS=16, JUDGING_CELLS=16),
    setting("many outputs", LEAST_SITES_TO_ARRANGE=0),
    setting("many outputs", MAX_COMPONENTS=3),
    setting("many outputs", COMPONENT_SHARE=0),
    setting("many outputs", MAX_TRANSFORMED_CELLS=0),
    setting("many outputs", FIELD_TRANSFORM_GAIN=inf),
    setting("large", RICH_INPUTS=inf),
    setting("large", COSTLY_FROM=inf),
    setting("large", THOROUGH_BELOW=inf),
    setting("large", COMPARED_SITES=10_000),
    setting("large", REFINED_WITHIN=1e-9),
    setting("large", SEARCHED_SITES=200),
    setting("large", INPUTS_PER_TOLERANCE=inf),
    setting("large", NEGLIGIBLE_FROM=0),
    setting("sweeps", MOST_REDUNDANCY=inf),
    setting("sweeps", TELLING_SHARE=1.4),
    setting("sweeps", LOST_SPREAD_POWER=0),
    setting("many runs", EXACT_FIT_SITES=1000),
    setting("many runs", PILOT_SITES=300),
    setting("many runs", EXACT_SITES=2000, EXACT_ENTRIES=0),
    setting("many runs", NEIGHBOURS=31),
    setting("many runs", REFINING_TOLERANCE=inf, REFINING_ITERATIONS=0),
    setting("many runs", JUDGED_RUNS=200),
    setting("many runs", HOPELESS_SUBSET=inf),
    setting("many runs", FEWEST_LEVELS=inf, LOST_ERROR=inf),
    setting("many runs", SURPRISING_ERROR=inf),
]
RULES = {", ".join(f"{name} = {value}" for name, value in rule.constants.items()): rule for rule in _RULES}
CHANGES = RIVALS | RULES
# These go through the aimed cases as well.
_RARELY_FELT = (
    *(
        "The published",
        "Square root",
        "Shifted log",
        "Floors",
        "A process continued",
        "Pass or",
        "Plain radial",
    ),
    *(
        "Sparse",
        "Reverting",
        "LOG_",
        "LEAST_SKEW",
        "CENSORED",
        "HOPELESS_T",
        "HOPELESS_E",
        "HOPELESS_Q",
        "OUTCLASSED",
    ),
    *("ALL_BUT", "MAX_MEMBERS", "CAUTIOUS", "LEAST_FACTOR", "WIDEST"),
    *("MAX_RATIO", "LEAST_STACKED", "NEEDLESS"),
)


def changes_for(suite):
    return {
        name: change
        for name, change in CHANGES.items()
        if (name.startswith(_RARELY_FELT) if suite == "aimed" else change.suite == suite)
    }
