"""The runs as one process sees them: grouped into sites, with their noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gasp.core.arrays import Array, Index
from gasp.core.model import Response, Sites
from gasp.emulator.data.coding import Points
from gasp.emulator.data.features import Features

# Runs closer than this share of every input's range are one site: no kernel can tell them apart.
SAME_SITE = 1e-7


def group_sites(coordinates: Array) -> Index:
    """Each run's site, numbered in order of first appearance."""
    close = np.arange(len(coordinates))  # the runs that another comes close to in each coordinate so far
    for column in coordinates.T:
        close = close[np.argsort(column[close])]
        is_tied = np.diff(column[close]) <= SAME_SITE
        if not is_tied.any():
            return np.arange(len(coordinates))
        close = close[np.append(is_tied, False) | np.append(False, is_tied)]
    distinct, row = np.unique(coordinates[close], axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(SAME_SITE, p=np.inf, output_type="ndarray")
    links = csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    group = np.arange(len(coordinates))
    group[close] = len(coordinates) + connected_components(links, directed=False)[1][row.ravel()]
    group = np.unique(group, return_inverse=True)[1]
    return np.argsort(np.argsort(np.unique(group, return_index=True)[1]))[group]


def sites_of(values: Array) -> Index:
    """`group_sites` of the inputs as given, none of which is constant."""
    return group_sites((values - values.min(axis=0)) / np.ptp(values, axis=0))


@dataclass(frozen=True, eq=False)
class TrainingRuns:
    features: Features
    points: Points
    noise: Array | None = None  # each run's noise variance, up to the model's nugget; None for all alike
    uses_scatter: bool = False  # the scatter of repeated runs enters the likelihood
    periods: tuple[float, ...] = ()  # of the coordinates; 0 for those that are not periodic

    @cached_property
    def site_of_run(self) -> Index:
        coordinates, basis = self.features.coordinates(self.points.values), self.features.basis(self.points)
        for c, period in enumerate(self.periods):
            if period:
                coordinates[:, c] = (coordinates[:, c] + SAME_SITE / 2) % period
        spread = np.ptp(basis, axis=0)
        return group_sites(np.hstack([coordinates, basis[:, spread > 0] / spread[spread > 0]]))

    @cached_property
    def first_runs(self) -> Index:
        return np.unique(self.site_of_run, return_index=True)[1]

    @cached_property
    def counts(self) -> Index:
        return np.bincount(self.site_of_run)

    @property
    def has_repeats(self) -> bool:
        return len(self.first_runs) < len(self.points)

    @cached_property
    def run_noise(self) -> Array:
        return (
            np.ones(len(self.points))
            if self.noise is None
            else np.maximum(self.noise, 1e-14 * self.noise.max())
        )

    @cached_property
    def mean_noise(self) -> float:
        return float(self.run_noise.mean())

    @cached_property
    def sites(self) -> Sites:
        first = self.points[self.first_runs]
        return Sites(
            self.features.coordinates(first.values),
            self.features.basis(first),
            1 / np.bincount(self.site_of_run, 1 / self.run_noise),
            (self.counts - 1) * self.uses_scatter,
        )

    @property
    def log_constant(self) -> float:
        """What the likelihood of all runs has beyond the core's, for each output; it has no parameters."""
        return float(np.log(self.sites.noise).sum() - np.log(self.run_noise).sum()) / 2 * self.uses_scatter

    @cached_property
    def _weighted_sum(self) -> csr_array:
        return csr_array((1 / self.run_noise, (self.site_of_run, np.arange(len(self.points)))))

    def means(self, y: Array) -> Array:
        return self._weighted_sum @ y * self.sites.noise[:, None] if self.has_repeats else y

    def scatter(self, y: Array) -> Array:
        return self._weighted_sum @ (y - self.means(y)[self.site_of_run]) ** 2

    def response(self, y: Array) -> tuple[Response, Array]:
        """The outputs by site and the centre taken from them, so that a large offset costs no digits."""
        centre = y.mean(axis=0) * (self.features.intercept is not None)
        y = y - centre
        return Response(self.means(y), self.scatter(y) if self.uses_scatter else None), centre

    def repeats_differ(self, y: Array) -> Index:
        """The runs whose outputs are not those of their site's first run."""
        if not self.has_repeats:
            return np.empty(0, np.intp)
        gaps = np.abs(y - y[self.first_runs[self.site_of_run]])
        return np.flatnonzero((gaps > 1e-6 * np.ptp(y, axis=0)).any(axis=1))
