"""`gasp.inert_inputs`: which inputs can be fixed."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gasp.analysis.sensitivity.indices import sobol
from gasp.analysis.sensitivity.screening_scores import BY_FIXING_LOSS, BY_INDEX, BY_RANGE
from gasp.analysis.shapley.shares import shapley
from gasp.analysis.space import Space
from gasp.analysis.validation import validate
from gasp.analysis.verdict import is_dependent
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.emulator.inverse_ranges import normalised_inverse_ranges
from gasp.emulator.reduction import fit_without
from gasp.errors import GaspError, GaspWarning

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
    """Find the inputs that matter so little that they could be fixed at any value.

    An input is inert if its score is below the threshold. An input that the design leaves untested is never
    inert.

    Parameters
    ----------
    emulator : Emulator
        An emulator from `gasp.fit` or `gasp.load`.
    inputs : dict, optional
        Each input's distribution, as under `inputs` in a study file, or a SALib problem. By default each
        input is uniform over its range in the runs.
    dependence : dict, optional
        How the inputs depend on each other, as under `dependence` in a study file.
    threshold : float, optional
        The score below which an input is inert. By default it is 0.1 for a normalised inverse range, and
        0.005 for the other scores.
    refit : bool
        Whether to fit again without the inert inputs, with a nugget, to show what leaving them out costs.
    indices : xarray.Dataset, optional
        The result of `gasp.sobol` or `gasp.shapley`, which saves computing it again if it has the intervals
        that are needed.

    Returns
    -------
    result : xarray.Dataset
        It has `score` and `inert` over `input`, and the attributes `method` and `threshold`. If `refit` finds
        inputs to leave out, `nrmse_all` and `nrmse_without_inert` are the cross-validated errors with and
        without them.

    Notes
    -----
    The score depends on the emulator and the inputs:

    - For the published RobustGaSP model it is the normalised inverse range, which averages 1. A nearly linear
      input has a long range too, so one with a total index of 0.005 or more is never called inert.
    - For any other model it is the upper end of the total index's interval.
    - With a `dependence` it is the `fixing_loss` of `gasp.shapley`, so that an input is not inert just
      because others give it away.

    References
    ----------
    - Gu, Palomo and Berger (2019). RobustGaSP: robust Gaussian stochastic process emulation in R. *The R
      Journal* 11, 112–136.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1], "c": [0, 1]}
    >>> x = gasp.maximin_lhs(30, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
    >>> gasp.inert_inputs(emulator, inputs)["inert"].to_series().to_dict()
    {'a': False, 'b': False, 'c': True}
    """
    model = fitted_model(emulator)
    inverse_ranges = normalised_inverse_ranges(model)
    published = inverse_ranges is not None and model.trend is not None and not np.any(model.trend)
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
