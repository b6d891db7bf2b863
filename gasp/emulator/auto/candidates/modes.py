"""Posterior modes of one data set, with values that compare across transforms of the output."""

from dataclasses import dataclass, replace

import numpy as np

from gasp.core.arrays import Array
from gasp.core.model import Model
from gasp.core.search import Estimate, Search
from gasp.emulator.auto import tuning
from gasp.emulator.data.transform import Transform
from gasp.emulator.options import Options
from gasp.emulator.tree.parts import Part, Transformed
from gasp.emulator.tree.process import Process


@dataclass(frozen=True)
class Mode:
    process: Process
    transform: Transform | None
    estimate: Estimate
    log_posterior: float  # of the outputs in their own units

    @property
    def part(self) -> Part:
        return Transformed(self.process, self.transform) if self.transform else self.process

    @property
    def is_noisy(self) -> bool:
        return bool(self.process.objective.free[-1])


class ModeSearch:
    """On a random subset of the sites, if there are more than `most_sites`."""

    def __init__(self, published: Process, y: Array, options: Options, most_sites: int | None = None) -> None:
        self.y, self.options, x = y, options, published.training.sites.x
        self.sites = np.sort(np.random.default_rng(0).permutation(len(x))[:most_sites])
        self.is_whole, self.size = len(self.sites) == len(x), len(self.sites) * x.shape[1]
        self.is_costly = self.size >= tuning.COSTLY_FROM
        self.tolerance = options.tolerance or tuning.TOLERANCE * slack(x[self.sites])

    def among(self, process: Process, transform: Transform | None) -> Search:
        response = process.training.response(transform.forward(self.y) if transform else self.y)[0]
        return Search(process.training.sites.subset(self.sites), response.subset(self.sites))

    def climb(self, process: Process, transform: Transform | None, *other_starts: Model) -> Mode:
        """From the process's own parameters, and from any others."""
        search, training = self.among(process, transform), process.training
        found: list[Estimate] = []
        for start in (process.model, *other_starts):
            found.append(search.optimise(start, process.objective, found))
        best, runs = max(found, key=lambda one: one.value), np.isin(training.site_of_run, self.sites)
        log_posterior = best.value + self.y.shape[1] * training.log_constant * runs.mean()
        if transform:  # for as many values as the marginal likelihood has, so that units cancel
            counted = len(self.sites) + search.sites.repeats.sum() - search.sites.basis.shape[1]
            log_posterior += transform.log_jacobian(self.y[runs]).mean() * counted
        converged = best.converged or self.options.max_iterations is None
        process = replace(
            process, model=best.model, objective_value=best.value, converged=converged, starts=()
        )
        return Mode(process, transform, best, float(log_posterior))


def slack(x: Array) -> float:
    """The factor on the tolerance of a search among these sites. Each input moves its optimum a little."""
    return max(x.shape[1] / tuning.INPUTS_PER_TOLERANCE, 1.0) if x.size >= tuning.COSTLY_FROM else 1.0


def are_too_few(process: Process) -> bool:
    sites, inputs = process.training.sites.x.shape
    return sites < max(tuning.LEAST_SITES, tuning.LEAST_SITES_PER_INPUT * inputs)
