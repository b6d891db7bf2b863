"""One draw of a new run at each of many points, made on each process's own scale and carried up the tree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from gasp.analysis.distribution.lattice import Lattice
from gasp.core.arrays import Array
from gasp.core.linalg import product
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.parts import Components, Part, walk
from gasp.emulator.tree.process import Process
from gasp.emulator.tree.values import pick_rivals

UNIFORMS = 3  # that a draw takes: for the emulator's error, for the noise, and to pick among rivals


@dataclass(frozen=True)
class Outcomes:
    """Points × cells. All four share one draw of the noise, and differ in where the simulator's mean lies."""

    run: Array  # drawn from the posterior
    centre: Array  # at the emulator's mean
    low: Array  # at the ends of its 95% interval
    high: Array
    uniforms: Array

    @property
    def values(self) -> tuple[Array, Array, Array, Array]:
        return self.run, self.centre, self.low, self.high

    def rounded(self, lattice: Lattice) -> Self:
        run, centre, low, high = map(lattice.nearest, self.values)
        return type(self)(run, centre, low, high, self.uniforms)

    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        picks, uniforms = pick_rivals(values[0].uniforms, weights)
        run, centre, low, high = (
            np.choose(picks[:, None], own) for own in zip(*(value.values for value in values), strict=True)
        )
        return cls(run, centre, low, high, uniforms)

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        run, centre, low, high = (
            np.hstack(own) for own in zip(*(value.values for value in values), strict=True)
        )
        return cls(run, centre, low, high, values[0].uniforms)

    def expand(self, loadings: Array, rest: Self) -> Self:
        centre = product(self.centre, loadings) + rest.centre
        width = np.sqrt(product((self.high - self.centre) ** 2, loadings**2) + (rest.high - rest.centre) ** 2)
        return type(self)(
            product(self.run, loadings) + rest.run, centre, centre - width, centre + width, self.uniforms
        )

    def invert(self, transform: Transform) -> Self:
        run, centre, low, high = map(transform.inverse, self.values)
        return type(self)(run, centre, low, high, self.uniforms)

    def inflate(self, factor: float) -> Self:
        """The emulator's doubt grows, but not the simulator's noise."""
        run, low, high = (
            self.centre + factor * (own - self.centre) for own in (self.run, self.low, self.high)
        )
        return replace(self, run=run, low=low, high=high)


def draw_outcomes(tree: Part, points: Points, block: Block, uniforms: Array) -> Outcomes:
    """`uniforms` has a row for each point, and `UNIFORMS` columns."""
    rng = np.random.default_rng(0)
    has_components = any(isinstance(part, Components) for part in walk(tree))

    def leaf(process: Process, y: Array) -> Outcomes:
        # A cell sums several components, whose errors must then be independent.
        for_error, for_noise = (rng.permutation(u) if has_components else u for u in uniforms.T[:2])
        signal = process.predict(points, y, np.array([0.95]), noise=False)
        dof = process.posterior.dof
        error, end = (stdtrit(dof, u) if np.isfinite(dof) else ndtri(u) for u in (for_error, 0.975))
        noise = 0.0 if process.noise_is_error else np.reshape(process.noise(points), (-1, 1))
        centre = signal.mean + ndtri(for_noise)[:, None] * np.sqrt(noise * process.solve(y).variance)
        width = signal.above[0]
        return Outcomes(
            centre + width * (error / end)[:, None], centre, centre - width, centre + width, uniforms[:, 2]
        )

    return tree.evaluate(leaf, block)
