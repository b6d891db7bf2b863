"""Partial variances by quasi-Monte Carlo on the emulator, with SALib's estimators (Saltelli et al. 2010)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from gasp.analysis.sensitivity.separable import coefficients, factors, is_separable, quadrature
from gasp.analysis.sensitivity.variances import Variances
from gasp.analysis.space import Space
from gasp.analysis.tails import has_long_tail
from gasp.core.arrays import Array, Index, slices
from gasp.core.linalg import product
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.distribution import StudentT
from gasp.emulator.tree.prediction import Prediction
from gasp.emulator.tree.process import Process

TARGET_ERROR = 3e-4
_SCRAMBLES = 4  # independent sequences, whose scatter is the standard error
_BATCH = 256
_MAX_POINTS = 2**17  # from each sequence
_MAX_WORK = 6e8  # base points × inputs × (terms + cells)
_PATIENCE_WITH_MANY_RUNS = 7  # each prediction then costs more, and the runs deserve a finer answer
_AFRESH = 6  # a term of a kernel that is no product costs this many of one that is read from tables
_ENTRIES_IN_CACHE = 2**15


def pick_freeze(a: NDArray[Any], b: NDArray[Any], subsets: Sequence[Sequence[int]]) -> NDArray[Any]:
    """For each subset, the points `a` with those inputs taken from `b`."""
    return np.array([np.where(np.isin(np.arange(a.shape[1]), subset), b, a) for subset in subsets])


def sampled_variances(
    model: FittedModel, space: Space, groups: Sequence[Sequence[int]], weights: Array, seed: int
) -> Variances:
    """Doubles the sample until the indices' standard error meets the target, or the work is too great."""
    p, outputs = len(space), model.outputs
    terms = sum(leaf.terms * (1 if is_separable(leaf) else _AFRESH) for leaf in model.tree.leaves())
    work = _MAX_WORK * (_PATIENCE_WITH_MANY_RUNS if model.has_many_runs else 1)
    limit = min(_MAX_POINTS, work / (_SCRAMBLES * p * (terms + 4 * len(weights))))
    sequences = [qmc.Sobol(2 * p, rng=np.random.default_rng([seed, s])) for s in range(_SCRAMBLES)]
    sums = Variances.zeros(p, len(groups), len(weights))
    offsets, pooled = np.zeros(len(weights)), np.zeros((_SCRAMBLES, 1 + 2 * (p + len(groups))))
    scale = outputs.variance[outputs.active]
    grid, count = _Grid(model, space, groups), 0
    while True:
        more = max(count, _BATCH)
        halves = [
            [grid.nodes(half) for half in np.hsplit(sequence.random(more), 2)] for sequence in sequences
        ]
        for block in outputs.blocks(rows=_BATCH * 2 * (p + 1 + len(groups))):
            cells, cell_weights = block.columns, (weights * scale)[block.columns]
            centre = outputs.mean[outputs.active[cells]]
            for s, (a, b) in enumerate(halves):
                for rows in slices(more, _BATCH * max(1, 16 // len(cells))):
                    values = (grid.means(block, a[rows], b[rows]) - centre) / np.sqrt(scale[cells])
                    offset, batch = _estimate(values, grid.importance(a[rows], b[rows]), p, cell_weights)
                    size = rows.stop - rows.start
                    offsets[cells] += size * offset
                    sums.whole[cells] += size * batch.whole
                    sums.first[:, cells] += size * batch.first
                    sums.total[:, cells] += size * batch.total
                    sums.second += size * batch.second
                    pooled[s] += size * np.einsum(
                        "ik,k", np.vstack([batch.whole - offset**2, batch.first, batch.total]), cell_weights
                    )
        count += more
        indices = pooled[:, 1:] / np.maximum(pooled[:, :1], 1e-300)
        error = float(indices.std(axis=0, ddof=1).max() / np.sqrt(_SCRAMBLES))
        if (error < TARGET_ERROR and count > 2 * _BATCH) or 2 * count > limit:
            break
    count *= _SCRAMBLES
    whole = sums.whole / count - (offsets / count) ** 2
    return Variances(
        whole * scale, sums.first * scale / count, sums.total * scale / count, sums.second / count, error
    )


def _estimate(values: Array, importance: Array, p: int, weights: Array) -> tuple[Array, Variances]:
    """From (side, 1 + subsets, point, cell): the mean, and variances with the mean square as the whole."""
    from SALib.analyze.sobol import first_order, total_order

    mean = (values[:, 0] * importance).mean(axis=(0, 1))
    values *= np.sqrt(importance)  # each estimator is a mean of products of two values
    own, swapped = values[:, 0], values[:, 1:]
    variance = own.var(axis=(0, 1))
    first, total = np.zeros((2, *swapped.shape[1::2]))
    if np.ptp(own) > 1e-12:
        for side in (0, 1):
            for row, mixed in enumerate(swapped[side]):
                first[row] += first_order(own[side], mixed, own[1 - side]) * variance / 2
                total[row] += total_order(own[side], mixed, own[1 - side]) * variance / 2
    # Saltelli's (2002) second-order estimator, arranged so that an inert input contributes no noise.
    changes = ((swapped[:, :p] - own[:, None]) * np.sqrt(weights)).reshape(2, p, -1)
    second = product(changes[0], changes[1].T) / own.shape[1]
    second = (second + second.T) / 2 * (1 - np.eye(p))
    return mean, Variances((own**2).mean(axis=(0, 1)), first, total, second)


def _tail_boost(nodes: Array, weights: Array, share: float) -> Array:
    """This `share` of the draws goes where the variance of the input lies, or that of its reciprocal."""
    squares = [(own - weights @ own) ** 2 for own in ([nodes, 1 / nodes] if nodes.min() > 0 else [nodes])]
    return 1 - share + share * np.mean([own / (weights @ own) for own in squares], axis=0)


class _Grid:
    """The inputs' distributions as weights on their quadrature nodes.

    Sampling these nodes turns every factor of a product kernel into a row of a small table.
    """

    def __init__(self, model: FittedModel, space: Space, groups: Sequence[Sequence[int]]) -> None:
        self._model = model
        self._rules = [quadrature(space, m, list(model.tree.leaves())) for m in range(len(space))]
        long = [m for m in range(len(space)) if has_long_tail(*self._rules[m])]
        #: Each node's chance of being drawn, over its weight.
        self._boosts = {m: _tail_boost(*self._rules[m], share=min(3 / len(long), 1) / 2) for m in long}
        self._subsets = [[], *([m] for m in range(len(space))), *groups]
        self._tables: dict[Process, list[Array]] = {}

    def nodes(self, unit: Array) -> Index:
        """Points of the unit cube as positions among each input's nodes."""
        edges = (
            np.cumsum(weights * self._boosts.get(m, 1))[:-1] for m, (_, weights) in enumerate(self._rules)
        )
        return np.column_stack([np.searchsorted(edge, u) for edge, u in zip(edges, unit.T, strict=True)])

    def importance(self, a: Index, b: Index) -> Array:
        """A column with the weight of each pair of points."""
        boosts = [boost[a[:, m]] * boost[b[:, m]] for m, boost in self._boosts.items()]
        return 1 / np.prod([np.ones(len(a)), *boosts], axis=0)[:, None]

    def means(self, block: Block, a: Index, b: Index) -> Array:
        """(side, 1 + subsets, point, cell): at `a` and its mixtures with `b`, then the other way round."""

        def leaf(process: Process, y: Array) -> StudentT:
            out = np.empty((2, len(self._subsets), len(a), y.shape[1]))
            done = 1 + a.shape[1] if is_separable(process) else 0
            if done:
                self._from_tables(process, coefficients(process, y), a, b, out)
            for side, (own, other) in enumerate(((a, b), (b, a)) if done < len(self._subsets) else ()):
                mixed = pick_freeze(own, other, self._subsets[done:]).reshape(-1, a.shape[1])
                values = np.column_stack(
                    [nodes[at] for (nodes, _), at in zip(self._rules, mixed.T, strict=True)]
                )
                out[side, done:] = Prediction(process, self._model.at(values), y).mean.reshape(
                    -1, len(a), y.shape[1]
                )
            return StudentT(out)

        return self._model.tree.evaluate(leaf, block).mean

    def _from_tables(self, process: Process, weights: Array, a: Index, b: Index, out: Array) -> None:
        """The mixtures share all factors but one, so each costs a few products."""
        if process not in self._tables:
            self._tables[process] = [factors(process, m, nodes) for m, (nodes, _) in enumerate(self._rules)]
        tables, p = self._tables[process], a.shape[1]
        for rows in slices(len(a), max(4, _ENTRIES_IN_CACHE // (len(weights) * p))):
            own = [table[np.array([a[rows, m], b[rows, m]])] for m, table in enumerate(tables)]
            terms = np.empty((1 + p, *own[0].shape))
            terms[1] = 1.0
            for m in range(p):  # row 1 + m holds the factors before m, and row 0 ends with them all
                np.multiply(terms[1 + m], own[m], out=terms[(2 + m) % (1 + p)])
            after = np.ones_like(own[0])
            for m in reversed(range(p)):
                terms[1 + m] *= after
                terms[1 + m] *= own[m][::-1]
                after *= own[m]
            means = product(terms.reshape(-1, len(weights)), weights)
            out[:, : 1 + p, rows] = means.reshape(1 + p, 2, -1, weights.shape[1]).swapaxes(0, 1)
