"""The one place where a solver is picked."""

from gasp.core.solvers.dense_likelihood import DenseLikelihood
from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.core.solvers.neighbour_likelihood import NeighbourLikelihood
from gasp.core.solvers.neighbour_posterior import NeighbourPosterior
from gasp.core.solvers.solver import Solver

DENSE = Solver(DenseLikelihood, DensePosterior)


def solver_for(neighbours: int | None) -> Solver:
    """The exact solver, unless each prediction is to use only so many of the sites."""
    if neighbours is None:
        return DENSE
    return Solver(NeighbourLikelihood, lambda model, sites, _: NeighbourPosterior(model, sites, neighbours))
