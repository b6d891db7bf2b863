"""Mixing the contenders by their cross-validated errors, and scaling the mixture's intervals.

Each fold is mixed and scaled by the other folds' errors alone, so the error and the coverage that
cross-validation then reports come from runs that had no say.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from gasp.core.arrays import Array, Index, Mask
from gasp.emulator.auto import tuning
from gasp.emulator.auto.scaling import Caution, interval_factor
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.folds import Folds, error_factor, in_run_order
from gasp.emulator.tree.parts import Average, Inflated, Part, Transformed
from gasp.emulator.tree.values import Moments


@dataclass(frozen=True)
class CrossValidated:
    """A part and its refitted folds, with what they predict for the runs left out and at probe points."""

    part: Part
    folds: Folds
    left_out: Moments
    probed: Moments
    fold_means: Array  # fold, probe, cell
    greatest_weight: float = 1.0

    def left_out_nrmse(self, y: Array) -> float:
        return float(np.sqrt(((self.left_out.mean - y) ** 2).mean() / y.var(axis=0).mean()))

    def nrmse(self, y: Array) -> float:
        """As expected at new points."""
        return self.left_out_nrmse(y) * error_factor(
            self.part, y, self.left_out, self.probed, self.fold_means
        )


@dataclass(frozen=True)
class _Stack:
    """A mixture of some of the contenders, scaled and then put through `outer`.

    With a `limit`, each is instead scaled and stopped before mixing, since they differ most beyond it.
    """

    kept: Index
    weights: Array
    factors: Array  # one for each contender if there is a limit, or else one for the mixture
    limit: Transform | None
    outer: Transform | None

    def of_parts(self, parts: Sequence[Part]) -> Part:
        members = [parts[m] for m in self.kept]
        if self.limit:
            members = [Transformed(Inflated(parts[m], self.factors[m]), self.limit) for m in self.kept]
        mixed = Average(tuple(members), self.weights) if len(members) > 1 else members[0]
        mixed = mixed if self.limit else Inflated(mixed, self.factors.item())
        return Transformed(mixed, self.outer) if self.outer else mixed

    def of_means(self, means: Sequence[Array]) -> Array:
        stopped = [self.limit.inverse(means[m]) if self.limit else means[m] for m in self.kept]
        mixed = np.einsum("m,m...->...", self.weights, stopped)
        return self.outer.expected(mixed) if self.outer else mixed

    def of_moments(self, moments: Sequence[Moments]) -> Moments:
        members = [moments[m] for m in self.kept]
        if self.limit:
            members = [moments[m].inflate(self.factors[m]).invert(self.limit) for m in self.kept]
        mixed = Moments.mix(members, self.weights)
        mixed = mixed if self.limit else mixed.inflate(self.factors.item())
        return mixed.invert(self.outer) if self.outer else mixed


def stacked(
    contenders: list[CrossValidated],
    y: Array,
    scale: Array | float,
    limit: Transform | None,
    caution: Caution,
) -> CrossValidated:
    """Errors count in units of `scale`."""
    of_run, folds = contenders[0].folds.of_run, np.arange(len(contenders[0].folds.trees))

    def stack_without(fold: int) -> _Stack:
        seen = [replace(one, left_out=one.left_out.of(of_run != fold)) for one in contenders]
        return _stack(seen, folds[folds != fold], y[of_run != fold], scale, limit, caution)

    whole, by_fold = stack_without(-1), [stack_without(fold) for fold in folds.tolist()]
    trees = [stack.of_parts([one.folds.trees[f] for one in contenders]) for f, stack in enumerate(by_fold)]
    pieces = [
        s.of_moments([one.left_out.of(of_run == f) for one in contenders]) for f, s in enumerate(by_fold)
    ]
    return CrossValidated(
        whole.of_parts([one.part for one in contenders]),
        Folds(of_run, tuple(trees)),
        in_run_order(pieces, of_run),
        whole.of_moments([one.probed for one in contenders]),
        np.array([s.of_means([one.fold_means[f] for one in contenders]) for f, s in enumerate(by_fold)]),
    )


def stacking_weights(errors: Array, runs: int) -> tuple[Index, Array]:
    """The columns to mix for the least error, and their weights (Breiman 1996)."""
    squares = (errors**2).sum(axis=0) + 1e-300
    # A few misses at a cliff decide the squares, and would let a model that is wrong everywhere join in.
    typical = np.quantile(np.abs(errors), 0.7, axis=0)
    close = squares < tuning.CLOSE_ERROR**2 * squares.min()
    columns = np.flatnonzero(typical <= tuning.OUTCLASSED_ERROR * typical[close].min())
    errors, squares = errors[:, columns], squares[columns]
    # Minimising |errors·w|² + (1 − Σw)² over w ≥ 0 gives a multiple of the best weights that sum to one.
    ridge = np.diag(np.sqrt(tuning.STACKING_RIDGE / runs * squares))
    system = np.vstack([errors, ridge]) / np.sqrt(squares.min())
    weights = nnls(np.vstack([system, np.ones(len(squares))]), np.append(np.zeros(len(system)), 1))[0]
    kept = np.flatnonzero(weights >= tuning.LEAST_STACKED_WEIGHT * weights.sum())
    return columns[kept], weights[kept] / weights[kept].sum()


def _stack(
    contenders: list[CrossValidated],
    folds: Index,
    y: Array,
    scale: Array | float,
    limit: Transform | None,
    caution: Caution,
) -> _Stack:
    outer, limit = limit, limit if limit and limit.kind == "limit" else None
    means = [one.left_out.mean if limit is None else limit.inverse(one.left_out.mean) for one in contenders]
    kept, weights = stacking_weights(
        np.column_stack([((mean - y) / scale).ravel() for mean in means]), len(y)
    )
    weights = _capped(
        np.bincount(kept, weights, len(contenders)).astype(float),
        contenders,
        [(((mean - y) / scale) ** 2).sum() for mean in means],
    )
    kept, weights = np.flatnonzero(weights), weights[weights > 0]
    if limit is None:
        left_out, probed = (
            Moments.mix([getattr(contenders[m], name) for m in kept], weights)
            for name in ("left_out", "probed")
        )
        # One fold at a time, since a field's are large.
        fold_means = np.empty((len(folds), *probed.mean.shape))
        for mixed, fold in zip(fold_means, folds, strict=True):
            np.einsum("m,m...->...", weights, [contenders[m].fold_means[fold] for m in kept], out=mixed)
        factors = [interval_factor(y, left_out, probed, fold_means, caution)]
        outer = _sharpest(outer, left_out.mean, y) if outer else None
    else:
        # A run on the limit that is predicted beyond it is no error, and says nothing of the intervals.
        telling: list[Mask] = [(mean != y)[:, 0] for mean in means]
        factors = [
            interval_factor(y[rows], one.left_out.of(rows), one.probed, one.fold_means[folds], caution)
            for one, rows in zip(contenders, telling, strict=True)
        ]
    return _Stack(kept, weights, np.array(factors), limit, outer)


def _capped(weights: Array, contenders: list[CrossValidated], squares: list[float]) -> Array:
    """Contenders with the same greatest weight share it. The rest goes to the best that has none."""
    greatest = np.array([one.greatest_weight for one in contenders])
    for cap in np.unique(greatest[greatest < 1]):
        if (total := weights[greatest == cap].sum()) > cap:
            weights[greatest == cap] *= cap / total
            weights[np.where(greatest == 1, squares, np.inf).argmin()] += total - cap
    return weights


def _sharpest(binary: Transform, left_out: Array, y: Array) -> Transform:
    """With the noise that turns predictions into the chances with the least squared error (Platt 1999)."""
    trials = [replace(binary, noise=float(sd * binary.width) ** 2) for sd in np.geomspace(0.1, 1, 12)]
    return min(trials, key=lambda trial: ((trial.expected(left_out) - y) ** 2).sum())
