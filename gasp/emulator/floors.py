"""The chance that a run lies above a floor, as a depth does wherever the ground gets wet."""

import math

import numpy as np
from scipy.special import ndtr

from gasp.core.arrays import Array, Mask
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates.heuristics import log_scaled_inputs
from gasp.emulator.auto.neighbours import by_neighbours
from gasp.emulator.auto.subsets import Subsets
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Outputs, as_labelled
from gasp.emulator.estimation.single import fit_process
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.options import Options
from gasp.emulator.tree.distribution import LEVEL
from gasp.emulator.tree.prediction import Prediction
from gasp.emulator.tree.process import Process

_FITTED_CELLS = 128


def _indicators(is_above: Mask) -> Array:
    return np.where(is_above, 0.5, -0.5)


class FloorClassifier:
    """One kernel for all cells, from a `sample` of them that says where each run lies above its floor."""

    def __init__(self, model: FittedModel, sign: float, sample: Mask) -> None:
        """With a `sign` of −1 the floor is a ceiling, and values are given times that sign."""
        self._model, self._sign, self._sample = (
            model,
            sign,
            sample[:, sample.any(axis=0) & ~sample.all(axis=0)],
        )
        self._fitted: Process | None = None

    def chances(self, points: Points, y: Array, floors: Array) -> Array:
        """Of lying above the floor at each point and cell; then their lower and upper bounds."""
        for process in self._model.tree.leaves():
            passed_over = y[process.passed_over(len(y))]
            if len(passed_over) and (passed_over == floors).any():  # it carries on smoothly past this floor
                at = Prediction(process, points, process.own(self._sign * y)).moments(LEVEL, noise=False)
                height = self._sign * at.mean - floors
                return np.array([ndtr(height / at.sd), height > at.below[0], height > -at.above[0]])
        self._fitted = self._fitted or self._fit(
            _indicators(self._sample if self._sample.size else y > floors)
        )
        latent = Prediction(self._fitted, Points(points.values), _indicators(y > floors)).marginal
        at, noise = latent.moments(LEVEL, noise=False), np.sqrt(latent.noise) + 1e-300
        ends = (at.mean - at.below[0]) / noise, (at.mean + at.above[0]) / noise
        return ndtr(np.array([at.mean / np.hypot(at.sd, noise), *ends]))

    def _fit(self, indicators: Array) -> Process:
        y = indicators[:, :: math.ceil(indicators.shape[1] / _FITTED_CELLS)]
        coding, runs = self._model.coding, Points(self._model.points.values)
        logged = log_scaled_inputs(coding, runs)
        options = Options(
            preset="robustgasp", kernel="matern_3_2", nugget="estimate", log_inputs=logged, tolerance=0.05
        )
        if not self._model.has_many_runs:
            return fit_process(coding, runs, y, options, [])
        pilot = Subsets(coding, runs, Outputs(as_labelled(y))).runs(tuning.COMPARED_SITES)
        return by_neighbours(
            fit_process(coding, runs[pilot], y[pilot], options, []).extended(
                runs, y, pilot, np.arange(len(y))
            ),
            y,
            options,
        )
