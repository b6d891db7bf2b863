"""A process's mean as a sum of terms, each a product of one function of each input."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.core.linalg import product
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.parts import Part, Transformed, walk
from gasp.emulator.tree.process import Process


def is_separable(process: Process) -> bool:
    features = process.training.features
    mixes_inputs = ((features.uses > 0).sum(axis=1) > 1).any()
    is_product = process.model.kernel.is_separable and not process.neighbours
    return is_product and not mixes_inputs and features.trend is not None


def obstacle(tree: Part) -> str | None:
    """Why the tree's mean has no closed-form integrals, if it has none."""
    if any(isinstance(part, Transformed) for part in walk(tree)):
        return "the output is transformed"
    if any(process.neighbours for process in tree.leaves()):
        return "each prediction uses its nearest runs"
    if not all(is_separable(process) for process in tree.leaves()):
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
        process.model.kernel.only(columns).cross(x, sites[:, columns])
        if columns
        else np.ones((len(x), len(sites)))
    )
    return np.hstack(
        [kernel, values[:, None] ** np.array([term[m] for term in process.training.features.trend or ()])]
    )


def mean_correlation(process: Process, m: int, nodes: Array, weights: Array) -> float:
    """Input m's factor, averaged over both of its arguments."""
    columns, x = _coordinates(process, m, nodes)
    return float(weights @ process.model.kernel.only(columns).cross(x, x) @ weights) if columns else 1.0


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


@dataclass(frozen=True)
class Expansion:
    """A tree's mean as its processes' terms: for each process, the coefficients (terms × outputs)."""

    terms: tuple[tuple[Process, Array], ...]

    @classmethod
    def of(cls, process: Process, y: Array) -> Self:
        return cls(((process, coefficients(process, y)),))

    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        return cls(
            tuple(
                (process, weight * a)
                for value, weight in zip(values, weights, strict=True)
                for process, a in value.terms
            )
        )

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        places = np.eye(len(values))
        return cls(
            tuple(
                (process, a * place)
                for value, place in zip(values, places, strict=True)
                for process, a in value.terms
            )
        )

    def expand(self, loadings: Array, rest: Self) -> Self:
        return type(self)(tuple((process, product(a, loadings)) for process, a in self.terms) + rest.terms)

    def invert(self, transform: Transform) -> Self:
        raise TypeError("A transformed output is not a sum of terms.")

    def inflate(self, factor: float) -> Self:
        return self
