"""`gasp.output_distribution`: the output's distribution when the inputs follow theirs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import qmc

from gasp.analysis.distribution.lattice import lattice_of
from gasp.analysis.distribution.limits import Limit
from gasp.analysis.gap_warnings import own_dependence_warnings, untested, warn
from gasp.analysis.gaps import design_gaps, unseen_shares
from gasp.analysis.space import Space
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.errors import GaspError

_BINS = 40
_MAX_VALUES = 2**26  # sample points × cells, down to the least number of points below
_POINT_LIMITS = (2**8, 2**14)


def output_distribution(
    emulator: Emulator,
    inputs: Mapping[str, Any] | None = None,
    *,
    dependence: Any = None,
    thresholds: float | Sequence[float] = (),
    quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
    seed: int = 0,
) -> xr.Dataset:
    """Compute the distribution of a new run's output when the inputs are random.

    It allows for noise and for the emulator's uncertainty.

    Parameters
    ----------
    emulator : Emulator
        An emulator from `gasp.fit` or `gasp.load`.
    inputs : dict, optional
        Each input's distribution, as under `inputs` in a study file, or a SALib problem. By default each
        input is uniform over its range in the runs.
    dependence : dict, optional
        How the inputs depend on each other, as under `dependence` in a study file.
    thresholds : float or sequence of float
        Values of the output whose probability of being exceeded is wanted.
    quantiles : sequence of float
        The probabilities at which quantiles are wanted, from 0 to 1.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    result : xarray.Dataset
        It has these variables, for each cell if the output is a field:

        - `mean`, `sd`, and `quantiles` over `probability`.
        - `exceedance` over `threshold`: the probability of exceeding each. For a field that is a hazard map.
        - `exceedance_lower` and `exceedance_upper`: that probability if the simulator's mean lay everywhere
          at the bottom, or the top, of its 95% interval.
        - `density` over `bin`: a histogram, for a single output only.

        The attribute `samples` is the number of quasi-random inputs used.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] + x["b"], "robustgasp")
    >>> result = gasp.output_distribution(emulator, inputs, thresholds=1.6)
    >>> round(result["mean"].item(), 2), round(result["exceedance"].item(), 2)
    (1.0, 0.08)
    """
    model = fitted_model(emulator)
    space, outputs = Space(model, inputs, dependence), model.outputs
    limits, probabilities = (
        np.atleast_1d(np.array(thresholds, float)),
        np.atleast_1d(np.array(quantiles, float)),
    )
    if not (np.isfinite(limits).all() and ((probabilities >= 0) & (probabilities <= 1)).all()):
        raise GaspError("`thresholds` must be finite numbers, and `quantiles` must lie from 0 to 1.")
    cells = len(outputs.active)
    count = int(np.clip(2 ** int(np.log2(_MAX_VALUES / cells)), *_POINT_LIMITS))
    unit = np.clip(qmc.Sobol(len(space) + 4, rng=seed).random(count), 1e-12, 1 - 1e-12)
    points, uniforms = model.at(space.at(unit[:, : len(space)])), unit[:, len(space) :]
    moments, ends = np.empty((2, cells)), np.empty((len(probabilities), cells))
    exceedance = np.empty((3, len(limits), cells))
    with model.threads():
        lattice = lattice_of(model, space)
        stops = [Limit(model, space, sign, lattice.step if lattice else 0.0) for sign in (1.0, -1.0)]
        for block in outputs.blocks(rows=4 * count):
            outcomes = np.array(model.draw_each(points, block, uniforms[:, 1:]))
            outcomes = lattice.nearest(outcomes) if lattice else outcomes
            for stop in stops:
                outcomes = stop.applied(outcomes, points, block, uniforms[:, 0])
            values = outcomes[0]
            moments[:, block.columns] = values.mean(axis=0), values.std(axis=0)
            ordered, ranks = np.sort(values.T), probabilities * (count - 1)
            middle = ordered[:, np.floor(ranks).astype(int)] + ordered[:, np.ceil(ranks).astype(int)]
            ends[:, block.columns] = middle.T / 2
            for t, limit in enumerate(limits):
                chance, low, high = (outcomes > limit).mean(axis=1)
                exceedance[:, t, block.columns] = chance, np.minimum(low, chance), np.maximum(high, chance)
    warn([*own_dependence_warnings(space), *untested(model, space)[0]])
    # Where the design leaves a gap, any run could lie on either side of a threshold.
    unseen = unseen_shares(design_gaps(model, space), len(space)).max()
    exceedance[1:] *= 1 - unseen
    exceedance[2] += unseen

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
