"""The partial variances of an emulator's mean, cell by cell, however they were computed."""

from dataclasses import dataclass, field

import numpy as np

from gasp.core.arrays import Array


@dataclass
class Variances:
    """`first` and `total` have a row for each input and then each group; `second` sums the cells."""

    whole: Array
    first: Array
    total: Array
    second: Array
    error: float = 0.0  # of an index: a bound on rounding, or a standard error of sampling
    shapley: Array = field(default_factory=lambda: np.empty((0, 0)))  # for each input, if asked for

    @classmethod
    def zeros(cls, inputs: int, groups: int, cells: int) -> "Variances":
        first, total = np.zeros((2, inputs + groups, cells))
        return cls(np.zeros(cells), first, total, np.zeros((inputs, inputs)))
