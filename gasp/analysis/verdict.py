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


@dataclass(frozen=True)
class Verdict:
    concerns: tuple[Concern, ...]
    noise: float  # the part of the NRMSE that repeated runs show to be the simulator's own randomness
    signal_error: float  # the rest of it
    is_useless: bool  # not even its leading input is a hint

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


def judge(validation: xr.Dataset, indices: xr.Dataset, noise: float, has_few_runs: bool) -> Verdict:
    nrmse = float(validation["nrmse"])
    signal_error = np.sqrt(max(nrmse**2 - noise**2, 0) / max(1 - noise**2, 0.05)) if noise else nrmse
    is_useless = bool(indices["total"].isnull().all()) or not nrmse <= _USELESS_NRMSE
    untested = indices["untested"].values
    if untested.max() >= 1 or untested.min() >= _UNANSWERABLE:
        return Verdict(("unanswerable",), noise, signal_error, True)
    if is_useless or signal_error > POOR_NRMSE:
        return Verdict(("poor",), noise, signal_error, is_useless)
    found: dict[Concern, bool] = {
        "rough": signal_error > GOOD_NRMSE,
        "untested": bool(untested.max() >= _UNTESTED),
        "heavy_tail": validation.attrs["largest_share"] > HEAVY_TAIL and not has_few_runs,
        "overconfident": _is_overconfident(validation),
        "few_runs": has_few_runs,
        "uncertain": bool(interval_widths(indices).max() > WIDE_INTERVAL),
    }
    return Verdict(tuple(concern for concern, holds in found.items() if holds), noise, signal_error, False)


def _is_overconfident(validation: xr.Dataset) -> bool:
    runs, level, coverage = (
        validation.attrs["independent_runs"],
        validation.attrs["level"],
        float(validation["coverage"]),
    )
    return bool(coverage < level - 0.08 and bdtr(round(coverage * runs), runs, level) <= 0.03)
