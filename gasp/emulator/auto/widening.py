"""The factor that makes a model's intervals as wide as its errors. Every analysis inherits it."""

from collections.abc import Iterable

import numpy as np

from gasp.core.arrays import Array
from gasp.emulator.auto import tuning
from gasp.emulator.auto.cross_validation import CrossValidation
from gasp.emulator.auto.sweeps import redundancy, sweeps
from gasp.emulator.data.coding import Coding
from gasp.emulator.data.geometry import is_gridded
from gasp.emulator.tree.distribution import LEVEL, Moments, normal_quantiles
from gasp.emulator.tree.expected_error import between_levels
from gasp.emulator.tree.parts import Part


def widening_factor(
    y: Array, left_out: Moments, probed: Moments, fold_means: Iterable[Array], inputs: int
) -> float:
    """From the errors at the runs left out and, where those are few, from how far refitting moves the model.

    A fit that leans on its runs has a small variance of its own, but its folds disagree at new points.
    """
    ratios, z = _width_ratios(y, left_out), normal_quantiles(LEVEL).item()
    if len(y) < 2 or not ratios.any():
        return 1.0
    quantile = np.quantile(ratios, min(1.0, LEVEL[0] * (1 + 1 / len(y))))
    own_sd = (probed.below[0] + probed.above[0]).mean(axis=0) / (2 * z) + 1e-300
    size = np.sqrt(np.pi / 2) * z * ratios.mean()  # 1 if the errors are normal with the stated sd
    scatter = np.mean([np.abs(one - probed.mean).mean(axis=0) / own_sd for one in fold_means])
    trust = len(y) ** 2 / (len(y) ** 2 + tuning.QUANTILE_RUNS**2)
    for_few_runs = np.sqrt(size) * np.cbrt(1 + tuning.SCATTER_WEIGHT * scatter * inputs / len(y))
    return float(quantile**trust * for_few_runs ** (1 - trust))


def least_factor(part: Part, coding: Coding, check: CrossValidation) -> float:
    """What no single run that is left out can show: the doubt about a cliff, and errors between levels."""
    points, leaves = check.points, list(part.leaves())
    least = float(all(map(is_gridded, points.values.T)) or any(leaf.cliff for leaf in leaves))
    runs = min((leaf.subset for leaf in leaves if leaf.subset is not None), key=len, default=check.runs)
    for name, level_of_run, inner in sweeps(coding, points, runs):
        column = coding.names.index(name)
        if (np.diff(np.unique(points.values[:, column])) != 1).any():  # or nothing lies between them
            left_out, between, error = between_levels(part, points, check.block, column, level_of_run, inner)
            on_a_level = np.quantile(_width_ratios(check.block.values[inner], left_out), LEVEL[0])
            # Redundant sites shrink the variance, but the jitter that absorbs them makes up for much of that.
            lost = np.cbrt(max(map(redundancy, leaves)))
            least = max(least, on_a_level, lost, error / np.sqrt((between.sd**2).mean() + 1e-300))
    return least


def _width_ratios(y: Array, left_out: Moments) -> Array:
    """Each error over its interval's reach on that side. A run that is predicted on its limit has neither."""
    errors = y - left_out.mean
    widths = np.where(errors < 0, left_out.below[0], left_out.above[0])
    ratios = np.abs(errors) / np.maximum(widths, np.abs(errors) / tuning.MOST_WIDTHS + 1e-300)
    return ratios[errors != 0] if errors.any() else ratios
