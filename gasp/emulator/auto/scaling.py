"""The factor that makes a model's intervals as wide as its errors."""

from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array
from gasp.emulator.auto import tuning
from gasp.emulator.tree.values import Moments

LEVEL = np.array([0.95])


@dataclass(frozen=True)
class Caution:
    """What the design calls for, whatever the errors are."""

    least: float = tuning.LEAST_FACTOR  # intervals shrink to no less than this share of their own
    scarcity: float = 1.0  # and are this much wider again, for too few runs to each input


def width_ratios(y: Array, left_out: Moments) -> Array:
    """Each error over its interval's reach on that side."""
    errors = y - left_out.mean
    widths = np.where(errors < 0, left_out.below[0], left_out.above[0])
    return np.abs(errors) / np.maximum(widths, np.abs(errors) / tuning.MAX_RATIO + 1e-300)


def interval_factor(
    y: Array, left_out: Moments, probed: Moments, fold_means: Array, caution: Caution
) -> float:
    """From the errors at the runs left out and, where those are few, from how far refitting moves the model.

    A fit that leans on its runs has a small variance of its own, but its folds disagree at new points.
    """
    if len(y) < 2:
        return 1.0
    ratios, z = width_ratios(y, left_out), left_out.z.item()
    factor = float(np.quantile(ratios, min(1.0, LEVEL[0] * (1 + 1 / len(y)))))
    own_sd = (probed.below[0] + probed.above[0]).mean(axis=0) / (2 * z) + 1e-300
    if np.ptp(fold_means, axis=0).any():
        size = np.sqrt(np.pi / 2) * z * ratios.mean()  # 1 if the errors are normal with the stated sd
        scatter = np.mean([np.abs(one - probed.mean).mean(axis=0) / own_sd for one in fold_means])
        rule = (
            tuning.FACTOR_BASE
            * size**tuning.ERROR_POWER
            * (tuning.SCATTER_FLOOR + scatter) ** tuning.SCATTER_POWER
        )
        trust = len(y) ** 2 / (len(y) ** 2 + tuning.QUANTILE_RUNS**2)
        factor = factor**trust * rule ** (1 - trust)
    widest = max(tuning.WIDEST_SD * float(np.median(y.std(axis=0) / own_sd)), 1.0)
    return max(min(factor * caution.scarcity, widest), caution.least)
