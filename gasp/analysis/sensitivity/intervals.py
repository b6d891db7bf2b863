"""How far the emulator's own uncertainty moves the indices."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from gasp.analysis.sensitivity.sampling import pick_freeze
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.values import Mean

_JOINT_POINTS = 3100  # for one process; the cost is their cube
_CELLS = 12
_RUNS_TO_TELL_NOISE = 10  # for each input; with fewer, a fitted nugget may be unresolved signal


def half_widths(
    model: FittedModel,
    space: Space,
    groups: Sequence[Sequence[int]],
    importance: Array,
    draws: int,
    level: float,
    seed: int,
) -> Array:
    """How far the true first and total indices may lie from the mean's, with probability `level`.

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
    budget = _JOINT_POINTS / (sum(1 for _ in model.tree.leaves()) + len(columns) / 4) ** (1 / 3) * 1.1
    size = int(np.clip(budget // len(subsets), 32, 512))
    unit = qmc.Sobol(2 * p, rng=rng).random(512)[:size]
    points = pick_freeze(space.at(unit[:, :p]), space.at(unit[:, p:]), subsets).reshape(-1, p)
    located, block = model.at(points), model.outputs.block(columns)
    drawn = model.draw(located, block, draws, False, rng)
    refits = [
        tree.evaluate(lambda process, y: Mean(process.mean(located, y)), block).mean
        for tree in (model.folds.trees if model.folds else ())
    ]
    surfaces = np.concatenate([[drawn.mean, *refits], drawn.draws]).reshape(
        -1, len(subsets), size, len(columns)
    )
    indices = _pick_freeze_indices(surfaces, shares)
    refitted, posterior = np.split(indices[1:] - indices[0], [len(refits)])
    squares = np.quantile(np.abs(posterior), level, axis=0) ** 2
    # The posterior takes the fitted model on trust. Two more terms doubt its parameters and its form.
    doubt = (_missed_share(model, block, shares) / 4) ** 2 + (refitted**2).sum(axis=0) / max(len(refits), 1)
    return np.sqrt(squares + ndtri((1 + level) / 2) ** 2 * doubt)


def _missed_share(model: FittedModel, block: Block, shares: Array) -> float:
    """The share of variance that cross-validation shows the emulator to miss; it could be any input's."""
    points, levels = model.points, np.array([0.95])
    left_out = model.left_out(block, levels)
    missed = ((left_out.mean - block.values) ** 2).mean(axis=0)
    is_noise_known = any(
        process.training.uses_scatter or process.model.known_noise for process in model.tree.leaves()
    )
    if is_noise_known or len(points) >= _RUNS_TO_TELL_NOISE * points.values.shape[1]:
        noisy, smooth = (model.moments(points[:500], block, levels, noise).sd for noise in (True, False))
        missed = np.maximum(missed - (noisy**2 - smooth**2).mean(axis=0), 0)
    return float(np.average(np.minimum(missed / block.values.var(axis=0), 1), weights=shares))


def _pick_freeze_indices(values: Array, shares: Array) -> Array:
    """From (surface, 2 + subsets, point, cell) to (surface, first or total, subset).

    Each cell counts by its share on the first surface, and in proportion to its variance on the others.
    """
    values -= values[:, :2].mean(axis=(1, 2), keepdims=True)
    changes = values[:, 2:] - values[:, :1]
    variance = (values[:, :2] ** 2).mean(axis=(1, 2))
    weights = shares / np.maximum(variance[0], 1e-300)
    whole = np.maximum(np.einsum("dk,k->d", variance, weights), 1e-300) * values.shape[2]
    first = np.einsum("dnk,dsnk,k->ds", values[:, 1], changes, weights)
    total = np.einsum("dsnk,dsnk,k->ds", changes, changes, weights) / 2
    return np.stack([first, total], axis=1) / whole[:, None, None]
