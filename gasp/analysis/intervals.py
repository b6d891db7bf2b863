"""How far the emulator's own uncertainty moves the indices."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from gasp.analysis.sampling import pick_freeze
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.emulator import Emulator

_JOINT_POINTS = 3100  # for one process; the cost is their cube
_CELLS = 12


def half_widths(
    emulator: Emulator,
    space: Space,
    groups: Sequence[Sequence[int]],
    importance: Array,
    draws: int,
    level: float,
    seed: int,
) -> tuple[Array, Array]:
    """The distance within which `level` of the posterior's first and total indices lie from the mean's.

    Each joint draw and the mean go through the same small pick-freeze sample, so most of its sampling error
    cancels; what is left errs on the wide side. A field is stood in for by cells drawn in proportion to
    their `importance`.
    """
    rng, p = np.random.default_rng(seed), len(space)
    if len(importance) > _CELLS:
        places = (np.arange(_CELLS) + rng.random()) / _CELLS * importance.sum()
        columns, counts = np.unique(np.searchsorted(np.cumsum(importance)[:-1], places), return_counts=True)
        shares = counts.astype(float)
    else:
        columns = np.flatnonzero(importance > 0)
        shares = importance[columns]
    subsets = [[], list(range(p)), *([m] for m in range(p)), *groups]
    budget = _JOINT_POINTS / (sum(1 for _ in emulator._tree.leaves()) + len(columns) / 4) ** (1 / 3) * 1.1
    size = int(np.clip(budget // len(subsets), 32, 512))
    unit = qmc.Sobol(2 * p, rng=rng).random(512)[:size]
    points = pick_freeze(space.at(unit[:, :p]), space.at(unit[:, p:]), subsets).reshape(-1, p)
    mean, drawn = emulator._draw(emulator._at(points), emulator._outputs.block(columns), draws, False, rng)
    values = np.concatenate([mean[None], drawn]).reshape(1 + draws, len(subsets), size, len(columns))
    values -= values[:, :2].mean(axis=(1, 2), keepdims=True)
    changes = values[:, 2:] - values[:, :1]
    whole = (values[:, :2] ** 2).mean(axis=(1, 2))
    weights = shares / np.maximum(whole[0], 1e-300)
    whole = np.maximum(np.einsum("dk,k->d", whole, weights), 1e-300)[:, None] * size
    first = np.einsum("dnk,dsnk,k->ds", values[:, 1], changes, weights) / whole
    total = np.einsum("dsnk,dsnk,k->ds", changes, changes, weights) / (2 * whole)
    first_width, total_width = (
        np.quantile(np.abs(index[1:] - index[0]), level, axis=0) for index in (first, total)
    )
    return first_width, total_width
