"""How far the results for one output can be believed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import bdtr

Quality = Literal["good", "fair", "poor"]
Concern = Literal[
    "unanswerable",  # the design cannot give the indices, however well the runs are predicted
    "poor",
    "rough",
    "untested",  # the design leaves part of some inputs untested
    "heavy_tail",  # one run holds much of the variance
    "overconfident",
    "few_runs",
    "uncertain",  # the indices' intervals are wide
]

# The square of NRMSE is the share of variance that the emulator misses: 2% and 20% here.
GOOD_NRMSE = 0.15
POOR_NRMSE = 0.45
_USELESS_NRMSE = 0.9
WIDE_INTERVAL = 0.2
HEAVY_TAIL = 0.45  # one run's share of the variance
# Of the share of variance that may hide in the design's gaps: for some input, and for every one.
_UNTESTED, _UNANSWERABLE = 0.05, 0.5
# Cross-validation judges emulators with fewer runs than the real one, so it counts as this many at most.
_MOST_CROSSED = 20


@dataclass(frozen=True)
class Verdict:
    concerns: tuple[Concern, ...]
    noise: float  # the part of the NRMSE that repeated runs show to be the simulator's own randomness
    signal_error: float  # the rest of it
    is_useless: bool  # not even its leading input is a hint
    coverage: float = np.nan  # of the intervals, as it was judged
    crossed_nrmse: float | None = None  # if cross-validation and the held-out runs give different grades

    @property
    def quality(self) -> Quality:
        return "poor" if {"poor", "unanswerable"} & {*self.concerns} else "fair" if self.concerns else "good"


def is_dependent(indices: xr.Dataset) -> bool:
    return bool(indices.attrs.get("dependence", "none") != "none")


def leading_index(indices: xr.Dataset) -> str:
    """The variable that ranks the inputs."""
    return "shapley" if is_dependent(indices) else "total"


def interval_widths(indices: xr.Dataset) -> xr.DataArray:
    return indices[f"{leading_index(indices)}_upper"] - indices[f"{leading_index(indices)}_lower"]


def judge(
    validation: xr.Dataset,
    indices: xr.Dataset,
    noise: float,
    has_few_runs: bool,
    crossed: xr.Dataset | None = None,
) -> Verdict:
    """A few held-out runs often miss where the emulator is worst, so `crossed` may lower their verdict."""

    def without_noise(nrmse: float) -> float:
        return float(np.sqrt(max(nrmse**2 - noise**2, 0) / max(1 - noise**2, 0.05)))

    nrmse, coverage = float(validation["nrmse"]), float(validation["coverage"])
    runs, level, disputed = validation.attrs["independent_runs"], validation.attrs["level"], None
    is_overconfident = _holds_too_few(coverage, runs, level)
    if crossed is not None and validation.attrs["held_out"] and np.isfinite(other := float(crossed["nrmse"])):
        own, second = np.searchsorted([GOOD_NRMSE, POOR_NRMSE], [without_noise(nrmse), without_noise(other)])
        disputed = other if own != second else None
        weights = [runs, min(crossed.attrs["independent_runs"], _MOST_CROSSED)]
        nrmse = max(nrmse, np.sqrt(np.average([nrmse**2, other**2], weights=weights)))
        pooled = float(np.average([coverage, crossed["coverage"]], weights=weights))
        if not is_overconfident and _holds_too_few(pooled, sum(weights), level):
            is_overconfident, coverage = True, pooled
    signal_error, untested = without_noise(nrmse), indices["untested"].values
    is_useless = bool(indices["total"].isnull().all()) or not nrmse <= _USELESS_NRMSE
    found: dict[Concern, bool]
    if untested.max() >= 1 or untested.min() >= _UNANSWERABLE:
        found, is_useless = {"unanswerable": True}, True
    elif is_useless or signal_error > POOR_NRMSE:
        found = {"poor": True}
    else:
        found = {
            "rough": signal_error > GOOD_NRMSE,
            "untested": bool(untested.max() >= _UNTESTED),
            "heavy_tail": validation.attrs["largest_share"] > HEAVY_TAIL and not has_few_runs,
            "overconfident": is_overconfident,
            "few_runs": has_few_runs,
            "uncertain": bool(interval_widths(indices).max() > WIDE_INTERVAL),
        }
    concerns = tuple(concern for concern, holds in found.items() if holds)
    return Verdict(concerns, noise, signal_error, is_useless, coverage, disputed)


def _holds_too_few(coverage: float, runs: int, level: float) -> bool:
    return bool(coverage < level - 0.08 and bdtr(round(coverage * runs), runs, level) <= 0.03)
