"""How much each cell of a field counts in its indices."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.core.arrays import Array
from gasp.emulator.data.labels import on_cells
from gasp.emulator.data.outputs import Outputs
from gasp.errors import GaspError
from gasp.io.outputs.weights import cell_weights


def checked_weights(outputs: Outputs, weights: Any) -> tuple[Array, str]:
    """One weight for each cell that varies, and what they are in words."""
    template, words = outputs.template.rename(outputs.name), "the given weights"
    if weights is None or isinstance(weights, str):
        found = cell_weights(template, weights)
        weights, words = found.on(template), found.in_words()
    if isinstance(weights, pd.Series | pd.DataFrame) and weights.shape == outputs.shape[: weights.ndim]:
        is_counted = all(isinstance(axis, pd.RangeIndex) for axis in weights.axes)
        weights = (
            weights.to_numpy()
            if is_counted
            else xr.DataArray(weights.rename(None) if weights.ndim == 1 else weights)
        )
    if isinstance(weights, xr.DataArray):
        is_partial = set(weights.dims) < set(template.dims)
        cells = (
            template.isel({dim: 0 for dim in template.dims if dim not in weights.dims})
            if is_partial
            else template
        )
        weights = on_cells(weights, cells, 0, "`weights`").variable.set_dims(dict(template.sizes))
    try:
        if np.shape(weights) != outputs.shape:
            raise ValueError(f"their shape is {np.shape(weights)}")
        flat = np.asarray(weights, float).ravel()[outputs.active]
    except (ValueError, TypeError) as error:
        raise GaspError(
            f"`weights` must have the output's shape {outputs.shape}, or be a DataArray on its "
            f"coordinates: {error}"
        ) from error
    if not (np.isfinite(flat).all() and flat.min() >= 0 and flat.any()):
        raise GaspError(
            f"The cells of {outputs.name!r} are weighted by {words}, but `weights` must be finite and not "
            "negative in every cell that varies, and not all zero. Give other weights, or `none`."
        )
    return flat, words
