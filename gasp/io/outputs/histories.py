"""What one number from each history would hide: uneven time steps, and runs that stopped early."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gasp.io.notices import doubt
from gasp.io.outputs.weights import cell_weights
from gasp.phrases import counted

# The key, in the encoding of a reduced output, of the time that its history covered.
DURATION = "duration"
# A share of a history's range or duration that is too small to tell of.
_SLIGHT = 0.01
# When this share of the runs last equally long, that is how long a run is meant to last.
_MOST_RUNS = 0.6


def doubt_uneven_steps(series: xr.DataArray, times: xr.Variable) -> None:
    """Tell if the mean of the values is not their mean over time."""
    (dim,) = times.dims
    if len(times) < 3 or any(dim in factor.dims for factor in cell_weights(series).factors.values()):
        return
    steps = np.abs(np.gradient(times.values.astype(float)))
    values = series.mean([other for other in series.dims if other != dim]).values
    if steps.any() and abs(np.average(values, weights=steps) - values.mean()) > _SLIGHT * np.ptp(values) > 0:
        doubt(
            f"The time steps of {series.name!r} are uneven, so its mean counts the short ones too much. "
            "For its mean over time, give it an even `grid` too. To count each step alike, set its "
            "`analysis.cell_weights` to none."
        )


def doubt_early_ends(name: str, durations: Sequence[float]) -> None:
    """`durations` are of the runs that count as results."""
    spans = np.array(durations)
    usual = np.median(spans) if spans.size else 0
    is_short = spans < (1 - _SLIGHT) * usual
    if is_short.any() and np.mean(np.abs(spans - usual) <= _SLIGHT * usual) >= _MOST_RUNS:
        doubt(
            f"The history of {name!r} is shorter than the usual {usual:g} in "
            f"{counted(int(is_short.sum()), 'run')}, and is reduced as it is. If a run that stops early has "
            "failed, give the output a `grid` up to the usual end."
        )
