"""The aim of lowering the emulators' squared error over the inputs' distributions."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.stats import qmc

from gasp.analysis.adaptive.batch import Acquisition
from gasp.analysis.adaptive.local_error import variance_factors
from gasp.analysis.adaptive.repeats import evidence_of_noise
from gasp.analysis.adaptive.targets import Targets, choose_targets
from gasp.analysis.adaptive.variance_reduction import VarianceReduction
from gasp.analysis.space import Space
from gasp.core.arrays import Array, Mask, slices
from gasp.emulator.data.coding import Points
from gasp.emulator.fitted_model import FittedModel

_NODES = 1024
# No candidate lies further out in a tail, or nearer the end of a range, than this probability.
_TAIL = 1e-3
_COVARIANCES_AT_ONCE = 2**22
_MOST_EXCHANGED, _SWEEPS = 40, 2
_LEAST_GAIN = 1e-6  # of the first run's; an exchange cannot tell smaller gains apart


class LeastError(Acquisition):
    def __init__(
        self, models: list[FittedModel], cell_weights: list[Any], lead: FittedModel, space: Space, seed: int
    ) -> None:
        """Points are in the terms of the `lead` model."""
        self._lead, self._space, self._nodes = lead, space, space.sample(_NODES, seed)
        chosen = choose_targets(models, cell_weights, [one.like(lead, self._nodes[:256]) for one in models])
        self._wanted = [(model, own) for model, own in zip(models, chosen, strict=True) if len(own.weights)]
        self.noise = evidence_of_noise(self._wanted)

    def candidates(self, count: int, rng: np.random.Generator) -> Array:
        """Half are pushed outwards, where an emulator has neighbours on one side only and errs most."""
        unit = qmc.Sobol(len(self._space), rng=rng).random(count)
        unit[::2] = (1 - np.cos(np.pi * unit[::2])) / 2
        return np.unique(self._space.at(np.clip(unit, _TAIL, 1 - _TAIL)), axis=0)

    def begin(self, pool: Array, are_safe: Callable[[Array], Mask], runs: int) -> None:
        counts = are_safe(self._nodes)
        self._cells = [
            cell
            for model, own in self._wanted
            for cell in _reductions(
                model, own, model.like(self._lead, pool), model.like(self._lead, self._nodes), counts
            )
        ]
        self._before = [cell.for_exchange() for cell in self._cells] if 1 < runs <= _MOST_EXCHANGED else []

    def scores(self) -> Array:
        return np.sum([cell.gains() for cell in self._cells], axis=0)

    def add_run(self, point: int) -> None:
        for cell in self._cells:
            cell.add_run(point)

    def is_noise_dominant(self) -> Mask:
        return np.any([cell.is_noise_dominant() for cell in self._cells], axis=0)

    def exchanged(self, picks: list[int], is_new: Mask) -> list[int]:
        """Early picks knew nothing of later ones, so each new point is chosen again given all the others."""
        if not self._before or len(picks) < 2:
            return picks
        least = _LEAST_GAIN * max(one.greatest_gain for one in self._before)
        for at in list(range(len(picks))) * _SWEEPS:
            others = picks[:at] + picks[at + 1 :]
            if is_new[picks[at]] and picks[at] not in others:
                total = np.where(is_new, np.sum([one.after(others) for one in self._before], axis=0), -1)
                total[others] = -1
                if total[picks[at]] > least:
                    picks[at] = int(total.argmax())
        return picks


def _reductions(
    model: FittedModel, targets: Targets, pool: Points, nodes: Points, counts: Mask
) -> Iterator[VarianceReduction]:
    """One for each cell. Only the nodes that `counts` marks are worth learning about."""

    def covariance(right: Points) -> Array:
        cells, there = len(targets.weights), model.distribution(right, targets.block)
        result = np.empty((cells, len(pool), len(right)))
        for rows in slices(len(pool), _COVARIANCES_AT_ONCE // (cells * len(right))):
            result[:, rows] = np.moveaxis(
                model.distribution(pool[rows], targets.block).covariance(there), -1, 0
            )
        return result

    weights = variance_factors(model, targets.block, nodes) * targets.weights * counts[:, None]
    noise = model.noise_variance(pool, targets.block)
    for to_nodes, among, weight, own in zip(
        covariance(nodes), covariance(pool), weights.T, noise.T, strict=True
    ):
        to_nodes *= np.sqrt(weight)
        yield VarianceReduction(to_nodes, among, own)
