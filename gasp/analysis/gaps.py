"""What the runs leave untested of the inputs' distributions. No emulator can know what happens there.

Each gap has an `unseen` share: how much of the output's variance is allowed to hide in it. Those shares are
conventions, not estimates, since the runs say nothing on the matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gasp.analysis.dependence import Dependence, dependences
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.data.geometry import is_gridded
from gasp.emulator.fitted_model import FittedModel

# An interval between runs that holds this much probability may hide anything; narrower ones hide less, by
# the cube. That allows 0.67 of the variance for three even levels, 0.2 for four and 0.08 for five.
_BLIND_WIDTH = 0.57
_NEGLIGIBLE = 0.03
_CHANCE = 1e-3  # that a random design of as many runs is accused
_AT_BASELINE = 1e-3  # of an input's range


@dataclass(frozen=True)
class OneAtATime:
    """No run moves any of these pairs of inputs away from their usual values together."""

    inputs: tuple[int, ...]
    is_every_pair: bool
    unseen: float = 1.0


@dataclass(frozen=True)
class FewLevels:
    inputs: tuple[int]
    levels: int
    unseen: float


@dataclass(frozen=True)
class Hole:
    """No run lies between `low` and `high`, which hold `share` of the input's distribution."""

    inputs: tuple[int]
    low: float
    high: float
    share: float
    unseen: float


@dataclass(frozen=True)
class Outside:
    """`share` of the input's distribution lies beyond the runs, which go from `low` to `high`."""

    inputs: tuple[int]
    low: float
    high: float
    share: float
    unseen: float


@dataclass(frozen=True)
class Dependent:
    dependence: Dependence

    @property
    def inputs(self) -> tuple[int, ...]:
        return self.dependence.inputs

    @property
    def unseen(self) -> float:
        return self.dependence.unrun


Gap = OneAtATime | FewLevels | Hole | Outside | Dependent


def design_gaps(model: FittedModel, space: Space) -> list[Gap]:
    sites = np.unique(model.points.values, axis=0)
    # Chance is judged by the runs that are independent of each other.
    independent = model.points.values[np.unique(model.groups, return_index=True)[1]]
    varied = [m for m, spec in enumerate(space.specs) if spec.kind != "fixed"]
    sweeps = list(_one_at_a_time(sites, varied))
    # A sweep's inputs are also dependent, which would only say the same thing less clearly.
    tied = [] if sweeps else [Dependent(dependence) for dependence in dependences(independent)]
    return [
        *sweeps,
        *_outside(sites, space, len(independent)),
        *_between(sites, space, len(independent)),
        *tied,
    ]


def unseen_shares(gaps: list[Gap], inputs: int) -> Array:
    """For each input, the share of the variance that it may have beyond what the runs show."""
    shares = np.zeros(inputs)
    for gap in gaps:
        shares[list(gap.inputs)] = np.maximum(shares[list(gap.inputs)], gap.unseen)
    return shares


def _one_at_a_time(sites: Array, varied: list[int]) -> Iterator[OneAtATime]:
    moved = {}
    for m in varied:
        values, counts = np.unique(sites[:, m], return_counts=True)
        if counts.max() >= max(2, 0.3 * len(sites)):
            moved[m] = np.abs(sites[:, m] - values[counts.argmax()]) > _AT_BASELINE * np.ptp(values)
    apart = [(i, j) for i, j in combinations(moved, 2) if not (moved[i] & moved[j]).any()]
    if apart:
        yield OneAtATime(tuple(np.unique(apart).tolist()), 2 * len(apart) == len(varied) * (len(varied) - 1))


def _outside(sites: Array, space: Space, runs: int) -> Iterator[Outside]:
    for m in np.flatnonzero(space.outside > np.clip(6 / runs, 0.05, 0.35)).tolist():
        share = float(space.outside[m])
        # Variance grows with the square of a range.
        yield Outside((m,), sites[:, m].min(), sites[:, m].max(), share, 1 - (1 - share) ** 2)


def _between(sites: Array, space: Space, runs: int) -> Iterator[FewLevels | Hole]:
    for m, spec in enumerate(space.specs):
        if spec.kind in ("fixed", "category"):
            continue
        values = np.unique(sites[:, m])
        below_next = np.nextafter(values[1:], -np.inf)
        empty = np.maximum(spec.cdf(below_next) - spec.cdf(values[:-1]), 0)
        unseen = float(empty @ np.minimum(empty / _BLIND_WIDTH, 1) ** 3)
        if unseen < _NEGLIGIBLE:
            continue
        if is_gridded(sites[:, m]) or len(values) <= min(5, len(sites) / 2):
            yield FewLevels((m,), len(values), unseen)
        elif runs * len(space) * (1 - empty.max()) ** (runs - 1) < _CHANCE:
            widest = int(empty.argmax())
            yield Hole((m,), values[widest], values[widest + 1], float(empty[widest]), unseen)
