"""Cross-validating contenders for `auto`, mixing them, and calibrating their intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import nnls

from gasp.core.arrays import Array
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.folds import Folds
from gasp.emulator.tree.parts import Average, Part, Stretched, Transformed
from gasp.emulator.tree.values import Moments

LEVEL = np.array([0.95])
_LEAST_WEIGHT = 0.1
_STACKING_RIDGE = 0.15
_LEAST_FACTOR = 0.5
_MAX_RATIO = 50.0
_OVERFIT_POWER = 0.15


@dataclass(frozen=True)
class Tested:
    """A part, its refitted folds, and what those predict for the runs left out."""

    part: Part
    folds: Folds | None
    left_out: Moments

    def nrmse(self, y: Array) -> float:
        return float(np.sqrt(((self.left_out.mean - y) ** 2).mean() / y.var(axis=0).mean()))

    def calibrated(self, y: Array) -> "Tested":
        factor = _calibration(self.left_out, y)
        return self._wrapped(partial(Stretched, factor=factor), self.left_out.stretch(factor))

    def limited(self, y: Array, limit: Transform) -> "Tested":
        """Calibrated, and stopped at the limit. A run on it that is predicted beyond it is no error."""
        predicted = limit.inverse(self.left_out.mean)
        factor = _calibration(self.left_out, np.where(predicted == y, np.nan, y))
        return self._wrapped(partial(Stretched, factor=factor), self.left_out.stretch(factor)).stopped_at(
            limit
        )

    def stopped_at(self, limit: Transform) -> "Tested":
        return self._wrapped(partial(Transformed, transform=limit), self.left_out.invert(limit))

    def _wrapped(self, wrap: Callable[[Part], Part], left_out: Moments) -> "Tested":
        folds = self.folds and Folds(self.folds.of_run, tuple(map(wrap, self.folds.trees)))
        return Tested(wrap(self.part), folds, left_out)


def stacked(results: list[Tested], y: Array, scale: Array | float) -> Tested:
    """The mixture with the least cross-validated error (Breiman 1996), each output in units of `scale`."""
    errors = np.column_stack([((result.left_out.mean - y) / scale).ravel() for result in results])
    squares = (errors**2).sum(axis=0) + 1e-300
    # Minimising |errors·w|² + (1 − Σw)² over w ≥ 0 gives a multiple of the best weights that sum to one.
    # The ridge pulls them towards inverse-variance weights, since few runs estimate them poorly.
    system = np.vstack([errors, np.diag(np.sqrt(_STACKING_RIDGE * squares))]) / np.sqrt(squares.min())
    weights = nnls(np.vstack([system, np.ones(len(results))]), np.append(np.zeros(len(system)), 1))[0]
    kept = np.flatnonzero(weights >= _LEAST_WEIGHT * weights.sum())
    results, weights = [results[m] for m in kept], weights[kept] / weights[kept].sum()
    if len(results) == 1:
        return results[0]
    folds = next((result.folds for result in results if result.folds), None)
    if folds:
        trees = zip(
            *(r.folds.trees if r.folds else [r.part] * len(folds.trees) for r in results), strict=True
        )
        folds = Folds(folds.of_run, tuple(Average(parts, weights) for parts in trees))
    average = Average(tuple(result.part for result in results), weights)
    return Tested(average, folds, Moments.mix([result.left_out for result in results], weights))


def _calibration(left_out: Moments, y: Array) -> float:
    """The factor that makes 95% intervals fit the cross-validated errors. NaN in `y` is passed over."""
    errors = y - left_out.mean
    widths = np.where(errors < 0, left_out.below[0], left_out.above[0])
    ratios = (np.abs(errors) / np.maximum(widths, np.abs(errors) / _MAX_RATIO + 1e-300))[
        ~np.isnan(y).any(axis=1)
    ]
    if not len(ratios):
        return 1.0
    # The quantile is what coverage needs, but few runs make it erratic; the spread is steadier.
    quantile = np.quantile(ratios, min(1.0, LEVEL[0] * (1 + 1 / len(ratios))))
    spread = np.sqrt(np.mean(ratios**2, axis=0)).mean() * left_out.z.item()
    factor = max(quantile, spread, _LEAST_FACTOR)
    # It is itself an estimate, so it is raised as Student's t raises a normal quantile. A large one means
    # that the fit leans on its runs, and such fits do worse still on new points than on their folds.
    return float(factor * max(factor, 1) ** _OVERFIT_POWER * (1 + 3 / len(ratios)))
