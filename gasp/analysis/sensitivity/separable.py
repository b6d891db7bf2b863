"""A process's mean as a sum of terms, each a product of one function of each input."""

from collections.abc import Sequence

import numpy as np

from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.distribution import Distribution, StudentT
from gasp.emulator.tree.process import Process


def is_separable(process: Process) -> bool:
    features = process.training.features
    mixes_inputs = ((features.uses > 0).sum(axis=1) > 1).any()
    return process.is_product and not process.neighbours and not mixes_inputs and features.trend is not None


def obstacle(model: FittedModel) -> str | None:
    """Why the mean has no closed-form integrals, if it has none."""
    if model.is_transformed:
        return "the output is transformed"
    if any(process.neighbours for process in model.tree.leaves()):
        return "each prediction uses its nearest runs"
    if not all(map(is_separable, model.tree.leaves())):
        return "the kernel or the trend is not a product over the inputs"
    return None


def _coordinates(process: Process, m: int, values: Array) -> tuple[list[int], Array]:
    features = process.training.features
    columns = np.flatnonzero(features.uses[:, m]).tolist()
    return columns, features.coordinates(
        np.broadcast_to(values[:, None], (len(values), features.uses.shape[1])), columns
    )


def factors(process: Process, m: int, values: Array) -> Array:
    """Values of input m × terms: that input's factor of each site's correlation, then of each trend term."""
    columns, x = _coordinates(process, m, values)
    sites = process.training.sites.x
    kernel = (
        process.factors_of(columns).cross(x, sites[:, columns]) if columns else np.ones((len(x), len(sites)))
    )
    return np.hstack(
        [kernel, values[:, None] ** np.array([term[m] for term in process.training.features.trend or ()])]
    )


def mean_correlation(process: Process, m: int, nodes: Array, weights: Array) -> float:
    """Input m's factor, averaged over both of its arguments."""
    columns, x = _coordinates(process, m, nodes)
    return float(weights @ process.factors_of(columns).cross(x, x) @ weights) if columns else 1.0


def coefficients(process: Process, y: Array) -> Array:
    """Terms × outputs."""
    solution = process.solve(y)
    return np.vstack([solution.weights, solution.coefficients])


def quadrature(space: Space, m: int, processes: Sequence[Process]) -> tuple[Array, Array]:
    """Fine enough for the shortest range that any of the processes has in input m."""
    roughness = max(
        process.model.kernel.roughness(np.flatnonzero(process.training.features.uses[:, m]).tolist())
        for process in processes
    )
    return space.quadrature(m, int(np.clip(2 * roughness, 16, 128)))


def expansion(model: FittedModel, block: Block) -> tuple[list[Process], Array]:
    """The processes that these cells need, and the coefficients of all their terms (terms × cells).

    The mean is linear in each process's own, so the coefficients combine as means do.
    """
    used: dict[Process, Distribution] = {}
    model.tree.evaluate(lambda process, y: used.setdefault(process, StudentT(y)), block)
    processes = list(used)
    ends = np.cumsum([process.terms + process.training.sites.basis.shape[1] for process in processes])

    def in_place(process: Process, y: Array) -> StudentT:
        own, end = coefficients(process, y), ends[processes.index(process)]
        return StudentT(np.pad(own, ((end - len(own), ends[-1] - end), (0, 0))))

    return processes, model.tree.evaluate(in_place, block).mean
