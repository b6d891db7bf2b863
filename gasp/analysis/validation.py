"""`gasp.validate`: how well an emulator predicts runs that it has not seen."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gasp.analysis.expected_error import new_point_factor
from gasp.analysis.gap_warnings import gap_warnings, heavy_tail_warning, warn
from gasp.analysis.gaps import FewLevels, OneAtATime, SeldomTogether, design_gaps
from gasp.analysis.space import Space
from gasp.analysis.verdict import HEAVY_TAIL
from gasp.core.arrays import Array, slices
from gasp.emulator.data.labels import check_same_rows, on_cells
from gasp.emulator.data.outputs import BLOCK_VALUES, Block, Outputs, as_labelled, read_cells
from gasp.emulator.emulator import Emulator, check_levels, fitted_model
from gasp.emulator.fitted_model import FEWEST_TO_TELL, Moments
from gasp.errors import GaspError, GaspWarning

NOMINAL_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
_SHOWN_CELLS = 64


def validate(
    emulator: Emulator,
    x: Any = None,
    y: Any = None,
    *,
    level: float = 0.95,
    refit: bool = True,
    basis: Any = None,
    inputs: Mapping[str, Any] | None = None,
    dependence: Any = None,
) -> xr.Dataset:
    """Score an emulator against held-out runs or, without those, by cross-validation.

    Parameters
    ----------
    emulator : Emulator
        An emulator from `gasp.fit` or `gasp.load`.
    x : array_like or DataFrame, optional
        The inputs of runs that the emulator was not fitted to.
    y : array_like or DataFrame or DataArray, optional
        Their outputs. Give both `x` and `y`, or neither.
    level : float
        The probability that each interval should hold, between 0 and 1.
    refit : bool
        Whether cross-validation estimates the parameters again for each fold, as in
        `Emulator.cross_validate`.
    basis : array_like, optional
        The trend matrix at `x`, if the fit was given a matrix as its `trend`.
    inputs : dict, optional
        The distributions of the new points for which the cross-validated error is wanted, as under `inputs`
        in a study file. By default they are spread as the runs are.
    dependence : dict, optional
        How the inputs depend on each other, as under `dependence` in a study file.

    Returns
    -------
    result : xarray.Dataset
        It has these variables:

        - `rmse` and `max_error`, in the output's units.
        - `nrmse`: the RMSE over the standard deviation of the true values, each cell about its own mean. It
          is 0 for a perfect emulator, and about 1 for one that is no better than the average.
        - `coverage`: the share of the true values inside their intervals, which should be near `level`.
          `interval_length` is those intervals' mean length.
        - `rmse_map`, `nrmse_map` and `coverage_map`, for a field.
        - For plots, each `input_value`; for a sample of the cells `observed`, `mean`, `sd`, `lower` and
          `upper` over (`run`, `cell`); and the `actual_coverage` at each `nominal` level.

    Notes
    -----
    A run that is left out is harder or easier to predict than a new point. So with `refit`, the
    cross-validated `rmse` and `nrmse` are those expected at new points, and the attribute `error_factor` is
    their ratio to the plain ones. The attribute `independent_runs` counts the runs that the scores rest on,
    with repeats and near twins as one.

    References
    ----------
    - Bastos and O'Hagan (2009). Diagnostics for Gaussian process emulators. *Technometrics* 51, 425–438.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
    >>> bool(gasp.validate(emulator)["nrmse"] < 0.01)
    True
    >>> new = gasp.maximin_lhs(50, inputs, seed=2)
    >>> bool(gasp.validate(emulator, new, new["a"] ** 2 + new["b"])["nrmse"] < 0.01)
    True
    """
    model = fitted_model(emulator)
    levels, outputs = check_levels(level), model.outputs
    if (x is None) != (y is None):
        raise GaspError("Give both `x` and `y` of the held-out runs, or neither to cross-validate.")
    predict: Callable[[Block, Array], Moments]
    rows = model.checked_runs if x is None else slice(None)
    if x is None:
        points, truth = model.points[model.checked_runs], outputs.array
        predict = partial(model.left_out, groups=None if refit else model.sites)
    else:
        points = model.locate(x, basis)
        truth = _like_training(as_labelled(y), outputs, len(points))
        for note in check_same_rows(x, y, "y"):
            warnings.warn(note, GaspWarning, stacklevel=2)
        predict = partial(model.moments, points)

    tally = np.zeros(
        (6, outputs.size)
    )  # count, squared error, covered, length, squared deviation, worst error
    with model.threads():
        sample = outputs.block(outputs.spread(_SHOWN_CELLS))
        shown = predict(sample, np.append(level, NOMINAL_LEVELS))
        for block in outputs.blocks(rows=4 * max(len(points), len(model.points))):
            cells = outputs.active[block.columns]
            observed = block.values[rows] if x is None else read_cells(truth, cells)
            moments = shown if np.array_equal(block.columns, sample.columns) else predict(block, levels)
            tally[:, cells] = _score(observed, moments.mean, moments.below[0], moments.above[0])
        factor, independent = 1.0, len(points)
        if x is None and refit:
            space, independent = Space(model, inputs, dependence), len(np.unique(model.groups[rows]))
            factor = new_point_factor(model, space, sample, shown)
            gaps = [
                gap
                for gap in design_gaps(model, space)
                if space.is_given or isinstance(gap, OneAtATime | SeldomTogether | FewLevels)
            ]
            warn(gap_warnings(gaps, space.names))
    if independent < FEWEST_TO_TELL and x is None and refit:
        few = f"{independent} independent runs are too few"
        warn([f"{few} to tell how large the error is, or whether the intervals hold. Add runs."])
    tally[1] *= factor**2
    if (largest := _largest_share(sample.values)) > HEAVY_TAIL and len(model.points) >= FEWEST_TO_TELL:
        warn([heavy_tail_warning(outputs.name, largest)])
    # A cell that never varied in training but does in a held-out run is an error like any other.
    constant = np.flatnonzero((outputs.variance == 0) & np.isfinite(outputs.mean))
    for part in slices(len(constant), BLOCK_VALUES // len(points)) if x is not None else ():
        scores = _score(read_cells(truth, constant[part]), outputs.mean[constant[part]], 0.0, 0.0)
        tally[:, constant[part]] = scores * (scores[5] > 1e-12 * np.abs(outputs.mean[constant[part]]))
    count, squares, covered, length, spread, worst = tally
    if not count.any():
        raise GaspError("The held-out runs have no finite output in any cell that the emulator predicts.")

    observed = read_cells(truth, outputs.active[sample.columns])[rows]
    errors, units, cell_dims = observed - shown.mean, outputs.units, ("run", "cell")
    inside = (-shown.below <= errors) & (errors <= shown.above)
    with np.errstate(invalid="ignore", divide="ignore"):
        result = xr.Dataset(
            {
                "rmse": ((), np.sqrt(squares.sum() / count.sum()), units),
                "nrmse": np.sqrt(squares.sum() / (spread.sum() or np.nan)),
                "max_error": ((), worst.max(), units),
                "coverage": covered.sum() / count.sum(),
                "interval_length": ((), length.sum() / count.sum(), units),
                "actual_coverage": ("nominal", inside[1:].sum(axis=(1, 2)) / np.isfinite(observed).sum()),
                "input_value": (("run", "input"), points.values),
                "observed": (cell_dims, observed, units),
                "mean": (cell_dims, shown.mean, units),
                "sd": (cell_dims, shown.sd, units),
                "lower": (cell_dims, shown.mean - shown.below[0], units),
                "upper": (cell_dims, shown.mean + shown.above[0], units),
            },
            {
                "input": list(model.coding.names),
                "nominal": NOMINAL_LEVELS,
                "cell": outputs.active[sample.columns],
            },
            {
                "output": outputs.name,
                "level": level,
                "held_out": int(x is not None),
                "error_factor": factor,
                "largest_share": largest,
                "independent_runs": independent,
            },
        )
        maps = {
            "rmse": np.sqrt(squares / count),
            "nrmse": np.sqrt(squares / np.where(spread > 0, spread, np.nan)),
            "coverage": covered / count,
        }
    for name, values in maps.items() if outputs.shape else ():
        result[f"{name}_map"] = outputs.template.copy(data=values.reshape(outputs.shape)).assign_attrs(
            result[name].attrs
        )
    return result


def _largest_share(y: Array) -> float:
    """Of the runs' variance, that any one of them holds."""
    squares = ((y - y.mean(axis=0)) ** 2).sum(axis=1)
    return float(squares.max() / squares.sum())


def _score(observed: Array, mean: Array, below: Array | float, above: Array | float) -> Array:
    known = np.isfinite(observed)
    count = known.sum(axis=0)
    errors = np.where(known, observed - mean, 0.0)
    centre = np.sum(observed, axis=0, where=known) / np.maximum(count, 1)
    terms = (
        errors**2,
        (-below <= errors) & (errors <= above),
        np.broadcast_to(below + above, errors.shape),
        (observed - centre) ** 2,
    )
    return np.array(
        [count, *(np.sum(term, axis=0, where=known) for term in terms), np.abs(errors).max(axis=0, initial=0)]
    )


def _like_training(truth: xr.DataArray, outputs: Outputs, runs: int) -> xr.DataArray:
    """The held-out outputs with their cells in the training outputs' order."""
    if len(truth) != runs:
        raise GaspError(f"The held-out x has {runs} runs but y has {len(truth)}. Give both the same runs.")
    if truth.ndim == outputs.array.ndim and (truth.coords or set(truth.dims) == set(outputs.array.dims)):
        truth = on_cells(truth, outputs.template.assign_attrs(outputs.units), 1, "The held-out y")
    if truth.shape[1:] != outputs.shape and not (outputs.size == 1 and truth.size == runs):
        raise GaspError(
            f"Each held-out run has shape {truth.shape[1:]}, but the emulator predicts {outputs.shape}."
        )
    return truth
