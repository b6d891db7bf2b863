"""Averages of an emulator over some of its inputs, with their uncertainty."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from gasp.analysis.sensitivity.separable import (
    coefficients,
    factors,
    is_separable,
    mean_correlation,
    quadrature,
)
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.core.linalg import product
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.distribution import Moments, StudentT, normal_quantiles
from gasp.emulator.tree.process import Process

_SAMPLE = 1024  # points to average over where there is no closed form


def _sampling_variance(predictions: Array) -> Array | float:
    """Of the mean over the second axis, from the scatter of its quarters, each an even sample in itself."""
    if not predictions.shape[1]:
        return 0.0
    return np.var([quarter.mean(axis=1) for quarter in np.split(predictions, 4, axis=1)], axis=0, ddof=1) / 4


class Averages:
    """Predicts averages of the emulator over some of its inputs; such an average is a linear functional."""

    def __init__(self, model: FittedModel, space: Space, levels: Array) -> None:
        self._model, self._space, self._levels = model.unclipped, space, levels
        self.transformed = self._model.is_transformed
        self._is_separable = all(map(is_separable, model.tree.leaves()))
        self._sample = space.sample(_SAMPLE, seed=0)
        self._integrals: dict[Process, tuple[Array, Array]] = {}
        self._sampled_factors: dict[Process, Array] = {}

    def values_per_cell(self, points: int) -> int:
        return points * (_SAMPLE if self.transformed or not self._is_separable else 8)

    def average(self, block: Block) -> Array:
        overall = self.over_all_but(block, {})
        return np.array([overall.mean[0], overall.sd[0]])

    def effect(self, block: Block, m: int, grid: Array, _: Array) -> Array:
        e = self.over_all_but(block, {m: grid})
        return np.array([e.mean, e.sd, e.mean - e.below[0], e.mean + e.above[0]])

    def over_all_but(self, block: Block, held: dict[int, Array]) -> Moments:
        def leaf(process: Process, y: Array) -> StudentT:
            average = self._from_neighbours if process.neighbours else self._as_functional
            mean, variance, spread = average(process, y, held)
            at = np.tile(self._model.points.values[0], (len(mean), 1))
            at[:, list(held)] = np.transpose(list(held.values()))
            variance *= process.widening(process.training.features.coordinates(at)) ** 2
            squares = np.outer(variance, process.solve(y).variance)
            if self.transformed:  # it acts on the predictions themselves, before they are averaged
                return StudentT(spread, squares, dof=process.posterior.dof)
            return StudentT(mean, squares + _sampling_variance(spread), dof=process.posterior.dof)

        effect = self._model.tree.evaluate(leaf, block)
        moments = effect.moments(self._levels, noise=False)
        error = np.sqrt(_sampling_variance(effect.mean)) if self.transformed else 0.0
        below, above = (
            np.hypot(side, normal_quantiles(self._levels) * error) for side in moments.spreads[1:]
        )
        return Moments(moments.mean, np.hypot(moments.sd, error), below, above)

    def _as_functional(
        self, process: Process, y: Array, held: dict[int, Array]
    ) -> tuple[Array, Array, Array]:
        """The averages, their variances in units of σ², and any predictions that were averaged."""
        rows, prior, spread = (self._separable if is_separable(process) else self._sampled)(process, y, held)
        return *process.functionals(rows, prior, y), spread

    def _from_neighbours(
        self, process: Process, y: Array, held: dict[int, Array]
    ) -> tuple[Array, Array, Array]:
        """Likewise. Errors are taken to average out as much at each value held as at the middle one."""
        samples = np.array(list(self._samples(held)))
        x, basis = process.locate(self._model.at(samples.reshape(-1, samples.shape[2])))
        spread, variance = process.posterior.predict(x, basis, process.solve(y))
        spread = spread.reshape(*samples.shape[:2], -1)
        middle = process.posterior.joint_covariance(
            *process.locate(self._model.at(samples[len(samples) // 2]))
        )
        kept = middle.mean() / middle.diagonal().mean()
        return spread.mean(axis=1), kept * variance.reshape(samples.shape[:2]).mean(axis=1), spread

    def _samples(self, held: dict[int, Array]) -> Iterator[Array]:
        for values in zip(*held.values(), strict=True) if held else [()]:
            sample = self._points(held).copy()
            sample[:, list(held)] = values
            yield sample

    def _separable(self, process: Process, y: Array, held: dict[int, Array]) -> tuple[Array, Array, Array]:
        inputs = range(len(self._space))
        if process not in self._integrals:
            rules = [quadrature(self._space, m, [process]) for m in inputs]
            self._integrals[process] = (
                np.array(
                    [
                        np.einsum("q,qi->i", w, factors(process, m, nodes))
                        for m, (nodes, w) in enumerate(rules)
                    ]
                ),
                np.array([mean_correlation(process, m, *rule) for m, rule in enumerate(rules)]),
            )
        means, overall = (
            np.delete(integral, list(held), axis=0).prod(axis=0) for integral in self._integrals[process]
        )
        own = math.prod(
            (factors(process, m, values) for m, values in held.items()), start=np.ones((1, len(means)))
        )
        if not self.transformed:
            return own * means, overall, np.empty((len(own), 0, y.shape[1]))
        rest, weights = self._rest(process, list(held))[: len(self._points(held))], coefficients(process, y)
        if y.shape[1] == 1:
            return own * means, overall, product(own * weights.T, rest.T)[..., None]
        return own * means, overall, np.array([product(rest * row, weights) for row in own])

    def _rest(self, process: Process, held: list[int]) -> Array:
        """Sample points × terms: the product of the factors of the inputs that are not held."""

        def product_over(inputs: Sequence[int]) -> Array:
            return math.prod((factors(process, m, self._sample[:, m]) for m in inputs), start=np.ones(1))

        inputs = range(len(self._space))
        if process not in self._sampled_factors:
            self._sampled_factors = dict(list(self._sampled_factors.items())[-7:])
            self._sampled_factors[process] = product_over(inputs)
        divisor = product_over(held)
        if np.abs(divisor).min() > 1e-12:
            return self._sampled_factors[process] / divisor
        return product_over([m for m in inputs if m not in held]) * np.ones_like(divisor)

    def _sampled(self, process: Process, y: Array, held: dict[int, Array]) -> tuple[Array, Array, Array]:
        kernel, weights = process.model.kernel, coefficients(process, y)
        rows, priors, spread = [], [], []
        for sample in self._samples(held):
            x, basis = process.locate(self._model.at(sample))
            terms = np.hstack([kernel.cross(x, process.training.sites.x), basis])
            rows.append(terms.mean(axis=0))
            priors.append(kernel.cross(x, x).mean())
            spread.append(product(terms, weights))
        return np.array(rows), np.array(priors), np.array(spread)

    def _points(self, held: Collection[int]) -> Array:
        """A kernel that is no product is evaluated afresh at each value held, so it gets fewer points."""
        if self._is_separable:
            return self._sample
        for_main, for_joint = (256, 32) if self._model.has_many_runs else (512, 128)
        return self._sample[: for_main if len(held) < 2 else for_joint]
