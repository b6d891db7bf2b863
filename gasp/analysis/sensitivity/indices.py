"""`gasp.sobol`: variance-based sensitivity indices of an emulator."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from gasp.analysis.gap_warnings import gap_warnings, warn
from gasp.analysis.gaps import design_gaps, unseen_shares
from gasp.analysis.sensitivity.fanova import NotExact, exact_variances
from gasp.analysis.sensitivity.intervals import interval_reach
from gasp.analysis.sensitivity.sampling import sampled_variances
from gasp.analysis.sensitivity.separable import obstacle
from gasp.analysis.sensitivity.variances import Variances
from gasp.analysis.sensitivity.weights import checked_weights
from gasp.analysis.space import Space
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
    """Sobol indices of the emulator's mean, in the output's own units, for independent inputs.

    For inputs that depend on each other, use `gasp.shapley`.

    `inputs` is as in a study file, or a SALib problem; by default, uniform over the runs' ranges.

    The Dataset has `first` and `total` over `input`, each with `_lower` and `_upper` ends of an interval that
    carries the emulator's uncertainty (`draws=0` leaves them out); `second` over (`input`, `other`);
    `higher`, the share left to three or more inputs; and `variance`. Named `groups` of inputs add
    `group_first` and `group_total`; by default they are those of a SALib problem. For a field the indices are
    weighted by variance, and `first_map`, `total_map`, `variance_map` and `dominant` (a position in `input`)
    give each cell. The cells' `weights` are an array, a coordinate's name, or "none"; by default they follow
    the field's cell measures, bounds or latitudes. The attribute `cell_weights` says which were used.

    `untested` is above zero for an input that the runs do not fully test, such as one with few levels; it is
    the share of the variance by which the intervals were widened for that, and a warning says why.

    The attribute `method` says whether the values are exact or sampled, and `numerical_error` how precise.
    """
    model = fitted_model(emulator)
    check_levels(level)
    if method not in ("auto", "qmc"):
        raise GaspError(f"`method` is {method!r}, but must be 'auto' or 'qmc'.")
    space, outputs = Space(model, inputs), model.outputs
    named = checked_groups(space, inputs, groups)
    members = list(named.values())
    cell_weights, weighting = checked_weights(outputs, weights)
    gaps = design_gaps(model, space)
    notes, unseen = list(gap_warnings(gaps, space.names)), unseen_shares(gaps, len(space))
    unseen = np.append(unseen, [unseen[group].max(initial=0) for group in members])
    with model.threads():
        reason = "asked for" if method == "qmc" else obstacle(model.tree)
        try:
            if reason:
                raise NotExact(reason)
            variances = exact_variances(model, space, members, cell_weights)
        except NotExact as why:
            reason, variances = str(why), sampled_variances(model, space, members, cell_weights, seed)
    variances.first = np.clip(variances.first, 0, variances.whole)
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

    p, second = len(space), np.maximum(variances.second / whole, 0)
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
