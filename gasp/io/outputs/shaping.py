"""Bring one run's series or field into the form that the study asks for."""

from typing import Any

import numpy as np
import xarray as xr

from gasp.errors import GaspError, suggestion
from gasp.io.masking import is_among
from gasp.io.netcdf import decode_time
from gasp.io.outputs.axes import ROLE, scattered_places, time_among
from gasp.io.outputs.histories import DURATION, doubt_uneven_steps
from gasp.io.outputs.markers import check_before_mixing
from gasp.io.outputs.settings import DATE, Axis, Shaping
from gasp.io.outputs.weights import cell_weights
from gasp.io.tables.numbers import marker_numbers


def shape_field(field: xr.DataArray, name: str, shaping: Shaping) -> xr.DataArray:
    """A GaspError says why the run has no such output."""
    if markers := marker_numbers(shaping.missing):
        field = field.copy(data=np.where(is_among(field.values, markers), np.nan, field.values))
    if shaping.missing is None and (shaping.grid or shaping.reduce in ("mean", "sum")):
        check_before_mixing(field.values)
    if shaping.fill is not None:
        gaps = np.isnan(field.values) & np.logical_not(field.encoding.get("hidden", False))
        field = field.copy(data=np.where(gaps, shaping.fill, field.values))
    field = _name_dimensions(field.rename(name), shaping.dims)
    for dimension, points in shaping.grid.items():
        field = _interpolate(field, dimension, points)
    if shaping.reduce and field.size:
        series, field = field, _reduce(field, shaping.reduce, shaping.weights)
        if np.isnan(field.values) and 0 < (gaps := np.isnan(series.values).sum()) < series.size:
            raise GaspError(
                f"not finite (nan) in {gaps} of its {series.size} values. If that is normal, give it a "
                "`mask` or a `fill`"
            )
        time = shaping.reduce != "first" and time_among(series.coords)
        if time and (times := _as_numbers(series[time].variable)) is not None:
            field.encoding[DURATION] = float(np.ptp(times.values))
            if shaping.reduce == "mean" and shaping.weights is None:
                doubt_uneven_steps(series, times)
    if np.isinf(field.values).any():
        raise GaspError("not finite (inf)")
    if np.isnan(field.values).all():
        raise GaspError("not finite (nan)" if field.size else "it is empty")
    for dimension, units in shaping.coordinate_units.items():
        if dimension in field.coords:
            field = field.assign_coords({dimension: field[dimension].assign_attrs(units=units)})
    return field


def changes_values(shaping: Shaping) -> bool:
    """Whether each run has to go through `shape_field`."""
    return (
        bool(shaping.grid or shaping.reduce or shaping.dims or shaping.coordinate_units)
        or shaping.fill is not None
    )


def _name_dimensions(field: xr.DataArray, dims: list[str] | None) -> xr.DataArray:
    if dims is None:
        return field
    if len(dims) != field.ndim:
        raise GaspError(f"`dims` names {len(dims)} dimensions, but it has the shape {field.shape}")
    if set(dims) == set(field.dims):
        return field.transpose(*dims)
    for old, new in zip(field.dims, dims, strict=True):
        if new in field.coords and new not in field.dims:
            field = (
                field.swap_dims({old: new})
                if field[new].dims == (old,)
                else field.rename({new: f"{new}_coord"})
            )
    return field.rename({old: new for old, new in zip(field.dims, dims, strict=True) if old != new})


def _reduce(field: xr.DataArray, how: str, setting: str | None) -> xr.DataArray:
    values, attrs = field.values.astype(float), dict(field.attrs)
    if how in ("first", "last"):
        if sum(size > 1 for size in field.shape) > 1:
            raise GaspError(f"`reduce: {how}` needs a series, but it has the dimensions {field.dims}")
        return xr.DataArray(values.flat[0 if how == "first" else -1], attrs=attrs, name=field.name)
    # Gaps in a map are its mask; in a series they mean that the run went wrong.
    is_map = field.ndim > 1 or "hidden" in field.encoding or scattered_places(field.coords)
    counted = ~np.isnan(values) if is_map else np.ones(values.shape, bool)
    if not counted.any():
        return xr.DataArray(np.nan)
    # A sum is of amounts, each of which already holds its cell's size, unless the study gives weights.
    is_weighted = field.ndim and (how == "mean" or (how == "sum" and setting))
    if is_weighted and (weights := cell_weights(field, setting)).factors:
        shares = weights.on(field)[counted]
        if not ((shares >= 0).all() and shares.any()):
            raise GaspError(
                f"its weights, {weights.in_words()}, are missing or negative in cells that have values"
            )
        attrs["averaged_with"] = weights.in_words()
        number = (values[counted] * shares).sum() / (shares.sum() if how == "mean" else 1)
    else:
        number = getattr(values[counted], how)()
    return xr.DataArray(float(number), attrs=attrs, name=field.name)


def _interpolate(field: xr.DataArray, dimension: str, points: Axis | list[Any]) -> xr.DataArray:
    """Linearly, and never beyond the run's own ends."""
    if dimension in field.coords and field[dimension].ndim == 1 and dimension not in field.dims:
        field = field.swap_dims({field[dimension].dims[0]: dimension})
    own = _as_numbers(field[dimension].variable) if dimension in field.indexes else None
    if own is None:
        hint = suggestion(dimension, map(str, field.coords)) or " Name one with `coordinate`."
        raise GaspError(f"`grid` needs a numeric coordinate {dimension!r}, which it lacks.{hint}")
    attrs, in_log = {k: v for k, v in own.attrs.items() if k != ROLE}, isinstance(points, Axis) and points.log
    if isinstance(points, Axis):
        ends = [_number(end, attrs) for end in (points.start, points.stop)]
        target = (np.geomspace if in_log else np.linspace)(ends[0], ends[1], points.count)
    else:
        target = np.array([_number(point, attrs) for point in points])
    # Solvers repeat a time at a discontinuity or a rejected step; the later value stands.
    have, last = np.unique(own.values[::-1].astype(float), return_index=True)
    rows = (len(own) - 1 - last)[have > (0 if in_log else -np.inf)]
    have = own.values[rows].astype(float)
    if not have.size or not np.isfinite(have).all():
        raise GaspError(f"its coordinate {dimension} is empty or not finite")
    scale = np.log if in_log else np.asarray
    slack = 1e-6 * np.ptp(scale(have))
    if scale(target.min()) < scale(have[0]) - slack or scale(target.max()) > scale(have[-1]) + slack:
        units = f" ({attrs['units']})" if " since " in str(attrs.get("units")) else ""
        raise GaspError(
            f"its {dimension} runs from {have[0]:g} to {have[-1]:g}{units}, which does not cover the `grid` "
            f"from {target.min():g} to {target.max():g}"
        )
    place = np.interp(scale(target), scale(have), np.arange(len(have)))
    field = field.drop_vars([key for key, item in field.coords.items() if dimension in item.dims])
    below, above = (field.isel({dimension: rows[side(place).astype(int)]}) for side in (np.floor, np.ceil))
    share = xr.Variable(dimension, place % 1).set_dims(below.dims).values
    result = below.copy(data=below.values + share * (above.values - below.values))
    return result.assign_coords({dimension: decode_time(xr.Variable(dimension, target, attrs))})


def _as_numbers(coordinate: xr.Variable) -> xr.Variable | None:
    """Dates are counted as their file counts them, or else in days from the first."""
    if coordinate.dtype.kind in "iuf":
        return coordinate
    if not len(coordinate) or not (coordinate.dtype.kind == "M" or hasattr(coordinate.values[0], "calendar")):
        return None
    dates = coordinate.to_base_variable().copy()
    first = str(dates.values[0]).replace("T", " ")[:19]
    dates.encoding = {"units": f"days since {first}"} | dates.encoding | {"dtype": np.dtype(float)}
    return xr.coders.CFDatetimeCoder().encode(dates)


def _number(point: float | str, attrs: dict[str, Any]) -> float:
    if not isinstance(point, str):
        return point
    import cftime

    parts, calendar = DATE.fullmatch(point), attrs.get("calendar", "standard")
    if parts is None or " since " not in str(attrs.get("units")):
        raise GaspError(f"`grid` gives the date {point}, but its coordinate holds plain numbers")
    try:
        date = cftime.datetime(*(int(part or 0) for part in parts.groups()), calendar=calendar)
    except ValueError:
        raise GaspError(f"`grid` gives {point}, which the calendar {calendar} lacks") from None
    return float(cftime.date2num(date, attrs["units"], calendar))
