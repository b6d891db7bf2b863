"""Mixing the candidates by their cross-validated errors, and widening the mixture's intervals.

Each fold is mixed and widened by the other folds' errors alone, so the error and the coverage that
cross-validation then reports come from runs that had no say.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from gasp.core.arrays import Array, Index, Mask
from gasp.emulator.auto import tuning
from gasp.emulator.auto.cross_validation import Candidate, CrossValidation, Tabulated
from gasp.emulator.auto.widening import least_factor, widening_factor
from gasp.emulator.data.coding import Coding
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.combinations import Mapped, Mixture, Scaled
from gasp.emulator.tree.distribution import LEVEL, Distribution, StudentT
from gasp.emulator.tree.folds import Folds
from gasp.emulator.tree.parts import Average, Part, Transformed, Widened


@dataclass(frozen=True)
class _Stack:
    kept: Index
    weights: Array
    factor: float = 1.0
    limit: Transform | None = None

    def part(self, parts: Sequence[Part]) -> Part:
        members = tuple(parts[m] for m in self.kept)
        widened = Widened(Average(members, self.weights) if len(members) > 1 else members[0], self.factor)
        return Transformed(widened, self.limit) if self.limit else widened

    def distribution(self, each: Sequence[Distribution]) -> Distribution:
        widened = Scaled(Mixture([each[m] for m in self.kept], self.weights), self.factor)
        return Mapped(widened, self.limit) if self.limit else widened


def stacked(
    candidates: list[Candidate], check: CrossValidation, limit: Transform | None, coding: Coding
) -> Candidate:
    of_run, folds = candidates[0].folds.of_run, np.arange(len(candidates[0].folds.trees))
    of_checked, errors = of_run[check.runs], np.array([check.errors(one.left_out) for one in candidates])

    products = np.einsum("arc,brc->rab", errors, errors)
    is_doubtful = np.array([one.is_doubtful for one in candidates])

    least = least_factor(
        _Stack(*_hedged_weights(products, is_doubtful)).part([one.part for one in candidates]), coding, check
    )

    def stack_without(fold: int) -> _Stack:
        seen = of_checked != fold
        stack = _Stack(*_hedged_weights(products[seen], is_doubtful))
        left_out = stack.distribution([one.left_out[seen] for one in candidates]).moments(LEVEL, True)
        probed = stack.distribution([one.probed for one in candidates]).moments(LEVEL, False)
        fold_means = (fold_mean(stack, other) for other in folds[folds != fold])
        factor = max(
            widening_factor(check.y[seen], left_out, probed, fold_means, check.points.values.shape[1]), least
        )
        is_binary = limit and limit.kind == "binary"
        return replace(
            stack,
            factor=factor,
            limit=_sharpest(limit, left_out.mean, check.y[seen]) if limit and is_binary else limit,
        )

    def fold_mean(stack: _Stack, fold: int) -> Array:
        return stack.distribution([StudentT(one.fold_means[fold]) for one in candidates]).mean

    whole, by_fold = stack_without(-1), [stack_without(fold) for fold in folds.tolist()]
    trees = [stack.part([one.folds.trees[f] for one in candidates]) for f, stack in enumerate(by_fold)]
    pieces = [
        Tabulated.of(stack.distribution([one.left_out[of_checked == f] for one in candidates]))
        for f, stack in enumerate(by_fold)
    ]
    return Candidate(
        whole.part([one.part for one in candidates]),
        Folds(of_run, tuple(trees)),
        Tabulated.in_run_order(pieces, of_checked),
        Tabulated.of(whole.distribution([one.probed for one in candidates])),
        np.array([fold_mean(stack, f) for f, stack in enumerate(by_fold)]),
    )


def stacking_weights(products: Array) -> Array:
    """The weights for the least Huber loss, from the products of the candidates' errors in each run.

    Under squared loss (Breiman 1996), a few misses at a cliff would let in a model that is wrong everywhere.
    """
    emphasis, weights = np.ones(len(products)), np.zeros(products.shape[1])
    for _ in range(tuning.MAX_ITERATIONS):  # iteratively reweighted least squares
        gram = np.einsum("r,rab->ab", emphasis, products)
        sizes = np.sqrt(gram.diagonal() + 1e-300)
        ridge = np.eye(len(gram)) * tuning.STACKING_RIDGE / len(products)
        root = np.linalg.cholesky(gram / np.outer(sizes, sizes) + ridge).T * sizes / sizes.min()
        # Minimising |root·w|² + (1 − Σw)² over w ≥ 0 gives a multiple of the best weights that sum to one.
        found = nnls(np.vstack([root, np.ones(len(gram))]), np.append(np.zeros(len(gram)), 1))[0]
        found /= found.sum()
        errors = np.sqrt(np.abs(np.einsum("a,rab,b->r", found, products, found)))
        if np.abs(found - weights).max() < tuning.LEAST_WEIGHT**3 or not errors.any():
            break
        usual = np.median(errors[errors > 0])
        emphasis, weights = usual / np.maximum(errors, usual), found
    return found


def _hedged_weights(products: Array, is_doubtful: Mask) -> tuple[Index, Array]:
    """The candidates to mix and their weights, at even odds that the doubtful ones are artefacts."""
    weights = stacking_weights(products)
    if weights[is_doubtful].sum() > weights[~is_doubtful].sum():
        weights[~is_doubtful] += stacking_weights(products[:, ~is_doubtful][..., ~is_doubtful])
    kept = np.flatnonzero(weights >= min(tuning.LEAST_WEIGHT * weights.sum(), weights.max()))
    return kept, weights[kept] / weights[kept].sum()


def _sharpest(binary: Transform, left_out: Array, y: Array) -> Transform:
    """With the noise that turns predictions into the chances with the least squared error (Platt 1999)."""
    trials = [replace(binary, noise=float(sd * binary.width) ** 2) for sd in np.geomspace(0.1, 1, 12)]
    return min(trials, key=lambda trial: ((trial.expected(left_out) - y) ** 2).sum())
