"""Shapley effects of the emulator's mean by quasi-Monte Carlo, cell by cell."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from gasp.analysis.sensitivity.fanova import latent_outputs, loadings_on
from gasp.analysis.shapley.coalitions import Coalitions, changes
from gasp.analysis.space import Space
from gasp.core.arrays import Array, Index, slices
from gasp.core.linalg import product
from gasp.design.joint.distribution import Joint
from gasp.emulator.data.coding import Points
from gasp.emulator.fitted_model import FittedModel

TARGET_ERROR = 5e-4
SCRAMBLES = 8  # independent sequences, whose scatter is the standard error
_FIRST_POINTS = 128  # from each sequence
_MAX_POINTS = 2**15
_BATCH = 2**15  # predictions at once
# Work is counted, not timed, so that a result is the same on any machine. A unit is about a nanosecond.
WORK = 5e9
# That is at this error. The work allowed goes with the error's square, up to so many times as much.
_USUAL_ERROR, _PERSISTENCE = 2.2e-3, 4
_MAX_FORM_ENTRIES = 2**23


@dataclass(frozen=True)
class Estimate:
    """`variances` has the rows of `Coalitions.coefficients`; `errors` are of the pooled shares."""

    variances: Array
    errors: Array


def sampled_shapley(
    model: FittedModel, space: Space, coalitions: Coalitions, weights: Array, seed: int
) -> Estimate:
    """Doubles the sample until the standard error meets the target, or the work is too great."""
    p, rows = len(space), len(coalitions.coefficients)
    tally = _LatentTally if _has_few_latent_outputs(model, rows) else _CellTally
    sums = tally(model, coalitions.coefficients, weights)
    work = SCRAMBLES * work_per_point(model, space, coalitions, sums.columns)
    rngs = [np.random.default_rng([seed, s]) for s in range(SCRAMBLES)]
    sequences = [qmc.Sobol(3 * p, rng=rng) for rng in rngs]
    # This keeps ten inputs to about ten seconds. More inputs need more work for the same error.
    persistence = _PERSISTENCE if coalitions.has_every_subset else np.clip(p / 7.5, 1, _PERSISTENCE)
    pooled, count = np.zeros((SCRAMBLES, rows)), 0
    while True:
        more = max(count, _FIRST_POINTS)
        for s, (sequence, rng) in enumerate(zip(sequences, rngs, strict=True)):
            unit = sequence.random(more)
            for part in slices(more, max(16, _BATCH // coalitions.count)):
                values, terms = coalition_points(space, space.joint, coalitions, unit[part], rng)
                pooled[s] += sums.add(model.at(values), terms)
        count += more
        shares = pooled[:, 1:] / np.maximum(pooled[:, :1], 1e-300)
        errors = shares.std(axis=0, ddof=1) / np.sqrt(SCRAMBLES)
        allowed = WORK * min((errors[:p].max() / _USUAL_ERROR) ** 2, persistence)
        is_precise = errors.max() < TARGET_ERROR and count > _FIRST_POINTS
        if is_precise or 2 * count * work > allowed or count >= _MAX_POINTS:
            return Estimate(sums.by_cell() / (count * SCRAMBLES), errors)


def coalition_points(
    space: Space, joint: Joint, coalitions: Coalitions, unit: Array, rng: np.random.Generator
) -> tuple[Array, Index]:
    """Rows that run over coalitions and then points, and the terms. `unit` has three columns an input."""
    own, other, order = np.hsplit(unit, 3)
    held, terms = coalitions.held(order)
    values = joint.redrawn(joint.draw(own, rng), held, other, rng)
    return space.from_joint(values).reshape(-1, len(space)), terms


def work_per_point(model: FittedModel, space: Space, coalitions: Coalitions, columns: int) -> float:
    sites = sum(model.prediction_costs)
    predicting = sites * (3 + len(space) / 2 + columns / 10) + 30 * (len(space) + columns)
    drawing = sum(
        70 * cluster.effort * min(2 ** min(len(cluster.names), 20), coalitions.count)
        for cluster in space.joint.clusters
    )
    return coalitions.count * predicting + drawing


def _has_few_latent_outputs(model: FittedModel, rows: int) -> bool:
    runs, is_linear = len(model.points), not (model.is_transformed or model.is_per_cell)
    return is_linear and len(model.outputs.active) > 2 * runs and rows * runs**2 < _MAX_FORM_ENTRIES


class _CellTally:
    def __init__(self, model: FittedModel, coefficients: Array, weights: Array) -> None:
        self._model, self._coefficients, self._weights = model, coefficients, weights
        self.columns = len(weights)
        self._sums = np.zeros((len(coefficients), len(weights)))

    def add(self, points: Points, terms: Index) -> Array:
        """Returns what these points add to the sums over all cells."""
        pooled = np.zeros(len(self._sums))
        for block in self._model.outputs.blocks(rows=terms.size):
            means = self._model.mean(points, block).reshape(-1, terms.shape[1], len(block.columns))
            change = changes(means, terms)
            own = product(self._coefficients, np.einsum("tnk,tnk->tk", change, change))
            self._sums[:, block.columns] += own
            pooled += np.einsum("qk,k->q", own, self._weights[block.columns])
        return pooled

    def by_cell(self) -> Array:
        return self._sums


class _LatentTally:
    """Every cell is linear in a few latent outputs, so their covariances serve a field of any size."""

    def __init__(self, model: FittedModel, coefficients: Array, weights: Array) -> None:
        self._model, self._coefficients, self._latent = model, coefficients, latent_outputs(model)
        self.columns = len(self._latent.columns)
        self._metric = sum(product(own * weights[cells], own.T) for cells, own in self._loadings())
        self._forms = np.zeros((len(coefficients), self.columns**2))

    def _loadings(self) -> Iterator[tuple[Index, Array]]:
        return ((block.columns, loadings_on(self._latent, block)) for block in self._model.outputs.blocks())

    def add(self, points: Points, terms: Index) -> Array:
        means = self._model.mean(points, self._latent).reshape(-1, terms.shape[1], self.columns)
        squares = np.array([product(change.T, change).ravel() for change in changes(means, terms)])
        own = product(self._coefficients, squares)
        self._forms += own
        return np.einsum("qf,f->q", own, np.ravel(self._metric))

    def by_cell(self) -> Array:
        forms = self._forms.reshape(-1, self.columns, self.columns)
        return np.hstack(
            [
                [np.einsum("ak,ak->k", product(form, own), own) for form in forms]
                for _, own in self._loadings()
            ]
        )
