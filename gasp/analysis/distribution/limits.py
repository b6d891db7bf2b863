"""Outputs that sit exactly on a floor or a ceiling, as a depth does wherever the ground stays dry.

A smooth emulator scatters about such a limit, and would count half of the dry ground as wet. So whether a
run is on the limit is predicted on its own.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from gasp.analysis.distribution.outcomes import Outcomes
from gasp.analysis.space import Space
from gasp.core.arrays import Array, Mask
from gasp.emulator.auto.heuristics import log_scaled_inputs
from gasp.emulator.auto.pilot import neighbour_process
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.training import sites_of
from gasp.emulator.estimation.single import fit_process
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.options import Options
from gasp.emulator.tree.process import Process

_LEAST_TIES = 3
_SAMPLED_CELLS = 1024
_FITTED_CELLS = 128
_LEVEL = np.array([0.95])


class Limit:
    """The floor of each cell if `sign` is 1, or its ceiling if it is −1. Inside, values are times `sign`."""

    def __init__(self, model: FittedModel, space: Space, sign: float, step: float) -> None:
        """`step` is that of an output that moves in steps, or else 0."""
        self._step = step
        self._model, self._sign, self._telling = model, sign, _telling_runs(model.points.values, space)
        self._sample = sign * model.outputs.block(model.outputs.spread(_SAMPLED_CELLS)).values
        own = self._own_floors(self._sample)
        # A cell that is seldom or never on the floor of the whole field still cannot pass it.
        self._shared = self._sample.min() if (own == self._sample.min()).any() else -np.inf
        self._classifier: Process | None = None

    def applied(self, outcomes: Outcomes, points: Points, block: Block, uniforms: Array) -> Outcomes:
        sign, y = self._sign, self._sign * block.values
        floors = self._floors(y)
        if not np.isfinite(floors).any():
            return outcomes
        # Times the sign, the high end of an interval is its low one.
        ends = (outcomes.low, outcomes.high) if sign > 0 else (outcomes.high, outcomes.low)
        drawn = sign * np.array([outcomes.run, *ends])
        values = np.maximum(drawn, floors)
        if len(reached := np.flatnonzero((y == floors).any(axis=0))):
            floor, y = floors[reached], y[:, reached]
            height = np.maximum(np.abs(drawn[..., reached] - floor), self._step or 1e-9 * np.ptp(y, axis=0))
            # A floor and a ceiling take opposite ends of the same number, so that no draw is on both.
            is_off = (uniforms if sign > 0 else 1 - uniforms)[:, None] < self._chances_off(points, y, floor)
            values[..., reached] = floor + height * is_off
        run, first, second = sign * values
        return replace(outcomes, run=run, low=np.minimum(first, second), high=np.maximum(first, second))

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

    def _chances_off(self, points: Points, y: Array, floors: Array) -> Array:
        """The chance of lying above the floor at each point and cell; then its lower and upper bounds."""
        for process in self._model.tree.leaves():
            passed_over = y[process.passed_over(len(y))]
            if len(passed_over) and (passed_over == floors).any():  # it carries on smoothly past this floor
                at = process.predict(points, process.own(self._sign * y), _LEVEL, noise=False)
                height = self._sign * at.mean - floors
                return np.array([ndtr(height / at.sd), height > at.below[0], height > -at.above[0]])
        indicators, plain = _indicators(y, floors), Points(points.values)
        classifier = self._fitted_classifier(indicators)
        at = classifier.predict(plain, indicators, _LEVEL, noise=False)
        noise = np.sqrt(classifier.model.nugget * classifier.solve(indicators).variance) + 1e-300
        scores = [
            at.mean / np.hypot(at.sd, noise),
            (at.mean - at.below[0]) / noise,
            (at.mean + at.above[0]) / noise,
        ]
        return ndtr(np.array(scores))

    def _fitted_classifier(self, indicators: Array) -> Process:
        """One kernel for the indicators of all cells, from a sample of them, or else from these."""
        if self._classifier is None:
            sample = _indicators(self._sample, self._floors(self._sample))
            varies = np.ptp(sample, axis=0) > 0
            sample = sample[:, varies] if varies.any() else indicators
            sample = sample[:, :: math.ceil(sample.shape[1] / _FITTED_CELLS)]
            coding, runs = self._model.coding, Points(self._model.points.values)
            options = Options(
                preset="robustgasp",
                kernel="matern_3_2",
                nugget="estimate",
                log_inputs=log_scaled_inputs(coding, runs),
                tolerance=0.05,
            )
            if self._model.has_many_runs:
                self._classifier = neighbour_process(coding, runs, sample, options)
            else:
                self._classifier = fit_process(coding, runs, sample, options, [])
        return self._classifier


def _indicators(y: Array, floors: Array) -> Array:
    return np.where(y > floors, 0.5, -0.5)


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
