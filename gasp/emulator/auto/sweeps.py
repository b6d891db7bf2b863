"""Runs that lie so thick along a few levels of an input that most of them follow from the others.

Those runs count in the likelihood, yet add nothing to its sum of squares. So the variance comes out too
small, and the ranges and warps drift. No run that is left out shows it, since each lies on a level, but
predictions between the levels can be a hundred times worse than from fewer runs.
"""

from collections.abc import Iterator

import numpy as np

from gasp.core.arrays import Index
from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.emulator.auto import tuning
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import inner_levels
from gasp.emulator.tree.parts import Part
from gasp.emulator.tree.process import Process


def sweeps(coding: Coding, points: Points, runs: Index) -> Iterator[tuple[str, Index, Index]]:
    """Each swept input, every run's level of it, and those of the `runs` that lie between two others."""
    for name, column in zip(coding.names, points.values.T, strict=True):
        level_of_run, inner = inner_levels(column, runs)
        if len(inner) and name not in coding.categories:
            yield name, level_of_run, inner


def swept_inputs(coding: Coding, points: Points) -> dict[str, int]:
    """Each with its number of levels."""
    return {name: level.max() + 1 for name, level, _ in sweeps(coding, points, np.arange(len(points)))}


def thinned_size(part: Part, coding: Coding, points: Points) -> int | None:
    """How many sites to choose the model on, if all of them have misled `part`."""
    leaves = list(part.leaves())
    if min(swept_inputs(coding, points).values(), default=0) < tuning.FEWEST_LEVELS:
        return None
    # A cliff needs every run to place it.
    if any(leaf.cliff for leaf in leaves) or min(map(redundancy, leaves)) < tuning.MOST_REDUNDANCY:
        return None
    effective = max(len(leaf.training.first_runs) / redundancy(leaf) for leaf in leaves)
    return int(max(tuning.THINNED_SHARE * effective, tuning.LEAST_SITES + len(coding.names)))


def redundancy(process: Process) -> float:
    """Its sites over their effective number."""
    if not isinstance(process.posterior, DensePosterior):
        return 1.0
    return len(process.training.first_runs) / process.posterior.effective_sites
