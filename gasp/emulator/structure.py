"""The directions and cliffs that a fitted kernel shows.

A kernel may use its freedom for something else, such as a gate for a gentle bend. Only what its predictions
and the runs bear out counts as found.
"""

from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array
from gasp.core.kernels.radial import RadialKernel
from gasp.core.kernels.regimes import BOUNDARY_UNIT, RegimeKernel, fewest_terms
from gasp.emulator.tree.process import Process

_NOTICEABLE_TERM = 0.1  # of the largest coefficient in a combination
_CLEARLY_ON_A_SIDE = 0.5  # in the gate's argument
# Over this share of the inputs' ranges, the output changes across a cliff by so many times as much as on
# either side of it, and by so many of its own sds.
_STRIDE, _STEEPER, _LEAST_JUMP = 0.1, 2.0, 0.25
_CROSSINGS = 128

#: Inputs and their coefficients, the largest being 1, with each input scaled to the range of the runs.
Combination = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Cliff:
    inputs: tuple[str, ...]  # that place it
    is_curved: bool  # the runs need that; a slight curve may go unseen


def combinations_in(kernel: RadialKernel, names: list[str]) -> tuple[Combination, ...]:
    """The learnt directions that mix inputs."""
    if not kernel.directions.size:
        return ()
    # Any rotation of the directions gives the same kernel; their principal axes are unique.
    _, lengths, axes = np.linalg.svd(kernel.directions, full_matrices=False)
    found = (_combination(axis, names) for axis in axes[lengths > _NOTICEABLE_TERM * lengths[0]])
    return tuple(combination for combination in found if len(combination) > 1)


def cliff_in(kernel: RegimeKernel, process: Process, y: Array, names: list[str]) -> Cliff | None:
    """With only the inputs that are needed to tell the runs on one side from those on the other."""
    x = process.training.sites.x
    g = kernel.sides(x)
    is_clear = np.abs(g) > _CLEARLY_ON_A_SIDE
    if len(np.unique(g[is_clear] > 0)) < 2 or not _is_sharp(kernel, process, y):
        return None
    needed = fewest_terms(x[is_clear], g[is_clear] > 0)
    used = kernel.boundary != 0
    boundary = kernel.boundary * needed if needed is not None and used[needed].all() else kernel.boundary
    slopes, bends = boundary[1:].reshape(2, -1)
    placing = {name for name, _ in _combination(np.hypot(slopes, bends / 4), names)}
    return Cliff(tuple(name for name in names if name in placing), bool(bends.any()))


def _combination(coefficients: Array, names: list[str]) -> Combination:
    scaled = coefficients / coefficients[np.abs(coefficients).argmax()]
    largest_first = np.argsort(-np.abs(scaled))
    return tuple((names[m], float(scaled[m])) for m in largest_first if abs(scaled[m]) >= _NOTICEABLE_TERM)


def _is_sharp(kernel: RegimeKernel, process: Process, y: Array) -> bool:
    """Takes three strides at right angles to the boundary, of which the second crosses it."""
    sites, (slopes, bends) = process.training.sites, BOUNDARY_UNIT * kernel.boundary[1:].reshape(2, -1)
    nearest = np.argsort(np.abs(kernel.sides(sites.x)))[: min(_CROSSINGS, len(sites.x) // 3)]
    x, basis = sites.x[nearest], sites.basis[nearest]
    for _ in range(5):  # Newton's method, onto the boundary
        gradient = slopes + 2 * bends * (x - 0.5)
        length = np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-12
        normal = gradient / length
        x = np.clip(x - normal * kernel.sides(x)[:, None] / length, 0, 1)
    means = [
        process.posterior.predict(x + strides * _STRIDE * normal, basis, process.solve(y), spread=False)[0]
        for strides in (-1.5, -0.5, 0.5, 1.5)
    ]
    before, across, after = np.abs(np.diff(means, axis=0)).mean(axis=(1, 2))
    return bool(across > _STEEPER * (before + after) / 2 and across > _LEAST_JUMP * y.std())
