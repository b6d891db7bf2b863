"""Shapley effects of independent inputs, among which each term of the functional ANOVA is shared equally."""

import numpy as np
import xarray as xr

from gasp.analysis.sensitivity.fanova import exact_variances
from gasp.analysis.shapley.coalitions import Coalitions
from gasp.analysis.shapley.sampling import sampled_shapley
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.fitted_model import FittedModel

_TOLERANCE = 2e-3  # of an effect that is read from the Sobol indices


def with_shapley(
    model: FittedModel, space: Space, indices: xr.Dataset, weights: Array, seed: int, brief: bool = False
) -> xr.Dataset:
    """The result of `gasp.sobol` with the Shapley effects added.

    If `brief`, a field gets no maps, and effects that the indices already settle are not computed anew.
    """
    shares, error = _from_indices(indices)
    if not np.isnan(shares).any() and (error > _TOLERANCE or not brief):
        reach = error + 2 * indices.attrs["numerical_error"]
        variances, error = _variances(model, space, indices.attrs["method"] == "exact", weights, seed)
        # Under long tails, a sample of its own can stray from what the indices allow.
        found = normalised(np.einsum("ik,k->i", variances, weights))
        shares, error = normalised(np.clip(found, shares - reach, shares + reach)), min(error, reach)
        if "variance_map" in indices and not brief:
            maps = model.outputs.labelled(normalised(variances), "input")
            indices = indices.assign(shapley_map=maps.where(indices["variance_map"] > 0))
    elif "total_map" in indices and not brief:
        indices = indices.assign(shapley_map=indices["total_map"])  # of a flat emulator, and so undefined
    indices = indices.assign(shapley=("input", shares)).assign_attrs(shapley_error=error)
    if "total_upper" in indices:
        # With interactions of pairs alone, an effect is the mean of the first and the total index.
        for end, sign in (("lower", -1), ("upper", 1)):
            reach = sum(indices[f"{kind}_{end}"] - indices[kind] for kind in ("first", "total")) / 2
            indices[f"shapley_{end}"] = (indices["shapley"] + reach + sign * 2 * error).clip(0, 1)
    return indices


def normalised(variances: Array) -> Array:
    """Sampling can leave an effect just below zero."""
    variances = np.maximum(variances, 0)
    with np.errstate(invalid="ignore"):
        return variances / variances.sum(axis=0)


def _from_indices(indices: xr.Dataset) -> tuple[Array, float]:
    """With a bound on the error, which comes from not knowing the order of terms of three or more inputs."""
    first, pairs = indices["first"].values, indices["second"].values.sum(axis=1)
    higher, p = np.maximum(indices["total"].values - first - pairs, 0), max(len(first), 3)
    each = np.clip(float(indices["higher"]) / max(higher.sum(), 1e-300), 1 / p, 1 / 3)
    return normalised(first + pairs / 2 + each * higher), float(
        higher.max() * max(each - 1 / p, 1 / 3 - each)
    )


def _variances(
    model: FittedModel, space: Space, is_exact: bool, weights: Array, seed: int
) -> tuple[Array, float]:
    with model.threads():
        if is_exact:
            exact = exact_variances(model, space, [], weights, with_shapley=True)
            return exact.shapley, exact.error
        estimate = sampled_shapley(model, space, Coalitions(len(space), []), weights, seed)
    return estimate.variances[1 : 1 + len(space)], float(estimate.errors[: len(space)].max())
