"""Where in input space the simulator failed."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

from gasp.analysis.sensitivity.indices import sobol
from gasp.core.arrays import Mask
from gasp.emulator.fitting import fit
from gasp.errors import GaspError, GaspWarning

_SIGNIFICANCE = 0.01
_ENOUGH_FOR_A_PATTERN = 6
_MOST_RUNS = 400  # that failure is emulated from
_MOST_UNEXPLAINED, _LEAST_TOTAL = 0.7, 0.1
# With so many runs × inputs, `auto` would search pure chance for a pattern for up to half a minute.
_SLOW_FROM_VALUES, _UNEXPLAINED_BY_CHANCE = 5000, 0.95


@dataclass(frozen=True)
class _Region:
    text: str
    inside: Mask
    chance: float  # that failures at random would crowd any region of this input as much


def failure_region(inputs: pd.DataFrame, failed: Mask, has_drivers: bool = False) -> str:
    """A sentence naming the limits, on up to two inputs, that best enclose the failed runs.

    If failure `has_drivers`, there is a pattern even where no such limits describe it.
    """
    inside, limits = np.ones(len(inputs), bool), []
    for _ in range(2):
        best = min(_regions(inputs[inside], failed[inside]).values(), key=lambda region: region.chance)
        if best.chance * inputs.shape[1] > _SIGNIFICANCE:
            break
        limits.append(best.text)
        inside[inside] = best.inside
    if not limits and has_drivers:
        return (
            "No simple limits on the inputs enclose them; the indices extrapolate over the gaps they leave."
        )
    if not limits:
        verdict = "are too few to show a" if failed.sum() < _ENOUGH_FOR_A_PATTERN else "show no clear"
        return f"They {verdict} pattern in the inputs; the indices extrapolate over the gaps they leave."
    return (
        f"{(failed & inside).sum()} of them lie where {' and '.join(limits)}, a region in which "
        f"{failed[inside].mean():.0%} of the runs failed; the indices extrapolate there."
    )


def suspected_inputs(inputs: pd.DataFrame, failed: Mask) -> set[str]:
    """Those along which failures crowd: in all the runs, or on either side of another input's limit."""
    found = {name: one for name, one in _regions(inputs, failed).items() if one.chance <= _SIGNIFICANCE}
    sides = [side for one in found.values() for side in (one.inside, ~one.inside) if failed[side].any()]
    further = (item for side in sides for item in _regions(inputs[side], failed[side]).items())
    return {*found, *(name for name, one in further if one.chance <= _SIGNIFICANCE)}


@dataclass(frozen=True)
class FailureDrivers:
    """What an emulator of whether a run fails says."""

    totals: dict[str, float]  # the total indices that matter, the largest first
    accuracy: float  # the share of runs that cross-validation classes rightly


def failure_drivers(inputs: pd.DataFrame, failed: Mask) -> FailureDrivers | None:
    """None unless failure can be predicted from the inputs clearly better than by guessing."""
    rows = np.sort(np.random.default_rng(0).permutation(len(failed))[:_MOST_RUNS])
    inputs, failed = inputs.iloc[rows].reset_index(drop=True), failed[rows]
    if min(failed.sum(), (~failed).sum()) < _ENOUGH_FOR_A_PATTERN:
        return None
    with warnings.catch_warnings(action="ignore", category=GaspWarning), suppress(GaspError):
        inputs = inputs.loc[:, inputs.nunique() > 1]
        if inputs.size >= _SLOW_FROM_VALUES and _looks_like_chance(inputs, failed):
            return None
        emulator = fit(inputs, failed.astype(float))
        chances = emulator.cross_validate()["mean"].values
        if np.mean((chances - failed) ** 2) < _MOST_UNEXPLAINED * failed.var():
            totals = sobol(emulator, draws=0)["total"].to_series().sort_values(ascending=False)
            return FailureDrivers(
                totals[totals >= _LEAST_TOTAL].to_dict(), float(np.mean((chances > 0.5) == failed))
            )
    return None


def _looks_like_chance(inputs: pd.DataFrame, failed: Mask) -> bool:
    """Whether a quick emulator finds next to nothing, even by a test that flatters it."""
    with suppress(GaspError):
        quick = fit(inputs, failed.astype(float), "robustgasp", nugget="estimate", tolerance=0.05)
        chances = quick.cross_validate(refit=False)["mean"].values
        return bool(np.mean((chances - failed) ** 2) > _UNEXPLAINED_BY_CHANCE * failed.var())
    return False


def _regions(inputs: pd.DataFrame, failed: Mask) -> dict[str, _Region]:
    return {str(name): _most_crowded(column, failed) for name, column in inputs.items()}


def _most_crowded(column: pd.Series, failed: Mask) -> _Region:
    name, values, count = column.name, column.to_numpy(), failed.sum()
    edges, tries = np.unique(values[failed]), 2 * (1 + np.log(count))
    if not pd.api.types.is_numeric_dtype(column):
        regions = [(f"{name} is {edge}", values == edge, tries) for edge in edges]
    else:
        edges = edges[np.unique(np.linspace(0, len(edges) - 1, 50).astype(int))]
        regions = [(f"{name} ≥ {edge:.4g}", values >= edge, tries) for edge in edges]
        regions += [(f"{name} ≤ {edge:.4g}", values <= edge, tries) for edge in edges]
        # A band has two free ends, so chance has many more ways to fill one.
        ends = combinations(edges[np.unique(np.linspace(0, len(edges) - 1, 12).astype(int))], 2)
        regions += [
            (f"{low:.4g} ≤ {name} ≤ {high:.4g}", (low <= values) & (values <= high), tries * len(values))
            for low, high in ends
        ]
    texts, masks, weights = zip(*regions, strict=True)
    chances = hypergeom.sf((masks & failed).sum(axis=1) - 1, len(values), count, np.sum(masks, axis=1))
    best = int(np.argmin(chances := chances * weights))
    return _Region(texts[best], masks[best], float(chances[best]))
