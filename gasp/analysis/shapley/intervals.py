"""How far the emulator's uncertainty, and that of a sample's dependence, move the Shapley effects."""

import numpy as np
from scipy.special import stdtrit
from scipy.stats import qmc

from gasp.analysis.sensitivity.intervals import MISSED_FOR_ONE, SampledCells
from gasp.analysis.shapley.coalitions import Coalitions, changes
from gasp.analysis.shapley.sampling import WORK, coalition_points, work_per_point
from gasp.analysis.space import Space
from gasp.core.arrays import Array, Index
from gasp.emulator.fitted_model import FittedModel

_RESAMPLES = 16


def shapley_reach(
    model: FittedModel,
    space: Space,
    coalitions: Coalitions,
    estimates: Array,
    importance: Array,
    draws: int,
    level: float,
    seed: int,
) -> Array:
    """How far below and above the `estimates` the truth may lie, by the same terms as for Sobol indices."""
    rng, p = np.random.default_rng(seed), len(space)
    cells = SampledCells.of(model, importance, rng)
    unit = qmc.Sobol(3 * p, rng=rng).random(2048)
    points, terms = coalition_points(
        space, space.joint, coalitions, unit[: cells.size(coalitions.count)], rng
    )
    for_first, for_total = MISSED_FOR_ONE.ravel()
    sets = (len(estimates) - p) // 2
    missed_for_one = np.repeat([(for_first + for_total) / 2, for_first, for_total], [p, sets, sets])
    reach = cells.reach(
        space,
        points,
        lambda surfaces: _shares(surfaces, coalitions, terms, cells.shares),
        estimates,
        missed_for_one,
        draws,
        level,
        rng,
        has_floor=True,
    )
    if space.joint.relations.sample is None:
        return reach
    # A sample shows the dependence only so well. Every resample goes through the same random numbers.
    work = _RESAMPLES * work_per_point(model, space, coalitions, len(cells.shares))
    unit, shares = unit[: int(np.clip(WORK / 3 / work, 256, len(unit)))], []
    for _ in range(_RESAMPLES):
        joint = space.joint.resampled(rng)
        points, terms = coalition_points(space, joint, coalitions, unit, np.random.default_rng(seed))
        shares.append(
            _shares(model.mean(model.at(points), cells.block)[None], coalitions, terms, cells.shares)[0]
        )
    return np.hypot(reach, stdtrit(_RESAMPLES - 1, (1 + level) / 2) * np.std(shares, axis=0, ddof=1))


def _shares(surfaces: Array, coalitions: Coalitions, terms: Index, cell_shares: Array) -> Array:
    """From (surface, row, cell) to (surface, estimate). Cells count as in the Sobol indices' intervals."""
    by_coalition = surfaces.reshape(len(surfaces), -1, terms.shape[1], surfaces.shape[-1])
    squares = np.array([(changes(surface, terms) ** 2).sum(axis=1) for surface in by_coalition])
    variances = np.einsum("qt,dtk->dqk", coalitions.coefficients, squares)
    pooled = np.einsum("dqk,k->dq", variances, cell_shares / np.maximum(variances[0, 0], 1e-300))
    return pooled[:, 1:] / np.maximum(pooled[:, :1], 1e-300)
