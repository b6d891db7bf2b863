"""`gasp.shapley`: each input's share of the variance, whether or not the inputs depend on each other."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from gasp.analysis.gap_warnings import own_dependence_warnings, untested, warn
from gasp.analysis.sensitivity.indices import FLAT, checked_groups, sobol, squared_units
from gasp.analysis.sensitivity.weights import checked_weights
from gasp.analysis.shapley.coalitions import Coalitions
from gasp.analysis.shapley.independent import normalised, with_shapley
from gasp.analysis.shapley.intervals import shapley_reach
from gasp.analysis.shapley.sampling import SCRAMBLES, sampled_shapley
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.data.outputs import Outputs
from gasp.emulator.emulator import Emulator, check_levels, fitted_model
from gasp.emulator.fitted_model import FittedModel

_KINDS = ("shapley", "first", "total")
_FREEDOM_POINTS = 1024
_FEW_DRAWS = 100
_TIGHT = 0.2  # with less freedom than this, inputs are also tried for being fixed all together


def shapley(
    emulator: Emulator,
    inputs: Mapping[str, Any] | None = None,
    *,
    dependence: Any = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    weights: Any = None,
    level: float = 0.95,
    draws: int = 300,
    seed: int = 0,
) -> xr.Dataset:
    """Compute Shapley effects: shares of the output's variance that sum to one.

    They are those of the emulator's mean, and the inputs may depend on each other. With neither `inputs` nor
    `dependence`, inputs that are clearly dependent in the runs vary as the runs do, and a warning says so.

    Parameters
    ----------
    emulator : Emulator
        An emulator from `gasp.fit` or `gasp.load`.
    inputs : dict, optional
        Each input's distribution, as under `inputs` in a study file, or a SALib problem. By default each
        input is uniform over its range in the runs.
    dependence : dict, optional
        How the inputs depend on each other, as under `dependence` in a study file. A `sample` may be a
        DataFrame.
    groups : dict, optional
        Named lists of inputs that also get indices together, such as `{"soil": ["sand", "clay"]}`. By default
        they are the groups of a SALib problem.
    weights : array_like or str, optional
        The weights of a field's cells, as in `gasp.sobol`.
    level : float
        The probability that each interval should hold, between 0 and 1.
    draws : int
        How many posterior draws the intervals rest on. With 0 there are no intervals, which is quicker.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    result : xarray.Dataset
        It has these variables over `input`. The first three have intervals that carry the emulator's
        uncertainty, such as `shapley_lower` and `shapley_upper`.

        - `shapley` divides what inputs explain together, by interaction or dependence, fairly among them.
        - `first` is what knowing the input explains, counting what it tells of the inputs it depends on.
        - `total` is what it alone adds once all the others are known. For independent inputs, `first` and
          `total` are the Sobol indices.
        - `freedom` is the share of an input's own variance that the others leave. Where it is small, so is
          `total`, however much the input matters.
        - `fixing_loss` is the upper end of `total` over `freedom` or, if that is less, that of the input
          together with all that it depends on. `gasp.inert_inputs` goes by it.

        `untested` and `variance` are as in `gasp.sobol`. A field adds `shapley_map`, `first_map`,
        `total_map`, `variance_map` and `dominant`. The attribute `method` says whether the values are exact
        or sampled, `numerical_error` how precise they are, and `dependence` whether that was `"given"`, taken
        from the `"runs"`, or is `"none"`.

    References
    ----------
    - Owen (2014). Sobol' indices and Shapley value. *SIAM/ASA Journal on Uncertainty Quantification* 2,
      245–251.
    - Song, Nelson and Staum (2016). Shapley effects for global sensitivity analysis: theory and computation.
      *SIAM/ASA Journal on Uncertainty Quantification* 4, 1060–1083.

    Examples
    --------
    Only a is in the formula, but b is correlated with it and so earns a share.

    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> dependence = {"correlations": [["a", "b", 0.8]]}
    >>> x = gasp.maximin_lhs(30, inputs, seed=1, dependence=dependence)
    >>> emulator = gasp.fit(x, 2 * x["a"], "robustgasp")
    >>> result = gasp.shapley(emulator, inputs, dependence=dependence, draws=0)
    >>> result["shapley"].to_series().round(1).to_dict()
    {'a': 0.7, 'b': 0.3}
    """
    model = fitted_model(emulator).unclipped
    check_levels(level)
    space = Space(model, inputs, {"from_runs": True} if inputs is None and dependence is None else dependence)
    cell_weights, weighting = checked_weights(model.outputs, weights)
    if space.is_dependent:
        named = checked_groups(space, inputs, groups)
        result, notes = _of_dependent(model, space, named, cell_weights, level, draws, seed)
        warn(notes)
        result.attrs |= {"cell_weights": weighting, "warnings": json.dumps(notes)}
    else:
        indices = sobol(emulator, inputs, groups=groups, weights=weights, level=level, draws=draws, seed=seed)
        result = with_shapley(model, space, indices, cell_weights, seed)
        result.attrs["numerical_error"] = max(
            result.attrs.pop("shapley_error"), indices.attrs["numerical_error"]
        )
        result = result.assign(freedom=("input", np.ones(len(space)))).assign_attrs(dependence="none")
        if draws:
            result["fixing_loss"] = result["total_upper"]
    if "shapley_map" in result:
        maps = result["shapley_map"]
        leader = maps.fillna(0).argmax("input")
        assert isinstance(leader, xr.DataArray)
        result["dominant"] = leader.where(maps.notnull().any("input")).assign_attrs(
            long_name="position in `input` of the largest Shapley effect"
        )
    return result


def _of_dependent(
    model: FittedModel,
    space: Space,
    groups: Mapping[str, list[int]],
    weights: Array,
    level: float,
    draws: int,
    seed: int,
) -> tuple[xr.Dataset, list[str]]:
    p, outputs, (notes, unseen) = len(space), model.outputs, untested(model, space)
    notes = [*own_dependence_warnings(space), *notes]
    if (sample := space.joint.sampled) and sample.effective_size < min(_FEW_DRAWS, len(sample) / 2):
        notes.append(
            f"The {len(sample):,} rows of the `sample` repeat or follow each other, and are worth only about "
            f"{sample.effective_size} independent draws. The intervals allow for that, but not for a region "
            "that a chain has yet to visit. Give a longer one."
        )
    freedom, clusters = _freedom(space), map(space.joint.columns, space.joint.clusters)
    bound = [members.tolist() for members in clusters if freedom[members].min() < _TIGHT]
    sets = [*groups.values(), *bound]
    coalitions = Coalitions(p, sets)
    with model.threads():
        estimate = sampled_shapley(model, space, coalitions, weights, seed)
    whole = np.where(
        estimate.variances[0] > FLAT * outputs.variance[outputs.active], estimate.variances[0], np.nan
    )
    importance = np.nan_to_num(whole) * weights
    variance = importance.sum() or np.nan
    if np.isnan(variance):
        notes.append(f"The emulator of {outputs.name!r} is flat over these inputs, so it has no indices.")
    shares = _tidied(np.einsum("qk,k->q", estimate.variances[1:], weights) / variance, p)
    found = {"": shares}
    if draws:
        reach = np.full((2, len(shares)), np.nan)
        if not np.isnan(variance):
            with model.threads():
                reach = shapley_reach(model, space, coalitions, shares, importance, draws, level, seed)
        below, above = np.hypot(reach, stdtrit(SCRAMBLES - 1, (1 + level) / 2) * estimate.errors)
        of_sets = np.append(unseen, [unseen[members].max(initial=0) for members in sets])
        upper = np.minimum(shares + above, 1)
        # Variance hidden in a gap of the design would add to that input's share, and dilute the rest.
        found["_lower"] = np.maximum(shares - below, 0) * (1 - unseen.max())
        found["_upper"] = upper + (1 - upper) * np.concatenate([unseen, of_sets, of_sets])
    result = xr.Dataset(coords=space.coords | ({"group": list(groups)} if groups else {}))
    for end, values in found.items():
        for kind, own in zip(_KINDS, coalitions.split(values), strict=True):
            result[kind + end] = ("input", own[:p])
            if groups and len(own) > p:
                result[f"group_{kind}{end}"] = ("group", own[p : p + len(groups)])
    if draws:
        totals = coalitions.split(found["_upper"])[2]
        result["fixing_loss"] = ("input", _fixing_loss(totals[:p], freedom, bound, totals[p + len(groups) :]))
    result = result.assign(
        freedom=("input", freedom),
        untested=("input", unseen),
        variance=((), variance / weights.sum(), squared_units(outputs)),
    )
    if outputs.shape:
        result = result.assign(_maps(outputs, coalitions, estimate.variances[1:] / whole, whole))
    subsets = "every subset" if coalitions.has_every_subset else "random orders"
    return result.assign_attrs(
        output=outputs.name,
        method=f"quasi-Monte Carlo ({subsets} of the inputs)",
        numerical_error=float(estimate.errors.max()),
        level=level,
        dependence="runs" if space.is_from_runs else "given",
    ), notes


def _tidied(shares: Array, p: int) -> Array:
    return np.concatenate([normalised(shares[:p]), np.clip(shares[p:], 0, 1)])


def _maps(outputs: Outputs, coalitions: Coalitions, shares: Array, whole: Array) -> dict[str, xr.DataArray]:
    p = coalitions.inputs
    kinds = zip(_KINDS, coalitions.split(_tidied(shares, p)), strict=True)
    return {f"{kind}_map": outputs.labelled(own[:p], "input") for kind, own in kinds} | {
        "variance_map": outputs.labelled(whole, fill=outputs.variance).assign_attrs(squared_units(outputs))
    }


def _fixing_loss(totals: Array, freedom: Array, clusters: list[list[int]], of_clusters: Array) -> Array:
    """Others can make up for an input's being unknown, but not for its being held at a wrong value."""
    loss = np.where(freedom > 0, np.minimum(totals / np.maximum(freedom, 1e-9), 1), 1)
    for members, total in zip(clusters, of_clusters, strict=True):
        loss[members] = np.minimum(loss[members], total)
    return loss


def _freedom(space: Space) -> Array:
    """On the scale of each input's probability, where a long tail has no undue say."""
    joint, rng, p = space.joint, np.random.default_rng(0), len(space)
    state = joint.draw(rng.random((_FREEDOM_POINTS, p)), rng)
    before, freedom = joint.values(state), np.ones(p)
    for m in np.flatnonzero(joint.is_tied):
        held = np.broadcast_to(np.arange(p) != m, (1, *state.shape))
        after = joint.redrawn(state, held, rng.random(state.shape), rng)[0]
        old, new = (np.searchsorted(np.sort(before[:, m]), own[:, m]) for own in (before, after))
        freedom[m] = min(np.mean((old - new) ** 2) / max(2 * old.var(), 1e-300), 1)
    return np.where(freedom < 1e-4, 0.0, freedom)
