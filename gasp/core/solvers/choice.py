"""The one place where a solver is picked."""

from gasp.core.model import Sites
from gasp.core.solvers.dense_likelihood import DenseLikelihood
from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.core.solvers.solver import Solver

DENSE = Solver(DenseLikelihood, DensePosterior)


def solver_for(sites: Sites) -> Solver:
    return DENSE
