"""When an adaptive study has enough runs, how many to add if not, and what a tighter answer would take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal

from gasp.study.config.adapt_settings import MAX_BATCH, Adapt

Measure = Literal["index_error", "error"]

# Fewer runs than this make no test, so smaller batches are tested together.
FEWEST_TESTED = 5
_GROWTH = 0.2
# Errors fall as runs to the power of minus this rate. A short history is drawn towards the usual one.
_USUAL_RATE, _USUAL_RATE_WEIGHT, _RATES = 1.5, 0.05, (0.5, 2.5)
_FURTHEST_FORECAST = 10  # times the runs so far


@dataclass(frozen=True)
class Round:
    """What was known after so many runs. Both measures are for the worst output; None if it has none."""

    runs: int
    error: float | None
    index_error: float | None
    # Whether the runs are enough to tell, and the latest batch bore out what the emulators had said of it.
    is_confirmed: bool
    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    # No point was left to try.
    is_exhausted: bool = False
    # A digest of the first round's points, without which the number of runs does not say which they were.
    first_round: str | None = None


def targets(adapt: Adapt) -> dict[Measure, float]:
    given: dict[Measure, float | None] = {"index_error": adapt.index_tolerance, "error": adapt.error}
    return {measure: target for measure, target in given.items() if target}


def targets_met(adapt: Adapt, latest: Round) -> list[Measure]:
    return [
        measure
        for measure, target in targets(adapt).items()
        if (reached := getattr(latest, measure)) is not None and reached <= target
    ]


def reason_to_stop(adapt: Adapt, latest: Round) -> Literal["tolerance", "budget"] | None:
    """An emulator's own word is not enough, as long as there are runs left to test it with."""
    is_spent = latest.runs >= adapt.max_runs or latest.is_exhausted
    if targets_met(adapt, latest) and (latest.is_confirmed or is_spent):
        return "tolerance"
    return "budget" if is_spent else None


def next_batch(adapt: Adapt, latest: Round) -> int:
    left = adapt.max_runs - latest.runs
    if adapt.batch:
        return min(adapt.batch, left)
    size = FEWEST_TESTED if targets_met(adapt, latest) else max(FEWEST_TESTED, round(_GROWTH * latest.runs))
    return min(left if left < size + FEWEST_TESTED else size, MAX_BATCH)


def largest_batch(adapt: Adapt) -> int:
    return adapt.batch or min(round(_GROWTH * adapt.max_runs) + 2 * FEWEST_TESTED, MAX_BATCH)


def runs_to_test(batches: Sequence[int]) -> int:
    """How many of the last runs make up the latest batches that are enough for a test."""
    count = 0
    for size in reversed(batches):
        count += size
        if count >= FEWEST_TESTED:
            break
    return count


@dataclass(frozen=True)
class Forecast:
    """`more_runs` is None if they would be too many to foresee."""

    measure: Measure
    target: float
    more_runs: int | None


def forecast(adapt: Adapt, rounds: Sequence[Round]) -> Forecast | None:
    """For the first target if none was met, and otherwise for half of what was reached."""
    latest, wanted = rounds[-1], targets(adapt)
    met = targets_met(adapt, latest)
    measure: Measure = next(iter(met or wanted), "index_error")
    if not (reached := getattr(latest, measure)) or latest.is_exhausted:
        return None
    target = wanted[measure] if wanted and not met else float(f"{reached / 2:.2g}")
    history = [(one.runs, value) for one in rounds if (value := getattr(one, measure))]
    growth = (reached / target) ** (1 / _rate(history))
    if growth > _FURTHEST_FORECAST:
        return Forecast(measure, target, None)
    return Forecast(
        measure, target, int(float(f"{max(math.ceil(latest.runs * (growth - 1)), FEWEST_TESTED):.2g}"))
    )


def _rate(history: list[tuple[int, float]]) -> float:
    """By least squares on logarithms, over the rounds since the study had a third of its runs."""
    recent = [(math.log(runs), math.log(value)) for runs, value in history if 3 * runs >= history[-1][0]]
    centre = fmean(x for x, _ in recent)
    fall, spread = -sum((x - centre) * y for x, y in recent), sum((x - centre) ** 2 for x, _ in recent)
    rate = (fall + _USUAL_RATE * _USUAL_RATE_WEIGHT) / (spread + _USUAL_RATE_WEIGHT)
    return min(max(rate, _RATES[0]), _RATES[1])
