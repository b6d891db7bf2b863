"""Where an emulator errs more than it expects. Its variance is blind to that, but its residuals are not."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from gasp.core.arrays import Array
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel

_NEIGHBOURS = 4
# A few residuals are weak evidence, so their mean square is raised by a floor and tempered by a power.
_FLOOR, _POWER = 0.1, 0.7
_SLOPE_POINTS = 64
# Of the error. Without the one run that differs, an emulator is certain and wrong, and the ratio infinite.
_LEAST_SD = 1e-6


def variance_factors(model: FittedModel, block: Block, nodes: Points) -> Array:
    """Nodes × cells: by how much to multiply the variance, going by the nearest runs when left out."""
    left_out = model.left_out(block, groups=model.sites)
    errors = np.abs(left_out.mean - block.values[model.checked_runs])
    squares = (errors / (np.fmax(left_out.sd, _LEAST_SD * errors) + 1e-300)) ** 2
    squares /= squares.mean(axis=0) + 1e-300
    here, runs = np.split(_coordinates(model, block, nodes), [len(nodes)])
    distances = cdist(here, runs)
    nearest = np.argsort(distances, axis=1)[:, : 3 * _NEIGHBOURS]
    distances = np.take_along_axis(distances, nearest, axis=1)
    reach = distances[:, :_NEIGHBOURS].mean(axis=1, keepdims=True) + 1e-12
    weights = np.exp(-((distances / reach) ** 2))
    local = np.einsum("nk,nkc->nc", weights, squares[nearest]) / weights.sum(axis=1, keepdims=True)
    factors = (_FLOOR + local) ** _POWER
    return factors / factors.mean(axis=0)


def _coordinates(model: FittedModel, block: Block, nodes: Points) -> Array:
    """Of the nodes and then the runs, with each input stretched by how much it moves the output."""
    few, columns = nodes.values[:_SLOPE_POINTS], []
    mean, variance = model.mean(model.at(few), block), block.values.var(axis=0)
    every = np.vstack([nodes.values, model.points.values[model.checked_runs]])
    for m, name in enumerate(model.coding.names):
        moved = few.copy()
        moved[:, m] = np.roll(few[:, m], 1)
        effect = np.mean((model.mean(model.at(moved), block) - mean) ** 2 / variance) ** 0.25
        if name in model.coding.categories:
            columns.append(effect / 2 * (every[:, [m]] == np.unique(every[:, m])))
        else:
            columns.append(effect * rankdata(every[:, m])[:, None] / len(every))
    return np.hstack(columns)
