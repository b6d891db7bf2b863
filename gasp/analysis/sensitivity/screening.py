"""`gasp.inert_inputs`: which inputs can be fixed."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gasp.analysis.sensitivity.indices import sobol
from gasp.analysis.shapley.shares import shapley
from gasp.analysis.space import Space
from gasp.analysis.validation import validate
from gasp.analysis.verdict import is_dependent
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.emulator.inverse_ranges import normalised_inverse_ranges
from gasp.emulator.reduction import fit_without
from gasp.errors import GaspError, GaspWarning

BY_RANGE, BY_INDEX = "normalised inverse range", "upper bound of the total index"
BY_FIXING_LOSS = "upper bound of the loss from fixing it"
INVERSE_RANGE_THRESHOLD = 0.1
TOTAL_INDEX_THRESHOLD = 0.005


def inert_inputs(
    emulator: Emulator,
    inputs: Mapping[str, Any] | None = None,
    *,
    dependence: Any = None,
    threshold: float | None = None,
    refit: bool = False,
    indices: xr.Dataset | None = None,
) -> xr.Dataset:
    """Each input's `score`, and whether it is `inert`: scoring below `threshold`.

    For the published RobustGaSP model the score is the normalised inverse range, which averages 1, and the
    threshold 0.1. A nearly linear input has a long range too, so one with a total index of 0.005 or more is
    never called inert. For any other model the score is the upper end of the total index's interval, and the
    threshold 0.005. An input that the design leaves untested is never inert. `indices` saves
    computing those again, if they have the intervals that are needed.

    With a `dependence`, the score is the `fixing_loss` of `gasp.shapley`, so that an input is not inert just
    because others give it away.

    `refit` also fits without the inert inputs, with a nugget, and adds both cross-validated errors as
    `nrmse_all` and `nrmse_without_inert`.
    """
    model = fitted_model(emulator)
    inverse_ranges = normalised_inverse_ranges(model)
    trend = next(model.tree.leaves()).training.features.trend
    published = inverse_ranges is not None and trend is not None and not np.any(trend)
    if dependence is not None and Space(model, inputs, dependence).is_dependent:
        if indices is None or not is_dependent(indices) or "total_upper" not in indices:
            indices = shapley(emulator, inputs, dependence=dependence)
    elif indices is not None and is_dependent(indices):
        if "total_upper" not in indices:
            raise GaspError(
                "These `indices` have no intervals. Give `dependence`, or compute them with draws."
            )
    elif indices is None or "untested" not in indices or not (published or "total_upper" in indices):
        indices = sobol(emulator, inputs, draws=0 if published else 300)
    method = BY_FIXING_LOSS if is_dependent(indices) else BY_RANGE if published else BY_INDEX
    if method == BY_FIXING_LOSS:
        threshold = threshold or TOTAL_INDEX_THRESHOLD
        score = indices["fixing_loss"].values
        inert = score < threshold
    elif published:
        threshold = threshold or INVERSE_RANGE_THRESHOLD
        score = np.asarray(inverse_ranges)
        inert = (score < threshold) & (indices["total"].values < TOTAL_INDEX_THRESHOLD)
    else:
        threshold = threshold or TOTAL_INDEX_THRESHOLD
        score = indices["total_upper"].values
        inert = score < threshold
    inert &= indices["untested"].values == 0
    result = xr.Dataset(
        {"score": ("input", score), "inert": ("input", inert)},
        {"input": indices["input"].values},
        {
            "output": model.outputs.name,
            "method": method,
            "threshold": threshold,
        },
    )
    if inverse_ranges is not None:
        result["inverse_range"] = ("input", inverse_ranges)
    if refit and inert.any() and not inert.all():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GaspWarning)
            reduced = fit_without(model, [model.coding.names[m] for m in np.flatnonzero(inert)])
            # Without their dependence, new points would fall where no input lies.
            own = {"from_runs": True} if is_dependent(indices) else None
            result["nrmse_all"] = validate(emulator, dependence=own)["nrmse"]
            result["nrmse_without_inert"] = validate(reduced, dependence=own)["nrmse"]
    return result
