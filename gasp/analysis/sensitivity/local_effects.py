"""Accumulated local effects (Apley and Zhu 2020): main effects that visit only points where inputs lie.

Between each two neighbouring values of an input, points that lie there are moved from the lower value to the
higher. The mean changes in the output add up to the effect, which is then centred on the overall mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gasp.analysis.space import Space
from gasp.core.arrays import Array, Index, Mask
from gasp.core.linalg import product
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel

_POOL = 2**14
_PAIRS = 4096  # that are moved for an effect, over all its steps
_DRAWN_PAIRS = 160  # of those, on which the emulator's uncertainty is drawn
_FEWEST = 4  # in a step
_AVERAGED, _DRAWN_AVERAGED = 4096, 128
_DRAWS = 100
_HALVINGS = 8
_NEAREST = 256


@dataclass(frozen=True)
class _Moves:
    """Points (low or high end, step, point, input), and what each one's change counts for in its step."""

    ends: Array
    weights: Array

    def thinned(self, count: int) -> "_Moves":
        """Each step has its usable moves first, so the first is always among them."""
        chosen = np.linspace(0, self.weights.shape[1], count, endpoint=False).astype(int)
        weights = self.weights[:, chosen]
        scale = (self.weights > 0).sum(axis=1) / np.maximum((weights > 0).sum(axis=1), 1)
        return _Moves(self.ends[:, :, chosen], weights * scale[:, None])

    def changes(self, values: Array) -> Array:
        """From (..., row, cell) to (..., step, point, cell)."""
        low, high = np.moveaxis(values.reshape(*values.shape[:-2], *self.ends.shape[:3], -1), -4, 0)
        return (high - low) * self.weights[..., None]


class LocalEffects:
    def __init__(self, model: FittedModel, space: Space, level: float) -> None:
        self._model, self._space, self._z = model, space, ndtri((1 + level) / 2)
        self._joint_pool = space.joint_sample(_POOL, seed=0)
        self._pool = space.from_joint(self._joint_pool)

    def values_per_cell(self, points: int) -> int:
        return _DRAWS * max(_DRAWN_PAIRS, 2 * points)

    def span(self, m: int) -> Array:
        """Where the middle 99% of the input's values lie."""
        return np.quantile(self._pool[:, m], [0.005, 0.995])

    def occur(self, m: int, values: Array) -> Mask:
        return np.isin(values, self._pool[:, m])

    def are_possible(self, m: int, values: Array) -> Mask:
        """Whether any of the nearest points can take each value of a continuous input."""
        pool, found = self._joint_pool[:_AVERAGED], []
        for value in values:
            near = pool[np.argsort(np.abs(pool[:, m] - value))[:_NEAREST]]
            found.append(self._space.joint.moved(near, m, np.full(len(near), value))[1].any())
        return np.array(found)

    def average(self, block: Block) -> Array:
        """Its mean and standard deviation in each cell."""
        model, rng = self._model, np.random.default_rng(0)
        centre, drawn = model.draw(model.at(self._pool[: 4 * _DRAWN_AVERAGED]), block, _DRAWS, rng)
        sd = np.sqrt(((drawn - centre).mean(axis=1) ** 2).mean(axis=0))
        return np.array([model.mean(model.at(self._pool[:_AVERAGED]), block).mean(axis=0), sd])

    def effect(self, block: Block, m: int, grid: Array, average: Array) -> Array:
        """The mean, standard deviation, lower end and upper end, each over (value, cell)."""
        if len(grid) < 2:
            return np.array(
                [average[0], average[1], *(average[0] + self._z * np.outer([-1, 1], average[1]))]
            )[:, None]
        model, p, rng = self._model, len(self._space), np.random.default_rng(0)
        moves, curve = self._moves(m, grid), self._accumulation(m, grid)
        if not moves.weights.any(axis=1).all():  # the input cannot take some step unless others change too
            return np.full((4, len(grid), average.shape[1]), np.nan)
        changes = moves.changes(model.mean(model.at(moves.ends.reshape(-1, p)), block))
        mean = average[0] + product(curve, changes.sum(axis=1))
        usable = np.maximum((moves.weights > 0).sum(axis=1), 1)[:, None]
        sampling = np.maximum((changes**2).sum(axis=1) - changes.sum(axis=1) ** 2 / usable, 0)
        few = moves.thinned(max(2, _DRAWN_PAIRS // (len(grid) - 1)))
        points = np.vstack([self._pool[:_DRAWN_AVERAGED], few.ends.reshape(-1, p)])
        centre, drawn = model.draw(model.at(points), block, _DRAWS, rng)
        overall, moved = np.split(drawn - centre, [_DRAWN_AVERAGED], axis=1)
        errors = np.einsum("vs,dsk->dvk", curve, few.changes(moved).sum(axis=2)) + overall.mean(
            1, keepdims=True
        )
        sd = np.sqrt((errors**2).mean(axis=0) + product(curve**2, sampling))
        return np.array([mean, sd, mean - self._z * sd, mean + self._z * sd])

    def _accumulation(self, m: int, grid: Array) -> Array:
        """Values × steps: sums the steps up to each value, less that sum's mean over the input."""
        passed = np.tril(np.ones((len(grid), len(grid) - 1)), -1)
        if self._space.specs[m].kind == "category":
            return passed - (self._pool[:, [m]] == grid).mean(axis=0) @ passed
        along = (self._pool[:_AVERAGED, [m]] - grid[:-1]) / np.diff(grid)
        # Beyond the grid, its first and last steps carry on.
        along[:, 1:] = np.maximum(along[:, 1:], 0)
        along[:, :-1] = np.minimum(along[:, :-1], 1)
        return passed - along.mean(axis=0)

    def _moves(self, m: int, grid: Array) -> _Moves:
        space, count = self._space, max(_FEWEST, _PAIRS // (len(grid) - 1))
        spec, own = space.specs[m], self._pool[:, m]
        rows = np.array(
            [
                self._rows_between(own, grid[s], grid[s + 1], spec.kind == "category", count)
                for s in range(len(grid) - 1)
            ]
        )
        start = self._joint_pool[rows.ravel()]
        if spec.kind != "continuous":  # the joint distribution counts categories in another order
            grid = np.array([self._joint_pool[np.argmax(own == value), m] for value in grid])
        low, high = np.repeat(grid[:-1], count), np.repeat(grid[1:], count)
        ends, stretch = np.array([start, start]), np.zeros(len(start))
        # A move that would break a constraint is shortened, and its change scaled up again.
        for halvings in range(_HALVINGS if spec.kind == "continuous" else 1):
            waiting = np.flatnonzero(stretch == 0)
            here = start[waiting, m] * (1 - 0.5**halvings)
            (lower, can_fall), (upper, can_rise) = (
                space.joint.moved(start[waiting], m, here + end[waiting] * 0.5**halvings)
                for end in (low, high)
            )
            done = can_fall & can_rise
            ends[:, waiting[done]], stretch[waiting[done]] = (lower[done], upper[done]), 2**halvings
        by_step = stretch.reshape(rows.shape)
        order = np.argsort(by_step == 0, axis=1, kind="stable")
        weights = np.take_along_axis(by_step, order, 1) / np.maximum(
            (by_step > 0).sum(axis=1, keepdims=True), 1
        )
        ends = np.take_along_axis(ends.reshape(2, *rows.shape, -1), order[None, ..., None], 2)
        return _Moves(space.from_joint(ends), weights)

    @staticmethod
    def _rows_between(own: Array, low: float, high: float, is_category: bool, count: int) -> Index:
        """Where hardly any point lies, the nearest ones stand in."""
        inside = np.flatnonzero(np.isin(own, (low, high)) if is_category else (low <= own) & (own <= high))
        if len(inside) < _FEWEST:
            inside = np.argsort(np.abs(own - (low + high) / 2), kind="stable")[: 4 * _FEWEST]
        return np.resize(inside, count)
