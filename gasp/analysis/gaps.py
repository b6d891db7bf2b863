"""What the runs leave untested of the inputs' distributions. No emulator can know what happens there.

Each gap has an `unseen` share: how much of the output's variance is allowed to hide in it. Those shares are
conventions, not estimates, since the runs say nothing on the matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from gasp.analysis.dependence import Dependence, dependences, independent_runs, moved_inputs, never_together
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.data.geometry import PROBES, is_gridded
from gasp.emulator.fitted_model import FittedModel

# An interval between runs that holds this much probability may hide anything; narrower ones hide less, by
# the cube. That allows 0.67 of the variance for three even levels, 0.2 for four and 0.08 for five.
_BLIND_WIDTH = 0.57
_LEAST_EMPTY_SHARE = 0.1
_RUNS_TO_TEST_INTERACTIONS = 3  # for each input
_NEGLIGIBLE = 0.03
_CHANCE = 1e-3  # that a random design of as many runs is accused
# A point is away from the runs at this many times the distance within which most runs have a neighbour.
_AWAY = 2.0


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


@dataclass(frozen=True)
class Unreached:
    """The runs depend on each other in another way than the inputs do, and miss `unseen` of their points."""

    inputs: tuple[int, ...]
    unseen: float


@dataclass(frozen=True)
class SeldomTogether:
    """These inputs are swept one at a time, but for a few `runs` that move them together."""

    inputs: tuple[int, ...]
    runs: int
    unseen: float


@dataclass(frozen=True)
class EmptyRegion:
    """No run lies in a region of these two inputs, about `centre`, that holds `share` of their points."""

    inputs: tuple[int, int]
    centre: tuple[float, float]
    share: float
    unseen: float


Gap = OneAtATime | SeldomTogether | EmptyRegion | FewLevels | Hole | Outside | Dependent | Unreached


def design_gaps(model: FittedModel, space: Space) -> list[Gap]:
    sites = np.unique(model.points.values, axis=0)
    independent = independent_runs(model)
    varied = [m for m, spec in enumerate(space.specs) if spec.kind != "fixed"]
    sweeps: list[Gap] = [*_one_at_a_time(sites, varied)] or [*_seldom_together(sites, space)]
    # A sweep's inputs are also dependent, which would only say the same thing less clearly.
    tied = [] if sweeps else list(_unlike_the_inputs(independent, space))
    gaps: list[Gap] = [
        *sweeps,
        *_outside(sites, space, len(independent)),
        *_between(sites, space, len(independent)),
        *tied,
    ]
    gaps += _empty_regions(sites, space, len(independent), gaps)
    if space.is_from_runs:  # inputs that vary as the runs do lie nowhere else
        return [gap for gap in gaps if not space.joint.is_tied[list(gap.inputs)].all()]
    return gaps


def unseen_shares(gaps: list[Gap], inputs: int) -> Array:
    """For each input, the share of the variance that it may have beyond what the runs show."""
    shares = np.zeros(inputs)
    for gap in gaps:
        shares[list(gap.inputs)] = np.maximum(shares[list(gap.inputs)], gap.unseen)
    return shares


def _unlike_the_inputs(runs: Array, space: Space) -> Iterator[Dependent | Unreached]:
    """Dependent runs are just right for inputs that depend on each other in the same way."""
    clusters = [space.joint.columns(cluster) for cluster in space.joint.clusters]
    for dependence in dependences(runs):
        columns = list(dependence.inputs)
        if not any(np.isin(columns, own).all() for own in clusters) and not (
            dependence.is_joint and space.joint.is_tied[columns].any()
        ):
            if not space.came_later(dependence, runs):
                yield Dependent(dependence)
        elif not space.joint.relations.from_runs:
            share = _share_away(runs[:, columns], space.survey[:, columns], not dependence.is_joint)
            if share > np.clip(6 / len(runs), 0.05, 0.35):
                yield Unreached(dependence.inputs, share)


def _share_away(runs: Array, points: Array, by_rank: bool) -> float:
    both = np.vstack([runs, points])
    if by_rank:
        for column, own in zip(both.T, runs.T, strict=True):
            column[:] = np.interp(column, np.sort(own), np.sort(rankdata(own)))
    both /= both[: len(runs)].std(axis=0)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(both[: len(runs)].T)))
    runs, points = np.split(both @ directions / np.sqrt(variances + 1e-3), [len(runs)])
    tree = KDTree(runs)
    usual = np.quantile(tree.query(runs, [2])[0], 0.9)
    return float((tree.query(points)[0] > _AWAY * usual).mean())


def _one_at_a_time(sites: Array, varied: list[int]) -> Iterator[OneAtATime]:
    if apart := never_together(sites, varied):
        yield OneAtATime(tuple(np.unique(apart).tolist()), 2 * len(apart) == len(varied) * (len(varied) - 1))


def _seldom_together(sites: Array, space: Space) -> Iterator[SeldomTogether]:
    continuous = [m for m, spec in enumerate(space.specs) if spec.kind == "continuous"]
    swept = {m: moved for m, moved in moved_inputs(sites, continuous).items() if moved.mean() < 0.6}
    if len(swept) > 1:
        runs = min(int((first & second).sum()) for first, second in combinations(swept.values(), 2))
        if (unseen := 1 - runs / (_RUNS_TO_TEST_INTERACTIONS * len(swept))) > _NEGLIGIBLE:
            yield SeldomTogether(tuple(swept), runs, unseen)


def _empty_regions(sites: Array, space: Space, runs: int, known: list[Gap]) -> Iterator[EmptyRegion]:
    """The largest empty disc among each pair of inputs, such as the corner that a constraint cuts off."""
    explained = {m for gap in known if not isinstance(gap, Outside | Dependent) for m in gap.inputs}
    inputs = [
        m
        for m, spec in enumerate(space.specs)
        if spec.kind == "continuous" and m not in explained and not is_gridded(sites[:, m])
    ]
    if len(inputs) < 2:
        return
    points = space.survey[:PROBES]
    ranks = np.array([space.cdf(m, np.append(sites[:, m], points[:, m])) for m in inputs], float)
    # Random runs leave an empty disc of share s with a chance below about runs·(1 − s)^runs.
    least = max(_LEAST_EMPTY_SHARE, 1 - (_CHANCE / (runs * len(inputs) ** 2 / 2)) ** (1 / runs))
    discs = _largest_empty_discs(ranks.tobytes(), len(inputs), len(sites))
    for (i, j), (centre, share) in zip(combinations(inputs, 2), discs, strict=True):
        if share > least and not any({i, j} <= {*gap.inputs} for gap in known):
            yield EmptyRegion((i, j), (points[centre, i], points[centre, j]), share, 1 - (1 - share) ** 2)


@lru_cache(maxsize=2)
def _largest_empty_discs(ranks: bytes, inputs: int, sites: int) -> list[tuple[int, float]]:
    """For each pair of inputs, the point at its centre and the share of the points in it.

    Each input's `ranks` are of the sites and then of the points. They come as bytes so that the answer can be
    remembered, since every analysis of every output asks the same.
    """
    discs = []
    for pair in combinations(np.frombuffer(ranks).reshape(inputs, -1), 2):
        at_runs, at_points = np.split(np.column_stack(pair), [sites])
        within = ((at_runs.min(axis=0) <= at_points) & (at_points <= at_runs.max(axis=0))).all(axis=1)
        radii = KDTree(at_runs).query(at_points)[0] * within
        centre = int(radii.argmax())
        inside = np.hypot(*(at_points[within] - at_points[centre]).T) < radii[centre]
        discs.append((centre, float(inside.mean()) if within.any() else 0.0))
    return discs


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
        empty = np.maximum(space.cdf(m, below_next) - space.cdf(m, values[:-1]), 0)
        unseen = float(empty @ np.minimum(empty / _BLIND_WIDTH, 1) ** 3)
        if unseen < _NEGLIGIBLE:
            continue
        if is_gridded(sites[:, m]) or len(values) <= min(5, len(sites) / 2):
            yield FewLevels((m,), len(values), unseen)
        elif runs * len(space) * (1 - empty.max()) ** (runs - 1) < _CHANCE:
            widest = int(empty.argmax())
            yield Hole((m,), values[widest], values[widest + 1], float(empty[widest]), unseen)
