"""Cross-validating contenders for `auto`, mixing them, and scaling their intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import nnls

from gasp.core.arrays import Array
from gasp.emulator.auto import tuning
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.folds import Folds
from gasp.emulator.tree.parts import Average, Inflated, Part, Transformed
from gasp.emulator.tree.values import Moments

LEVEL = np.array([0.95])


@dataclass(frozen=True)
class CrossValidated:
    """A part, its refitted folds, and what those predict for the runs left out."""

    part: Part
    folds: Folds | None
    left_out: Moments

    def nrmse(self, y: Array) -> float:
        return float(np.sqrt(((self.left_out.mean - y) ** 2).mean() / y.var(axis=0).mean()))

    def scaled(self, y: Array) -> "CrossValidated":
        factor = interval_factor(self.left_out, y)
        return self._wrapped(partial(Inflated, factor=factor), self.left_out.inflate(factor))

    def limited(self, y: Array, limit: Transform) -> "CrossValidated":
        """Scaled, and stopped at the limit. A run on it that is predicted beyond it is no error."""
        predicted = limit.inverse(self.left_out.mean)
        factor = interval_factor(self.left_out, np.where(predicted == y, np.nan, y))
        return self._wrapped(partial(Inflated, factor=factor), self.left_out.inflate(factor)).stopped_at(
            limit
        )

    def stopped_at(self, limit: Transform) -> "CrossValidated":
        return self._wrapped(partial(Transformed, transform=limit), self.left_out.invert(limit))

    def _wrapped(self, wrap: Callable[[Part], Part], left_out: Moments) -> "CrossValidated":
        folds = self.folds and Folds(self.folds.of_run, tuple(map(wrap, self.folds.trees)))
        return CrossValidated(wrap(self.part), folds, left_out)


def stacked(results: list[CrossValidated], y: Array, scale: Array | float) -> CrossValidated:
    """The mixture with the least cross-validated error (Breiman 1996), each output in units of `scale`."""
    errors = np.column_stack([((result.left_out.mean - y) / scale).ravel() for result in results])
    squares = (errors**2).sum(axis=0) + 1e-300
    # Minimising |errors·w|² + (1 − Σw)² over w ≥ 0 gives a multiple of the best weights that sum to one.
    # The ridge pulls them towards inverse-variance weights, since few runs estimate them poorly.
    system = np.vstack([errors, np.diag(np.sqrt(tuning.STACKING_RIDGE * squares))]) / np.sqrt(squares.min())
    weights = nnls(np.vstack([system, np.ones(len(results))]), np.append(np.zeros(len(system)), 1))[0]
    kept = np.flatnonzero(weights >= tuning.LEAST_STACKED_WEIGHT * weights.sum())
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
    return CrossValidated(average, folds, Moments.mix([result.left_out for result in results], weights))


def interval_factor(left_out: Moments, y: Array) -> float:
    """The factor that makes 95% intervals fit the cross-validated errors. NaN in `y` is passed over."""
    errors = y - left_out.mean
    widths = np.where(errors < 0, left_out.below[0], left_out.above[0])
    ratios = (np.abs(errors) / np.maximum(widths, np.abs(errors) / tuning.MAX_RATIO + 1e-300))[
        ~np.isnan(y).any(axis=1)
    ]
    if not len(ratios):
        return 1.0
    # The quantile is what coverage needs, but few runs make it erratic; the spread is steadier.
    quantile = np.quantile(ratios, min(1.0, LEVEL[0] * (1 + 1 / len(ratios))))
    spread = np.sqrt(np.mean(ratios**2, axis=0)).mean() * left_out.z.item()
    factor = max(quantile, spread, tuning.LEAST_FACTOR)
    # It is itself an estimate, so it is raised as Student's t raises a normal quantile. A large one means
    # that the fit leans on its runs, and such fits do worse still on new points than on their folds.
    return float(factor * max(factor, 1) ** tuning.OVERFIT_POWER * (1 + 3 / len(ratios)))
