"""Inputs that sum to one: their own distributions, conditioned on that sum.

They are drawn one at a time. Each one's density is its own, times the density with which the inputs still
to come make up the rest, and that is a convolution on a grid. So no draw is rejected.
"""

from collections.abc import Mapping

import numpy as np

from gasp.core.arrays import Array, Mask, slices
from gasp.design.inputs import Input
from gasp.design.joint.factor import Factor, numeric_quantile
from gasp.design.joint.normals import pattern_keys
from gasp.errors import GaspError
from gasp.phrases import joined

_GRID = 1024  # cells of the distribution of a sum
_STEPS = np.linspace(0, 1, 41)  # across what one draw can be
_ROWS = 4096


class Fractions(Factor):
    """Inside, an input is measured from its lowest value."""

    def __init__(self, members: Mapping[str, Input]) -> None:
        specs = {name: spec for name, spec in members.items() if spec.kind != "fixed"}
        self.names = list(specs)
        self._low, self._high, self._total = _limits(members)
        self._room = self._total - self._low.sum()
        self._widths = np.minimum(self._high - self._low, self._room)
        self._marginals = [
            _tabulated(*one) for one in zip(specs.items(), self._low, self._widths, strict=True)
        ]
        # Narrow inputs go first, so that the grid of what is still to come is always fine enough.
        self._order = np.argsort(self._widths, kind="stable")
        tables = [np.concatenate(marginal).tobytes() for marginal in self._marginals]
        self._kinds = np.array([tables.index(table) for table in tables])
        self._sums: dict[tuple[int, ...], tuple[float, Array]] = {}

    def redraw(self, state: Array, kept: Mask, unit: Array) -> Array:
        parts = slices(len(state), _ROWS)
        return np.vstack([self._redraw(state[rows], kept[rows], unit[rows]) for rows in parts])

    def _redraw(self, state: Array, kept: Mask, unit: Array) -> Array:
        drawn, to_come = state.copy(), ~kept
        left = self._room - np.where(kept, state - self._low, 0).sum(axis=1)
        for m in self._order:
            rows = np.flatnonzero(to_come[:, m])
            to_come[:, m] = False
            share, is_early = left[rows], to_come[rows].any(axis=1)
            if len(early := rows[is_early]):
                share[is_early] = self._draw(m, left[early], to_come[early], unit[early, m])
            drawn[rows, m] = np.clip(self._low[m] + share, self._low[m], self._high[m])
            left[rows] -= share
        return drawn

    def _draw(self, m: int, left: Array, to_come: Mask, unit: Array) -> Array:
        _, first, pattern = np.unique(pattern_keys(to_come), return_index=True, return_inverse=True)
        found = [self._sum(tuple(self._kinds[self._order][row[self._order]])) for row in to_come[first]]
        reach, tables = np.array([one[0] for one in found])[pattern], np.array([one[1] for one in found])
        least = np.clip(left - reach, 0, self._widths[m])
        most = np.clip(left, least, self._widths[m])
        edges = least[:, None] + (most - least)[:, None] * _STEPS
        nodes, probabilities = self._marginals[m]
        own = np.interp(edges, nodes, probabilities)
        place = np.clip((left[:, None] - edges) / reach[:, None], 0, 1) * _GRID
        cell = np.minimum(place.astype(int), _GRID - 1)
        below, above = tables[pattern[:, None], cell], tables[pattern[:, None], cell + 1]
        masses = np.abs(np.diff(own) * np.diff(below + (place - cell) * (above - below))) + 1e-300
        running, rows = np.cumsum(masses, axis=1), np.arange(len(left))
        target = unit * running[:, -1]
        step = np.minimum((running < target[:, None]).sum(axis=1), len(_STEPS) - 2)
        within = 1 - (running[rows, step] - target) / masses[rows, step]
        probability = own[rows, step] + within * (own[rows, step + 1] - own[rows, step])
        return np.clip(np.interp(probability, probabilities, nodes), edges[rows, step], edges[rows, step + 1])

    def _sum(self, kinds: tuple[int, ...]) -> tuple[float, Array]:
        """How far a sum of such inputs can reach, and its distribution function on a grid up to there."""
        if kinds not in self._sums:
            reach = min(self._widths[list(kinds)].sum(), self._room)
            grid = np.linspace(0, reach, _GRID + 1)
            table = np.interp(grid, *self._marginals[kinds[0]])
            if kinds[1:]:
                rest_reach, rest = self._sum(kinds[1:])
                rest = np.interp(grid, np.linspace(0, rest_reach, _GRID + 1), rest)
                masses = np.convolve(np.diff(table), np.diff(rest))[:_GRID]
                # The sum of two cells lies half in one cell and half in the next.
                table = np.append(0, np.cumsum(masses) - masses / 2)
            self._sums[kinds] = reach, table / max(table[-1], 1e-300)
        return self._sums[kinds]

    def balanced(self, before: Array, after: Array, moved: int) -> Array:
        """The others make room in proportion to their sizes, or else to the room that they have left."""
        others = np.arange(len(self.names)) != moved
        gain = (before - after)[:, [moved]]
        room = np.where(gain > 0, self._high - before, before - self._low) * others
        by_size, by_room = (
            after + gain * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
            for weights in (before * others, room)
        )
        return np.where(self.admits(by_size)[:, None], by_size, by_room)

    def admits(self, state: Array) -> Mask:
        return np.all((self._low - 1e-12 <= state) & (state <= self._high + 1e-12), axis=1)


def _limits(members: Mapping[str, Input]) -> tuple[Array, Array, float]:
    """The least and the greatest value of each fraction that varies, and what those must sum to."""
    names = joined(list(map(repr, members)), 12)
    for name, spec in members.items():
        if spec.kind in ("discrete", "category") or spec.integer or isinstance(spec.value, str):
            raise GaspError(
                f"The fraction {name!r} is not continuous. Give it a range, or list the mixtures of {names} "
                "as a `sample`."
            )
    varied = np.array([spec.kind != "fixed" for spec in members.values()])
    low, high = np.maximum([spec.bounds() for spec in members.values()], 0.0).T
    if varied.sum() < 2 or not (low.sum() < 1 - 1e-9 and high.sum() > 1 + 1e-9):
        raise GaspError(
            f"The fractions {names} cannot vary and sum to one: their ranges allow sums from {low.sum():.4g} "
            f"to {high.sum():.4g}. Give at least two of them wider ranges, between 0 and 1."
        )
    for name, spec in members.items():
        if spec.range and spec.range[1] > 1:
            raise GaspError(
                f"The range of the fraction {name!r} goes up to {spec.range[1]:g}, but {names} sum to one. "
                "Give their ranges between 0 and 1, not in per cent."
            )
    return low[varied], np.minimum(high[varied], 1), float(1 - low[~varied].sum())


def _tabulated(member: tuple[str, Input], low: float, width: float) -> tuple[Array, Array]:
    """The distribution function, at even steps of both the value and the probability."""
    name, spec = member
    start, end = spec.cdf([low, low + width])
    if end - start < 1e-9:
        raise GaspError(
            f"Next to none of the distribution of the fraction {name!r} lies from {low:.4g} to "
            f"{low + width:.4g}, where the sum allows it. Check its parameters and their units."
        )
    even = np.linspace(0, 1, _GRID + 1)
    by_probability = np.clip(numeric_quantile(spec, start + even * (end - start)) - low, 0, width)
    nodes = np.unique(np.append(even * width, by_probability))
    return nodes, (spec.cdf(low + nodes) - start) / (end - start)
