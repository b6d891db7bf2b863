"""Bring one run's series or field into the form that the study asks for, and compare runs' grids."""

import re

import numpy as np
import xarray as xr

from gasp.errors import GaspError, suggestion
from gasp.simulation.outputs.settings import Axis, Reading

# Coordinates that went through single precision or a text file differ by about this share of a step.
_SAME_POINT = 1e-4


def shape_field(field: xr.DataArray, name: str, reading: Reading) -> xr.DataArray:
    if field.dtype.kind not in "biuf":
        raise GaspError("it holds complex numbers or text; take a real number from it with a `python` reader")
    field = _name_dimensions(field if field.dtype.kind == "f" else field.astype(float), name, reading)
    if reading.fill is not None:
        field = field.fillna(reading.fill).assign_attrs(field.attrs)
    for dimension, points in reading.grid.items():
        field = _interpolate(field, dimension, points)
    if reading.reduce and field.size:
        field = _reduce(field, reading.reduce)
    if np.isinf(field.values).any():
        raise GaspError("not finite (inf)")
    if np.isnan(field.values).all():
        raise GaspError("not finite (nan)" if field.size else "it is empty")
    for dimension, units in reading.coordinate_units.items():
        if dimension in field.coords:
            field = field.assign_coords({dimension: field[dimension].assign_attrs(units=units)})
    return field


def _name_dimensions(field: xr.DataArray, name: str, reading: Reading) -> xr.DataArray:
    if reading.dims is None:
        unnamed = [str(dim) for dim in field.dims if re.fullmatch(r"dim_\d+", str(dim))]
        return field.rename({dim: f"{name}_{dim}" if field.ndim > 1 else f"{name}_index" for dim in unnamed})
    if len(reading.dims) != field.ndim:
        raise GaspError(f"`dims` names {len(reading.dims)} dimensions, but it has the shape {field.shape}")
    if set(reading.dims) == set(field.dims):
        return field.transpose(*reading.dims)
    return field.rename({old: new for old, new in zip(field.dims, reading.dims, strict=True) if old != new})


def _reduce(field: xr.DataArray, how: str) -> xr.DataArray:
    if how in ("first", "last"):
        if field.ndim > 1:
            raise GaspError(f"`reduce: {how}` needs a series, but it has the dimensions {field.dims}")
        number = field.values.flat[0 if how == "first" else -1]
    else:
        # Gaps in a map are its mask; in a series they mean that the run went wrong.
        number = getattr(field, how)(skipna=field.ndim > 1) if field.notnull().any() else np.nan
    return xr.DataArray(float(number), attrs=field.attrs)


def _interpolate(field: xr.DataArray, dimension: str, points: Axis | list[float]) -> xr.DataArray:
    """Linearly, and never beyond the run's own ends."""
    if dimension not in field.indexes or field[dimension].dtype.kind not in "iuf":
        hint = suggestion(dimension, map(str, field.indexes)) or " Name one with `coordinate`."
        raise GaspError(f"`grid` needs a numeric coordinate {dimension!r}, which it lacks.{hint}")
    in_log = isinstance(points, Axis) and points.log
    if isinstance(points, Axis):
        target = (np.geomspace if in_log else np.linspace)(points.start, points.stop, points.count)
    else:
        target = np.array(points)
    attrs = field[dimension].attrs
    # Solvers repeat a time at a discontinuity or a rejected step; the later value stands.
    field = field.drop_duplicates(dimension, keep="last").sortby(dimension)
    own = field[dimension].values.astype(float)
    if in_log:
        field, own = field.isel({dimension: own > 0}), own[own > 0]
    scale = np.log if in_log else np.asarray
    if not own.size or not np.isfinite(own).all():
        raise GaspError(f"its coordinate {dimension} is empty or not finite")
    have, want = scale(own), scale(target)
    slack = 1e-6 * (have[-1] - have[0])
    if want.min() < have[0] - slack or want.max() > have[-1] + slack:
        raise GaspError(
            f"its {dimension} runs from {own[0]:g} to {own[-1]:g}, which does not cover the `grid` "
            f"from {target.min():g} to {target.max():g}"
        )
    place = np.interp(want, have, np.arange(len(have)))
    field = field.drop_vars([key for key, item in field.coords.items() if dimension in item.dims])
    below, above = (field.isel({dimension: side(place).astype(int)}) for side in (np.floor, np.ceil))
    result = below + xr.DataArray(place % 1, dims=dimension) * (above - below)
    return result.assign_coords({dimension: (dimension, target, attrs)}).assign_attrs(field.attrs)


def grid_difference(field: xr.DataArray, other: xr.DataArray) -> str:
    """How two runs' grids differ, or "" if they are the same."""
    if field.dims != other.dims:
        return f"the dimensions {field.dims} against {other.dims}"
    if field.attrs.get("units") != other.attrs.get("units"):
        return f"the units {field.attrs.get('units')!r} against {other.attrs.get('units')!r}"
    for dimension, size in field.sizes.items():
        if size != other.sizes[dimension]:
            return f"{size} points along {dimension} against {other.sizes[dimension]}"
    for key in dict.fromkeys(key for each in (field, other) for key in each.coords if each[key].dims):
        if (
            key not in field.coords
            or key not in other.coords
            or not _same(field[key].values, other[key].values)
        ):
            return f"different values of {key}"
    return ""


def is_cut_short(field: xr.DataArray, whole: xr.DataArray) -> bool:
    """Whether `field` is the start of `whole`, as when a run stops early."""
    if not field.dims or field.dims != whole.dims or len(field) >= len(whole):
        return False
    return not grid_difference(field, whole[: len(field)])


def _same(points: np.ndarray, others: np.ndarray) -> bool:
    if points.dtype.kind not in "iuf" or others.dtype.kind not in "iuf":
        return np.array_equal(points, others)
    if np.array_equal(points, others, equal_nan=True):
        return True
    line = points.astype(float).ravel()
    steps = np.abs(np.gradient(line)) if line.size > 1 else 0.01 * np.abs(line)
    return points.shape == others.shape and bool((np.abs(line - others.ravel()) <= _SAME_POINT * steps).all())
