"""`gasp.inert_inputs`: which inputs can be fixed."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gasp.analysis.sensitivity.indices import sobol
from gasp.analysis.validation import validate
from gasp.core.arrays import Array
from gasp.core.kernels.product import RATE
from gasp.core.priors import JointlyRobust
from gasp.core.search import LEAST_LOG_RATE, Search
from gasp.emulator.emulator import Emulator, check_emulator
from gasp.emulator.estimation.layouts import estimation_block
from gasp.emulator.fitting import fit
from gasp.emulator.tree.parts import Transformed
from gasp.emulator.tree.process import Process
from gasp.errors import GaspWarning

INVERSE_RANGE_THRESHOLD = 0.1
TOTAL_INDEX_THRESHOLD = 0.005


def inert_inputs(
    emulator: Emulator,
    inputs: Mapping[str, Any] | None = None,
    *,
    threshold: float | None = None,
    refit: bool = False,
    indices: xr.Dataset | None = None,
) -> xr.Dataset:
    """Each input's `score`, and whether it is `inert`: scoring below `threshold`.

    For the published RobustGaSP model the score is the normalised inverse range, which averages 1, and the
    threshold 0.1. A nearly linear input has a long range too, so one with a total index of 0.005 or more is
    never called inert. For any other model the score is the upper end of the total index's interval, and the
    threshold 0.005. `indices` saves computing those again.

    `refit` also fits without the inert inputs, with a nugget, and adds both cross-validated errors as
    `nrmse_all` and `nrmse_without_inert`.
    """
    check_emulator(emulator)
    inverse_ranges = _normalised_inverse_ranges(emulator)
    trend = next(emulator._tree.leaves()).frame.features.trend
    published = inverse_ranges is not None and trend is not None and not np.any(trend)
    if indices is None:
        indices = sobol(emulator, inputs, draws=0 if published else 300)
    if published:
        threshold = threshold or INVERSE_RANGE_THRESHOLD
        score = np.asarray(inverse_ranges)
        inert = (score < threshold) & (indices["total"].values < TOTAL_INDEX_THRESHOLD)
    else:
        threshold = threshold or TOTAL_INDEX_THRESHOLD
        score = indices["total_upper"].values
        inert = score < threshold
    result = xr.Dataset(
        {"score": ("input", score), "inert": ("input", inert)},
        {"input": indices["input"].values},
        {
            "output": emulator._outputs.name,
            "method": "normalised inverse range" if published else "upper bound of the total index",
            "threshold": threshold,
        },
    )
    if inverse_ranges is not None:
        result["inverse_range"] = ("input", inverse_ranges)
    if refit and inert.any() and not inert.all():
        options = emulator._options.given()
        kept = {
            key: options[key]
            for key in ("preset", "kernel", "transform", "outputs", "components", "seed")
            if isinstance(options.get(key), str | int | float)
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GaspWarning)
            reduced = fit(emulator.x.loc[:, ~inert], emulator.y, nugget="estimate", **kept)
        result["nrmse_all"], result["nrmse_without_inert"] = (
            validate(emulator)["nrmse"],
            validate(reduced)["nrmse"],
        )
    return result


def _normalised_inverse_ranges(emulator: Emulator) -> Array | None:
    """p·C·β / Σ C·β (Gu, Palomo and Berger 2019, equation 9), for RobustGaSP's one range an input."""
    process, block, p = emulator._tree, estimation_block(emulator._outputs), len(emulator._coding.names)
    if isinstance(process, Transformed):
        block, process = process.inner(block), process.part
    if not isinstance(process, Process) or emulator._options.preset != "robustgasp":
        return None
    model, goal = process.model, process.goal
    if model.kernel.isotropic or not np.array_equal(process.frame.features.uses, np.eye(p)):
        return None
    bounded = goal.free[:p] & (model.kernel.table[RATE] < goal.lower[:p] + 1e-6)
    if bounded.any() and not emulator._options.theta_bounds:
        # The condition bound keeps an inert input's range finite, so the authors advise screening without it.
        lower = goal.lower.copy()
        lower[:p][goal.free[:p]] = LEAST_LOG_RATE
        with emulator._threads():
            search = Search(process.frame.sites, process.frame.response(block.values)[0])
            model = search.climb(model, replace(goal, lower=lower)).model
    scales = next((prior.scales for prior in goal.priors if isinstance(prior, JointlyRobust)), 1.0)
    terms = np.exp(model.kernel.table[RATE]) * scales
    return p * terms / terms.sum()
