"""How far the results for one output can be believed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import bdtr

Quality = Literal["good", "fair", "poor"]
#: The emulator is `poor`, only `rough` or `overconfident`, or its indices are `uncertain`.
Concern = Literal["poor", "rough", "overconfident", "uncertain"]

# The square of NRMSE is the share of variance that the emulator misses: 2% and 20% here.
GOOD_NRMSE = 0.15
POOR_NRMSE = 0.45
_USELESS_NRMSE = 0.9
WIDE_INTERVAL = 0.2


@dataclass(frozen=True)
class Verdict:
    concerns: tuple[Concern, ...]
    noise: float  # the part of the NRMSE that repeated runs show to be the simulator's own randomness
    signal_error: float  # the rest of it
    is_useless: bool  # not even its leading input is a hint

    @property
    def quality(self) -> Quality:
        return "poor" if "poor" in self.concerns else "fair" if self.concerns else "good"


def judge(validation: xr.Dataset, indices: xr.Dataset, noise: float) -> Verdict:
    nrmse = float(validation["nrmse"])
    signal_error = np.sqrt(max(nrmse**2 - noise**2, 0) / max(1 - noise**2, 0.05)) if noise else nrmse
    is_useless = bool(indices["total"].isnull().all()) or not nrmse <= _USELESS_NRMSE
    if is_useless or signal_error > POOR_NRMSE:
        return Verdict(("poor",), noise, signal_error, is_useless)
    found: dict[Concern, bool] = {
        "rough": signal_error > GOOD_NRMSE,
        "overconfident": _is_overconfident(validation),
        "uncertain": bool((indices["total_upper"] - indices["total_lower"]).max() > WIDE_INTERVAL),
    }
    return Verdict(tuple(concern for concern, holds in found.items() if holds), noise, signal_error, False)


def _is_overconfident(validation: xr.Dataset) -> bool:
    runs, level, coverage = validation.sizes["run"], validation.attrs["level"], float(validation["coverage"])
    return bool(coverage < level - 0.08 and bdtr(round(coverage * runs), runs, level) <= 0.03)
