"""How good an emulator is whose runs were chosen in batches.

Such runs lie where the emulator was least sure, so its errors there overstate those at the inputs' usual
values, in cross-validation too. What a batch does test, when predicted before it is run, is whether errors
are as large as the emulator says.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import bdtr

from gasp.analysis.space import Space
from gasp.analysis.verdict import Verdict, is_dependent
from gasp.emulator.fitted_model import LEVEL, FittedModel

_NODES, _CELLS = 1024, 64
# Intervals have failed if they hold this much less than their level, and so little has this chance.
_SHORTFALL, _CHANCE = 0.08, 0.03
_PREFIX = "batch_"


@dataclass(frozen=True)
class BatchTest:
    runs: int
    rmse: float
    coverage: float
    error_ratio: float  # the errors' root mean square, over that of the standard deviations stated for them

    @classmethod
    def of(cls, check: xr.Dataset) -> "BatchTest":
        """From `gasp.validate` of the batch, with an emulator that has not seen it."""
        errors = check["observed"] - check["mean"]
        stated = float((check["sd"] ** 2).where(errors.notnull()).sum())
        ratio = np.sqrt(float((errors**2).sum()) / max(stated, 1e-300))
        return cls(check.sizes["run"], float(check["rmse"]), float(check["coverage"]), min(float(ratio), 1e6))

    @classmethod
    def kept_in(cls, validation: xr.Dataset) -> "BatchTest | None":
        kept = {key.removeprefix(_PREFIX): value for key, value in validation.attrs.items() if _PREFIX in key}
        return cls(int(kept.pop("runs")), **{key: float(one) for key, one in kept.items()}) if kept else None

    @property
    def has_failed(self) -> bool:
        held, level = round(self.coverage * self.runs), LEVEL[0]
        return bool(self.coverage < level - _SHORTFALL and bdtr(held, self.runs, level) <= _CHANCE)


def with_batch_test(crossed: xr.Dataset, test: BatchTest, model: FittedModel, space: Space) -> xr.Dataset:
    """The cross-validation of `model`, with its errors moved towards what the batch implies.

    That is the error that the model states over the inputs' distributions, times the batch's ratio. It is
    believed outright where it is the larger, and otherwise averaged with cross-validation's in logarithms.
    Noise is as large at chosen runs as anywhere, so the error is not moved below it.
    """
    block = model.outputs.block(model.outputs.spread(_CELLS))
    with model.threads():
        nodes = model.at(space.sample(_NODES, seed=0))
        said, noise = model.moments(nodes, block), np.sqrt(model.noise_variance(nodes, block).mean())
    variance = (said.sd**2).mean()
    implied = test.error_ratio * np.sqrt(variance)
    # On the same cells, which may be a sample.
    errors = crossed["observed"] - crossed["mean"]
    left_out = np.sqrt(float((errors**2).mean())) * crossed.attrs["error_factor"]
    error = max(implied, np.sqrt(implied * left_out), min(noise, left_out))
    factor = float(error / left_out) if left_out else 1.0
    spread = said.mean.var(axis=0).mean() + variance
    excess = float(np.sqrt(max(block.values.var(axis=0).mean() / spread, 1))) if spread > 0 else 1.0
    scaled = {
        name: values.copy(data=factor * values.values)
        for name, values in crossed.items()
        if name in ("rmse", "nrmse", "rmse_map", "nrmse_map")
    }
    kept = {_PREFIX + key: value for key, value in vars(test).items()}
    return crossed.assign(scaled).assign_attrs(
        kept, error_factor=factor * crossed.attrs["error_factor"], excess_spread=excess
    )


def relative_error(validation: xr.Dataset) -> float:
    """NRMSE is over the runs' spread. Those at the ends of ranges, or on a peak, vary more than is usual."""
    return float(validation["nrmse"]) * float(validation.attrs.get("excess_spread", 1))


def index_error(indices: xr.Dataset, test: BatchTest | None) -> float:
    """The furthest that an index's interval reaches from it, and more if the batch showed larger errors."""
    names = [name for name in ("first", "total", "group_first", "group_total") if name in indices]
    names += ["shapley"] if is_dependent(indices) else []
    reaches = [
        abs(indices[f"{name}_{end}"] - indices[name]).values for name in names for end in ("lower", "upper")
    ]
    return float(np.concatenate(reaches).max()) * max(test.error_ratio if test else 1.0, 1.0)


def after_batch_test(verdict: Verdict, test: BatchTest | None) -> Verdict:
    if (
        test is None
        or not test.has_failed
        or verdict.quality == "poor"
        or "overconfident" in verdict.concerns
    ):
        return verdict
    return replace(verdict, concerns=(*verdict.concerns, "overconfident"))
