"""Outputs that sit exactly on a floor or a ceiling, as a depth does wherever the ground stays dry.

A smooth emulator scatters about such a limit, and would count half of the dry ground as wet. So whether a
run is on the limit is predicted on its own.
"""

import numpy as np

from gasp.analysis.space import Space
from gasp.core.arrays import Array, Mask
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.training import sites_of
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.floors import FloorClassifier

_LEAST_TIES = 3
_SAMPLED_CELLS = 1024


class Limit:
    """The floor of each cell if `sign` is 1, or its ceiling if it is −1. Inside, values are times `sign`."""

    def __init__(self, model: FittedModel, space: Space, sign: float, step: float) -> None:
        """`step` is that of an output that moves in steps, or else 0."""
        self._step, self._sign, self._telling = step, sign, _telling_runs(model.points.values, space)
        sample = sign * model.outputs.block(model.outputs.spread(_SAMPLED_CELLS)).values
        # A cell that is seldom or never on the floor of the whole field still cannot pass it.
        self._shared = sample.min() if (self._own_floors(sample) == sample.min()).any() else -np.inf
        self._classifier = FloorClassifier(model, sign, sample > self._floors(sample))

    def applied(self, outcomes: Array, points: Points, block: Block, uniforms: Array) -> Array:
        """`outcomes` holds new runs, and the same at the low and the high end of the emulator's error."""
        sign, y = self._sign, self._sign * block.values
        floors = self._floors(y)
        if not np.isfinite(floors).any():
            return outcomes
        order = [0, 1, 2] if sign > 0 else [0, 2, 1]  # times the sign, the high end is the low one
        drawn = sign * outcomes[order]
        values = np.maximum(drawn, floors)
        if len(reached := np.flatnonzero((y == floors).any(axis=0))):
            floor, y = floors[reached], y[:, reached]
            height = np.maximum(np.abs(drawn[..., reached] - floor), self._step or 1e-9 * np.ptp(y, axis=0))
            # A floor and a ceiling take opposite ends of the same number, so that no draw is on both.
            is_off = (uniforms if sign > 0 else 1 - uniforms)[:, None] < self._classifier.chances(
                points, y, floor
            )
            values[..., reached] = floor + height * is_off
        run, first, second = sign * values
        return np.array([run, np.minimum(first, second), np.maximum(first, second)])

    def _floors(self, y: Array) -> Array:
        return np.maximum(self._own_floors(y), np.where(y.min(axis=0) >= self._shared, self._shared, -np.inf))

    def _own_floors(self, y: Array) -> Array:
        """A cell's least value, if many runs share it and no value inside is shared by half as many."""
        ordered, least = np.sort(y[self._telling], axis=0), y.min(axis=0)
        ties = (ordered == least).sum(axis=0)
        floors = np.where(ties >= _LEAST_TIES, least, -np.inf)
        if self._step:  # every value has ties, but no count falls below zero
            return np.where(least == 0, floors, -np.inf) if np.ptp(y) > 1.5 * self._step else floors
        has_other_ties = (np.diff(ordered, axis=0) == 0).any(axis=0, where=ordered[1:] > least)
        for cell in np.flatnonzero(np.isfinite(floors) & has_other_ties):
            counts = np.unique(ordered[:, cell], return_counts=True)[1]
            if 2 * counts[1:-1].max(initial=0) > ties[cell]:
                floors[cell] = -np.inf
        return floors


def _telling_runs(runs: Array, space: Space) -> Mask:
    """One run a site, less those on a face of the box that many share: ties there can have no probability."""
    telling = np.zeros(len(runs), bool)
    telling[np.unique(sites_of(runs), return_index=True)[1]] = True
    sites = runs[telling]
    for m, spec in enumerate(space.specs):
        for end in (runs[:, m].min(), runs[:, m].max()):
            if spec.kind == "continuous" and (sites[:, m] == end).sum() > 1:
                telling &= runs[:, m] != end
    return telling
