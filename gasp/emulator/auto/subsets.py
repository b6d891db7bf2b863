"""Which of very many runs stand for them all."""

import numpy as np

from gasp.core.arrays import Array, Index
from gasp.emulator.auto import tuning
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.outputs import Outputs
from gasp.emulator.data.rare_runs import unusual_places
from gasp.emulator.data.training import sites_of
from gasp.emulator.options import Options


def has_many_runs(values: Array, options: Options) -> bool:
    """Whether `auto` is to approximate its fit to the runs at these inputs."""
    if not options.is_automatic or options.solver == "exact" or len(values) <= tuning.EXACT_FIT_SITES:
        return False
    return bool(sites_of(values).max() >= tuning.EXACT_FIT_SITES)


class Subsets:
    """Nested random subsets of the sites, each with all its runs.

    Every subset spans the inputs and the outputs, has each label, and shows any repeats that differ and any
    rare values, so that a scale, a transform or a noise chosen on it holds for every run.
    """

    def __init__(self, coding: Coding, points: Points, outputs: Outputs, every_cell: bool = False) -> None:
        self._site_of_run = site = sites_of(points.values)
        self.sites = int(site.max()) + 1
        needed = [points.values.argmin(axis=0), points.values.argmax(axis=0)]
        needed += [
            np.unique(points.values[:, coding.names.index(name)], return_index=True)[1]
            for name in coding.categories
        ]
        y = outputs.block(
            outputs.spread(len(outputs.active) if every_cell else 4 * tuning.MAX_SEPARATE)
        ).values
        ends = np.array([[one.values.min(axis=1), -one.values.max(axis=1)] for one in outputs.blocks()])
        needed += [y.argmin(axis=0), y.argmax(axis=0), ends.min(axis=0).argmin(axis=1)]
        needed.append(((y > y.min(axis=0)) & (y < y.max(axis=0))).argmax(axis=0))  # or it passes for binary
        first = np.unique(site, return_index=True)[1]
        needed.append(np.flatnonzero((y != y[first[site]]).any(axis=1))[: tuning.LEAST_SITES])
        ranks = np.random.default_rng(0).permutation(self.sites)
        order = np.argsort(ranks[site], kind="stable")
        needed.append(unusual := order[unusual_places(outputs, order)])
        #: A subset of fewer sites has more than its share of the rare values.
        self.fair_sites = int(ranks[site[unusual]].max(initial=0))
        ranks[site[np.concatenate(needed)]] = -1
        self._ranks, self._needed = np.argsort(np.argsort(ranks, kind="stable")), int((ranks < 0).sum())

    def runs(self, sites: int) -> Index:
        return np.flatnonzero(self._ranks[self._site_of_run] < max(sites, self._needed))
