"""Which sets of inputs to hold while the others are drawn again, and how the effects follow from that.

Half the mean square by which the output then changes is the variance that the held inputs leave unexplained.
An input's Shapley effect is the fall in that when it joins them, averaged over all orders of joining (Owen
2014; Song, Nelson and Staum 2016).
"""

from collections.abc import Sequence
from math import comb

import numpy as np

from gasp.core.arrays import Array, Index, Mask

_MOST_FOR_EVERY_SUBSET = 6


class Coalitions:
    """Few inputs go through every subset. With more, each point has one random order and its reverse.

    The first coalition holds every input, so it is the point itself, and the second holds none.
    `coefficients` turns the terms' mean squares into the variance, each input's Shapley effect, and then the
    first and the total variances of each input and each group.
    """

    def __init__(self, inputs: int, groups: Sequence[Sequence[int]]) -> None:
        self.inputs, self.has_every_subset = inputs, inputs <= _MOST_FOR_EVERY_SUBSET
        sets = [*(frozenset([m]) for m in range(inputs)), *map(frozenset, groups)]
        everything: frozenset[int] = frozenset(range(inputs))
        subsets = [
            frozenset(m for m in range(inputs) if bits >> m & 1)
            for bits in range(2**inputs if self.has_every_subset else 0)
        ]
        fixed = list(
            dict.fromkeys([everything, frozenset(), *subsets, *sets, *(everything - s for s in sets)])
        )
        self._fixed = np.array([[m in held for m in range(inputs)] for held in fixed])
        self.count = len(fixed) + (0 if self.has_every_subset else 2 * (inputs - 1))
        term = np.eye(len(fixed) + (0 if self.has_every_subset else 4 * inputs))
        of = dict(zip(fixed, term, strict=False))
        if self.has_every_subset:
            shapley = [
                sum(
                    (of[s] - of[s | {m}]) / (inputs * comb(inputs - 1, len(s))) for s in subsets if m not in s
                )
                for m in range(inputs)
            ]
        else:
            before, after = term[len(fixed) :].reshape(2, 2, inputs, -1).mean(axis=1)
            shapley = list(before - after)
        first, total = [term[1] - of[s] for s in sets], [of[everything - s] for s in sets]
        self.coefficients: Array = np.array([term[1], *shapley, *first, *total]) / 2

    def held(self, unit: Array) -> tuple[Mask, Index]:
        """The inputs held (coalition, point, input), and each term's coalition (term, point).

        `unit` has a number for each point and input, which puts the inputs in order.
        """
        points, p, fixed = len(unit), self.inputs, len(self._fixed)
        held = np.broadcast_to(self._fixed[:, None], (fixed, points, p))
        terms = np.broadcast_to(np.arange(fixed)[:, None], (fixed, points))
        if self.has_every_subset:
            return held, terms
        place = unit.argsort(axis=1).argsort(axis=1)
        places, sizes = (place, p - 1 - place), np.arange(1, p)[:, None, None]
        of_size = [np.r_[1, fixed + way * (p - 1) + np.arange(p - 1), 0] for way in (0, 1)]
        steps = [of_size[way][places[way].T + joined] for joined in (0, 1) for way in (0, 1)]
        return np.concatenate([held, *(own < sizes for own in places)]), np.concatenate([terms, *steps])

    def split(self, quantities: Array) -> tuple[Array, Array, Array]:
        """Rows that follow the variance's, as Shapley effects, first indices and total indices."""
        first, total = np.split(quantities[self.inputs :], 2)
        return quantities[: self.inputs], first, total


def changes(values: Array, terms: Index) -> Array:
    """From (..., coalition, point, cell) to (..., term, point, cell): the change from the point itself."""
    return values[..., terms, np.arange(terms.shape[1]), :] - values[..., :1, :, :]
