"""The cells whose error the next runs should lower, and how much each counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gasp.analysis.sensitivity.weights import checked_weights
from gasp.core.arrays import Array
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel

_MOST_TARGETS = 12
_SURVEYED_CELLS = 256


@dataclass(frozen=True)
class Targets:
    """Some cells of one emulator. A cell's squared error times its weight adds to the squared NRMSE."""

    block: Block
    weights: Array


def error_weights(model: FittedModel, cell_weights: Any, cells: int = _SURVEYED_CELLS) -> Targets:
    """The cells that stand for the whole output. Named columns may differ in units, so they count alike."""
    outputs = model.outputs
    variance = outputs.variance[outputs.active]
    weights = 1 / variance if outputs.has_mixed_units else checked_weights(outputs, cell_weights)[0]
    shares = weights * variance / (weights @ variance)
    counts = _systematic_sample(shares, cells)
    columns = np.flatnonzero(counts)
    return Targets(outputs.block(columns), counts[columns] / variance[columns])


def choose_targets(
    models: Sequence[FittedModel], cell_weights: Sequence[Any], probes: Sequence[Points]
) -> list[Targets]:
    """A few cells of all the emulators, drawn in proportion to their part in the error at the `probes`."""
    surveyed = [error_weights(model, weights) for model, weights in zip(models, cell_weights, strict=True)]
    errors = [
        (model.moments(points, one.block, noise=False).sd ** 2).mean(axis=0) * one.weights + 1e-300
        for model, one, points in zip(models, surveyed, probes, strict=True)
    ]
    every = np.concatenate(errors)
    factors = _systematic_sample(every, _MOST_TARGETS) / every
    chosen, ends = [], np.cumsum([len(error) for error in errors])[:-1]
    for one, factor in zip(surveyed, np.split(factors, ends), strict=True):
        kept = np.flatnonzero(factor)
        chosen.append(Targets(one.block.only(kept), one.weights[kept] * factor[kept]))
    return chosen


def _systematic_sample(sizes: Array, count: int) -> Array:
    """The share of the total that each item stands for, with at most `count` of them above zero."""
    if len(sizes) <= count:
        return sizes
    edges = np.cumsum(sizes)
    drawn = np.searchsorted(edges[:-1], (np.arange(count) + 0.5) / count * edges[-1])
    return np.bincount(drawn, minlength=len(sizes)) / count * edges[-1]
