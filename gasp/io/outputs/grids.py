"""Whether two runs' fields lie on one grid. The one place that compares grids."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.io.notices import doubt
from gasp.io.outputs.axes import ROLE, is_time, kind_of

# Coordinates that went through single precision or a text file differ by about this share of a step.
_SAME_POINT = 1e-3


class OffGrid(GaspError):
    """The message says how a field differs from the grid."""


class OtherUnits(OffGrid):
    """No `grid` or `reduce` mends this."""


def on_grid(values: xr.DataArray, grid: xr.DataArray, leading: int = 0) -> xr.DataArray:
    """`values` with its dimensions and cells in the order of `grid`, after its `leading` dimensions."""
    if set(values.dims[leading:]) != set(grid.dims):
        raise OffGrid(f"the dimensions {values.dims[leading:]} against {grid.dims}")
    for dim, size in grid.sizes.items():
        if values.sizes[dim] != size:
            raise OffGrid(f"{values.sizes[dim]} points along {dim} against {size}")
    if values.dims[leading:] != grid.dims:
        values = values.transpose(..., *grid.dims)
    own, wanted = values.coords.variables, grid.coords.variables
    shared = [key for key in wanted if key in own and wanted[key].dims]
    for one, other in [(values.variable, grid.variable), *((own[key], wanted[key]) for key in shared)]:
        units, expected = one.attrs.get("units"), other.attrs.get("units")
        if units and expected and units != expected:
            raise OtherUnits(f"the units {units!r} against {expected!r}")
    if not (differing := [key for key in shared if not _same(wanted[key], own[key])]):
        return values
    for dim in grid.dims:
        along = [key for key in shared if wanted[key].dims == (dim,) == own[key].dims]
        # Where the places differ and the numbering does not, the cells were numbered in another order.
        ways = [along, [key for key in along if not _is_numbering(key, grid)]]
        for keys in filter(None, ways if set(along) & set(differing) else []):
            order = _order([wanted[key].values for key in keys], [own[key].values for key in keys])
            if all(_same(wanted[key], own[key][order]) for key in keys):
                values = values.isel({dim: order}).assign_coords({key: wanted[key] for key in along})
                break
    for key in shared:
        if _same(wanted[key], values.coords.variables[key]):
            continue
        if ROLE not in wanted[key].attrs:
            raise OffGrid(f"different values of {key}")
        doubt(
            f"{key} differs between the runs of {grid.name or 'an output'}, whose cells are paired in the "
            "order they stand. If it says where they are, the runs need one `grid`."
        )
    return values


def is_on_grid(field: xr.DataArray, grid: xr.DataArray) -> bool:
    with suppress(OffGrid):
        return on_grid(field, grid) is not None
    return False


def is_cut_short(field: xr.DataArray, whole: xr.DataArray) -> bool:
    """Whether `field` is the start of `whole`, as when a run stops early."""
    shorter = {dim: slice(size) for dim, size in field.sizes.items() if size < whole.sizes.get(dim, 0)}
    return len(shorter) == 1 and is_on_grid(field, whole.isel(shorter))


def grid_remedy(grid: xr.DataArray, difference: OffGrid | None = None) -> str:
    if isinstance(difference, OtherUnits):
        return "Convert the files to the same units."
    # A grid on a count of steps would compare the runs at different times.
    axes = [key for key, item in grid.coords.items() if item.ndim == 1 and kind_of(key, item) != "step"]
    along = max(axes, key=lambda key: is_time(key, grid[key]), default=None)
    if along is None:
        return "If that is normal, give it a `coordinate`, such as the time, and a `grid`, or `reduce` it."
    example = f"grid: {{{along}: {{start: 0, stop: 1, count: 50}}}}"
    return (
        f"If that is normal, name the points for all runs under the output, as in `{example}`, or take one "
        "number from each, as with `reduce: last`."
    )


def _is_numbering(key: object, grid: xr.DataArray) -> bool:
    points = grid[key]
    return points.dtype.kind in "iu" and not is_time(key, points) and bool((np.diff(points) == 1).all())


def _same(wanted: xr.Variable, found: xr.Variable) -> bool:
    if wanted.sizes != found.sizes:
        return False
    first, second = wanted.values, found.values if wanted.ndim == 1 else found.transpose(*wanted.dims).values
    if first.dtype.kind in "mM" and first.dtype.kind == second.dtype.kind:
        first, second = ((one - first.flat[0]) / np.timedelta64(1, "s") for one in (first, second))
    if first.dtype.kind not in "iuf" or second.dtype.kind not in "iuf":
        return bool(np.array_equal(first.astype(str), second.astype(str)))
    if np.array_equal(first, second, equal_nan=True):
        return True
    points = np.unique(first[np.isfinite(first)]).astype(float)
    if not points.size:
        return False
    steps = np.gradient(points) if points.size > 1 else 1e-3 * np.abs(points)
    step = steps[np.searchsorted(points, first).clip(max=points.size - 1)]
    is_single = np.float32 in (first.dtype, second.dtype)
    rounding = np.maximum(2e-7 * is_single * np.abs(first), 1e-12 * np.abs(points).max())
    if wanted.dims != (getattr(wanted, "name", None),):  # a mesh's points are closer in x than to each other
        step = np.maximum(step, np.ptp(points) / np.sqrt(first.size) / 10)
    close = np.abs(first.astype(float) - second) <= _SAME_POINT * step + rounding
    return bool((close | (np.isnan(first) & np.isnan(second))).all())


def _order(wanted: list[NDArray[Any]], found: list[NDArray[Any]]) -> NDArray[np.intp]:
    """Where each wanted point would be among those found, if they are the same points."""
    ranks = np.array([_ranks(*pair, len(wanted) > 1) for pair in zip(wanted, found, strict=True)])
    order = np.empty(len(wanted[0]), np.intp)
    order[np.lexsort(ranks[:, 0])] = np.lexsort(ranks[:, 1])
    return order


def _ranks(wanted: NDArray[Any], found: NDArray[Any], has_ties: bool) -> NDArray[np.intp]:
    """Of both sets together. Numbers that differ by rounding tie, so that another coordinate decides."""
    if wanted.dtype.kind in "iuf" and found.dtype.kind in "iuf":
        distinct, place = np.unique(np.concatenate([wanted, found]).astype(float), return_inverse=True)
        rounding = 2e-7 * np.nanmax(np.abs(distinct)) * has_ties
        return np.append(0, np.cumsum(np.diff(distinct) > rounding))[place].reshape(2, -1)
    words = np.concatenate([wanted.astype(str), found.astype(str)])
    return np.unique(words, return_inverse=True)[1].reshape(2, -1)
