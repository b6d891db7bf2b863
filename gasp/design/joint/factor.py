"""The factors of a joint distribution: sets of inputs that can be drawn exactly, given any of their own."""

from abc import ABC, abstractmethod

import numpy as np

from gasp.core.arrays import Array, Mask
from gasp.design.distributions import atom_index
from gasp.design.inputs import Input

EDGE = 1e-12  # probabilities stay this far from 0 and 1


class Factor(ABC):
    """A state has a row for each point and a column for each input, on a scale of the factor's own."""

    names: list[str]

    @abstractmethod
    def redraw(self, state: Array, kept: Mask, unit: Array) -> Array:
        """With the entries that are not `kept` drawn given those that are, from points of the unit cube."""

    def values(self, state: Array) -> Array:
        """In the inputs' units, with a category as its position among the labels."""
        return state

    def admits(self, state: Array) -> Mask:
        return np.ones(len(state), bool)

    def balanced(self, before: Array, after: Array, moved: int) -> Array:
        """The values `after` one input has moved, with any exact relation to the others restored."""
        return after

    @property
    def rounded(self) -> list[int]:
        """The columns whose few values tell less than their states do."""
        return []


class Alone(Factor):
    def __init__(self, name: str, spec: Input) -> None:
        self.names, self._spec = [name], spec

    def redraw(self, state: Array, kept: Mask, unit: Array) -> Array:
        return state if kept.all() else np.where(kept, state, numeric_quantile(self._spec, unit))


def numeric_quantile(spec: Input, unit: Array) -> Array:
    if isinstance(spec.value, str):
        return np.zeros(unit.shape)
    unit = np.clip(unit, EDGE, 1 - EDGE)
    if spec.range and spec.distribution == "uniform" and spec.kind == "continuous" and not spec.integer:
        return spec.range[0] + unit * (spec.range[1] - spec.range[0])  # ten times as quick as through SciPy
    values = spec.quantile(unit)
    return np.asarray(atom_index(spec, values) if spec.categories else values, float)
