"""`gasp.sobol`: variance-based sensitivity indices of an emulator."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from gasp.analysis.gap_warnings import untested, warn
from gasp.analysis.sensitivity.fanova import NotExact, exact_variances
from gasp.analysis.sensitivity.intervals import interval_reach
from gasp.analysis.sensitivity.sampling import sampled_variances
from gasp.analysis.sensitivity.separable import obstacle
from gasp.analysis.sensitivity.variances import Variances
from gasp.analysis.sensitivity.weights import checked_weights
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.design.salib import salib_groups
from gasp.emulator.data.outputs import Outputs
from gasp.emulator.emulator import Emulator, check_levels, fitted_model
from gasp.errors import GaspError

FLAT = 1e-12  # a mean with less than this share of the runs' variance has no indices


def sobol(
    emulator: Emulator,
    inputs: Mapping[str, Any] | None = None,
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    weights: Any = None,
    level: float = 0.95,
    draws: int = 300,
    method: Literal["auto", "qmc"] = "auto",
    seed: int = 0,
) -> xr.Dataset:
    """Compute Sobol indices: the shares of the output's variance that independent inputs explain.

    They are those of the emulator's mean, in the output's own units. For inputs that depend on each other,
    use `gasp.shapley`.

    Parameters
    ----------
    emulator : Emulator
        An emulator from `gasp.fit` or `gasp.load`.
    inputs : dict, optional
        Each input's distribution, as under `inputs` in a study file, or a SALib problem. By default each
        input is uniform over its range in the runs.
    groups : dict, optional
        Named lists of inputs that also get indices together, such as `{"soil": ["sand", "clay"]}`. By default
        they are the groups of a SALib problem.
    weights : array_like or str, optional
        The weights of a field's cells: an array, a coordinate's name, or `"none"`. By default they follow the
        field's cell measures, bounds or latitudes.
    level : float
        The probability that each interval should hold, between 0 and 1.
    draws : int
        How many posterior draws the intervals rest on. With 0 there are no intervals, which is quicker.
    method : {"auto", "qmc"}
        With `"auto"` the indices are exact where the emulator allows that, and are otherwise sampled by
        quasi-Monte Carlo. With `"qmc"` they are always sampled.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    result : xarray.Dataset
        It has these variables:

        - `first` over `input`: the share that each input explains alone.
        - `total` over `input`: the share that it has any part in, with its interactions.
        - `first_lower`, `first_upper`, `total_lower` and `total_upper`: intervals that carry the emulator's
          uncertainty.
        - `second` over (`input`, `other`): the share of each pair's interaction. `higher` is the share left
          to three or more inputs, and `variance` is the whole.
        - `untested`: above zero for an input that the runs do not fully test, such as one with few levels or
          a long tail. It is the share of the variance by which the intervals were widened for that, and a
          warning says why.
        - `group_first` and `group_total`, if there are groups.
        - `first_map`, `total_map`, `variance_map` and `dominant` (a position in `input`), for each cell of a
          field. The field's own indices weigh its cells by their variance.

        The attribute `method` says whether the values are exact or sampled, `numerical_error` how precise
        they are, and `cell_weights` which weights were used.

    References
    ----------
    - Oakley and O'Hagan (2004). Probabilistic sensitivity analysis of complex models: a Bayesian approach.
      *Journal of the Royal Statistical Society B* 66, 751–769.
    - Schonlau and Welch (2006). Screening the input variables to a computer model via analysis of variance
      and visualization. In *Screening*, 308–327. Springer.

    Examples
    --------
    In a + 2b with both inputs uniform, b explains four times as much as a.

    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] + 2 * x["b"], "robustgasp")
    >>> result = gasp.sobol(emulator, inputs)
    >>> result["total"].to_series().round(2).to_dict()
    {'a': 0.2, 'b': 0.8}
    """
    model = fitted_model(emulator).unclipped
    check_levels(level)
    if method not in ("auto", "qmc"):
        raise GaspError(f"`method` is {method!r}, but must be 'auto' or 'qmc'.")
    space, outputs = Space(model, inputs), model.outputs
    named = checked_groups(space, inputs, groups)
    members = list(named.values())
    cell_weights, weighting = checked_weights(outputs, weights)
    notes, unseen = untested(model, space)
    unseen = np.append(unseen, [unseen[group].max(initial=0) for group in members])
    with model.threads():
        reason = "asked for" if method == "qmc" else obstacle(model)
        try:
            if reason:
                raise NotExact(reason)
            variances = exact_variances(model, space, members, cell_weights)
        except NotExact as why:
            reason, variances = str(why), sampled_variances(model, space, members, cell_weights, seed)
    variances.first = np.clip(variances.first, 0, variances.whole)
    variances.first[: len(space)] /= np.maximum(
        variances.first[: len(space)].sum(axis=0) / (variances.whole + 1e-300), 1
    )
    variances.total = np.clip(variances.total, variances.first, variances.whole)
    variances.whole[variances.whole <= FLAT * outputs.variance[outputs.active]] = np.nan
    importance = np.nan_to_num(variances.whole) * cell_weights
    whole = importance.sum() or np.nan
    if np.isnan(whole):
        notes.append(f"The emulator of {outputs.name!r} is flat over these inputs, so it has no indices.")
    indices = {
        name: np.einsum("ik,k->i", getattr(variances, name), cell_weights) / whole
        for name in ("first", "total")
    }
    if draws:
        estimates = np.array([indices["first"], indices["total"]])
        reach = np.full((2, *estimates.shape), np.nan)
        if not np.isnan(whole):
            reach = interval_reach(model, space, members, estimates, importance, draws, level, seed)
        reach += (2 * variances.error if reason else 0) * np.minimum(1, 10 * np.sqrt(indices["total"]))
        for name, below, above in zip(("first", "total"), *reach, strict=True):
            lower, upper = np.maximum(indices[name] - below, 0), np.minimum(indices[name] + above, 1)
            # Variance hidden in a gap of the design would add to that input's share, and dilute the rest.
            indices[f"{name}_lower"] = lower * (1 - unseen.max())
            indices[f"{name}_upper"] = upper + (1 - upper) * unseen

    p = len(space)
    second = _consistent_pairs(variances.second / whole, indices["first"][:p], indices["total"][:p])
    result = xr.Dataset({name: ("input", values[:p]) for name, values in indices.items()}, space.coords)
    result = result.assign_coords(other=space.names).assign(
        untested=("input", unseen[:p]),
        second=(("input", "other"), second),
        higher=np.maximum(1 - indices["first"][:p].sum() - second.sum() / 2, 0),
        variance=((), whole / cell_weights.sum(), squared_units(outputs)),
    )
    if named:
        result = result.assign({f"group_{name}": ("group", values[p:]) for name, values in indices.items()})
        result = result.assign_coords(group=list(named))
    if outputs.shape:
        result = result.assign(_maps(outputs, variances, p))
    warn(notes)
    return result.assign_attrs(
        output=outputs.name,
        method=f"quasi-Monte Carlo ({reason})" if reason else "exact",
        numerical_error=variances.error,
        level=level,
        cell_weights=weighting,
        warnings=json.dumps(notes),
    )


def _consistent_pairs(second: Array, first: Array, total: Array) -> Array:
    """Sampled shares can contradict each other. Pairs must fit within the interactions that hold them."""
    second = np.maximum(second, 0)
    room = np.minimum((total - first) / (second.sum(axis=1) + 1e-300), 1)
    second = second * np.minimum.outer(room, room)
    return second * np.clip((1 - first.sum()) / (second.sum() / 2 + 1e-300), 0, 1)


def checked_groups(
    space: Space, inputs: Any, groups: Mapping[str, Sequence[str]] | None
) -> dict[str, list[int]]:
    groups = salib_groups(inputs) if groups is None else groups
    if groups and (not isinstance(groups, Mapping) or any(isinstance(one, str) for one in groups.values())):
        raise GaspError("`groups` must name lists of inputs, as in {'soil': ['a', 'b']}.")
    return {
        group: [space.position(name, "groups") for name in dict.fromkeys(names)]
        for group, names in (groups or {}).items()
    }


def squared_units(outputs: Outputs) -> dict[str, str]:
    return {key: f"({units})^2" for key, units in outputs.units.items()}


def _maps(outputs: Outputs, variances: Variances, p: int) -> dict[str, xr.DataArray]:
    total = variances.total[:p] / variances.whole
    dominant = np.where(np.isnan(variances.whole), np.nan, variances.total[:p].argmax(axis=0))
    return {
        "first_map": outputs.labelled(variances.first[:p] / variances.whole, "input"),
        "total_map": outputs.labelled(total, "input"),
        "variance_map": outputs.labelled(variances.whole, fill=outputs.variance).assign_attrs(
            squared_units(outputs)
        ),
        "dominant": outputs.labelled(dominant).assign_attrs(
            long_name="position in `input` of the largest total index"
        ),
    }
