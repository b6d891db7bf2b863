"""Runs that lie so thick along a few levels of an input that most of them follow from the others.

Those runs count in the likelihood, yet add nothing to its sum of squares. So the variance comes out too
small, and the ranges and warps drift. No run that is left out shows it, since each lies on a level, but
predictions between the levels can be a hundred times worse than from fewer runs.
"""

import numpy as np

from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.emulator.auto import tuning
from gasp.emulator.auto.scaling import LEVEL, width_ratios
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import inner_levels
from gasp.emulator.data.outputs import Block
from gasp.emulator.tree.folds import leave_out
from gasp.emulator.tree.parts import Part, has_cliff
from gasp.emulator.tree.process import Process


def swept_inputs(coding: Coding, points: Points) -> dict[str, int]:
    """Each with its number of levels."""
    every = np.arange(len(points))
    columns = zip(coding.names, points.values.T, strict=True)
    return {
        name: len(np.unique(column))
        for name, column in columns
        if name not in coding.categories and inner_levels(column, every)[1].size
    }


def telling_sites(part: Part, coding: Coding, points: Points) -> int | None:
    """How many sites to choose the model on, if all of them have misled `part`."""
    # Too few levels settle no parameter on any number of runs, and a cliff needs every run to place it.
    if min(swept_inputs(coding, points).values(), default=0) < tuning.FEWEST_LEVELS or has_cliff(part):
        return None
    if min(map(_redundancy, part.leaves())) < tuning.MOST_REDUNDANCY:
        return None
    effective = max(len(leaf.training.first_runs) / _redundancy(leaf) for leaf in part.leaves())
    return int(
        max(tuning.TELLING_SHARE * effective, tuning.LEAST_SITES, tuning.RUNS_PER_INPUT * len(coding.names))
    )


def lost_spread(part: Part, coding: Coding, points: Points) -> float:
    """The factor by which the part's sd between the levels is too small."""
    return float(np.sqrt(max(map(_redundancy, part.leaves())))) if swept_inputs(coding, points) else 1.0


def factor_between_levels(part: Part, points: Points, block: Block) -> float:
    """The factor that intervals need when each inner level of an input is left out whole.

    A single run that is left out has neighbours at its own level, so it tests nothing between
    them, and cannot narrow the intervals there. Whole numbers are taken to have nothing between them.
    """
    subset, worst = next(part.leaves()).subset, 0.0
    for column in points.values.T:
        level_of_run, inner = inner_levels(column, np.arange(len(points)) if subset is None else subset)
        if len(inner) and (column % 1).any():
            left_out = leave_out(part, None, points, level_of_run, block, LEVEL, runs=inner)
            worst = max(worst, 1.0, np.quantile(width_ratios(block.values[inner], left_out), LEVEL[0]))
    return worst


def _redundancy(process: Process) -> float:
    """Its sites over those that tell it something."""
    if not isinstance(process.posterior, DensePosterior):
        return 1.0
    return len(process.training.first_runs) / process.posterior.effective_sites
