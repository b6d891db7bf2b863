"""`gasp.output_distribution`: the output's distribution when the inputs follow theirs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.emulator.tree.values import Moments
from gasp.errors import GaspError

_BINS = 40
_MAX_VALUES = 2**26  # sample points × cells, down to the least number of points below
_POINT_LIMITS = (2**8, 2**14)


def output_distribution(
    emulator: Emulator,
    inputs: Mapping[str, Any] | None = None,
    *,
    thresholds: float | Sequence[float] = (),
    quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
    seed: int = 0,
) -> xr.Dataset:
    """The distribution of a new run at random inputs, allowing for noise and for the emulator's uncertainty.

    The Dataset has `mean`, `sd`, `quantiles` over `probability`, and over `threshold` the `exceedance`
    probability. `exceedance_lower` and `exceedance_upper` are that probability if the simulator's mean lay
    everywhere at the bottom, or the top, of its 95% interval. A field has these for each cell, which makes a
    hazard map; a single output adds a histogram, `density` over `bin`. The attribute `samples` is the number
    of quasi-random inputs used.
    """
    model = fitted_model(emulator)
    space, outputs = Space(model, inputs), model.outputs
    limits, probabilities = (
        np.atleast_1d(np.array(thresholds, float)),
        np.atleast_1d(np.array(quantiles, float)),
    )
    if not (np.isfinite(limits).all() and ((probabilities >= 0) & (probabilities <= 1)).all()):
        raise GaspError("`thresholds` must be finite numbers, and `quantiles` must lie from 0 to 1.")
    cells = len(outputs.active)
    count = int(np.clip(2 ** int(np.log2(_MAX_VALUES / cells)), *_POINT_LIMITS))
    unit = qmc.Sobol(len(space) + 1, rng=seed).random(count)
    points, normal = model.at(space.at(unit[:, :-1])), ndtri(np.clip(unit[:, -1:], 1e-12, 1 - 1e-12))
    levels, ranks = np.array([0.95]), probabilities * (count - 1)
    spread = normal / ndtri(0.975)
    moments, ends = np.empty((2, cells)), np.empty((len(probabilities), cells))
    exceedance = np.empty((3, len(limits), cells))
    with model.threads():
        for block in outputs.blocks(rows=2 * count):
            m = model.moments(points, block, levels)
            values = m.mean + spread * np.where(spread < 0, m.below[0], m.above[0])
            moments[:, block.columns] = (
                m.mean.mean(axis=0),
                np.sqrt(m.mean.var(axis=0) + (m.sd**2).mean(axis=0)),
            )
            ordered = np.sort(values.T)
            ends[:, block.columns] = (
                ordered[:, np.floor(ranks).astype(int)] + ordered[:, np.ceil(ranks).astype(int)]
            ).T / 2
            if len(limits):
                signal = model.moments(points, block, levels, noise=False)
                for t, limit in enumerate(limits):
                    exceedance[:, t, block.columns] = _exceedance(m, signal, limit)

    constant = np.where(np.isnan(outputs.mean), np.nan, outputs.mean > limits[:, None])
    result = xr.Dataset(
        {
            "mean": outputs.labelled(moments[0], fill=outputs.mean).assign_attrs(outputs.units),
            "sd": outputs.labelled(moments[1], fill=outputs.variance).assign_attrs(outputs.units),
            "quantiles": outputs.labelled(ends, "probability", fill=outputs.mean).assign_attrs(outputs.units),
        },
        {"probability": probabilities},
        {"output": outputs.name, "samples": count},
    )
    if len(limits):
        for suffix, chances in zip(("", "_lower", "_upper"), exceedance, strict=True):
            result[f"exceedance{suffix}"] = outputs.labelled(chances, "threshold", fill=constant)
        result = result.assign_coords(threshold=("threshold", limits, outputs.units))
    if not outputs.shape:
        counts, edges = np.histogram(values, _BINS, tuple(np.quantile(values, [0.001, 0.999])))
        result["density"] = ("bin", counts / (count * np.diff(edges)))
        result = result.assign_coords(bin=("bin", (edges[1:] + edges[:-1]) / 2, outputs.units))
    return result


def _exceedance(run: Moments, signal: Moments, limit: float) -> tuple[Array, Array, Array]:
    """The probability and its bounds, from predictions of a new run and of the simulator's mean."""

    def chance(centre: Array, below: Array, above: Array) -> Array:
        # Averaging each point's own probability is far less noisy than counting draws.
        width = np.where(limit < centre, below, above) / ndtri(0.975) + 1e-300
        return np.asarray(ndtr(np.clip(centre - limit, -40 * width, 40 * width) / width).mean(axis=0))

    noise = [
        np.sqrt(np.maximum(whole[0] ** 2 - part[0] ** 2, 0))
        for whole, part in ((run.below, signal.below), (run.above, signal.above))
    ]
    middle = chance(run.mean, run.below[0], run.above[0])
    lower, upper = chance(run.mean - signal.below[0], *noise), chance(run.mean + signal.above[0], *noise)
    return middle, np.minimum(lower, middle), np.maximum(upper, middle)
