"""Attaching a field's bounds, cell measures and mesh to it as coordinates, so that they go where it goes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gasp.errors import GaspError
from gasp.io.formats.named import nearest
from gasp.io.masking import valid_values
from gasp.io.notices import notice
from gasp.io.outputs.axes import ROLE, scattered_places
from gasp.io.outputs.weights import polygon_areas


def with_geometry(field: xr.DataArray, name: str, arrays: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """`field`, which is `name` among a file's `arrays`, with what their CF attributes tell of its cells."""

    def named(reference: object) -> xr.DataArray | None:
        return arrays.get(nearest(str(reference), name, arrays) or "/")

    if (mesh := named(_said(field, "mesh"))) is not None:  # UGRID
        for key in str(mesh.attrs.get(f"{field.attrs.get('location')}_coordinates", "")).split():
            field = attached(field, key, named(key))
    for measure, key in re.findall(r"(area|volume)\s*:\s*(\S+)", str(_said(field, "cell_measures"))):
        field = attached(field, key, field.coords.get(key, named(key)), measure)
        if key.rpartition("/")[2] not in field.coords:
            notice(f"The cell {measure} of {name}, {key!r}, is not stored with it, so it is not used.")
    corners: dict[Any, Any] = {}
    # A dimension's own coordinate comes last, and so its bounds are those that count.
    for key in sorted(map(str, field.coords), key=lambda key: key in field.dims):
        points = field[key]
        if points.size < 2 or not (reference := _said(points, "bounds") or _said(points, "climatology")):
            continue
        bounds = named(reference)
        if bounds is None or bounds.dtype.kind not in "iufM" or bounds.shape[:-1] != points.shape:
            notice(
                f"The bounds of {key}, {reference!r}, are absent or of another shape, so they are not used."
            )
            continue
        ends = bounds.values.astype(float) if bounds.dtype.kind == "M" else valid_values(bounds).values
        if ends.shape[-1] > 2:
            corners[key] = ends
        elif points.ndim == 1 and ends.shape[-1] == 2:
            ends = _within_a_year(ends, points, bounds) if _said(points, "climatology") else ends
            for role, values in zip(("lower", "upper"), ends.T, strict=True):
                field = field.assign_coords({f"{key}_{role}": (points.dims, values, {ROLE: role})})
    if corners and (places := scattered_places(field.coords)) and set(places) <= set(corners):
        x, y = (field[key] for key in places)
        areas = polygon_areas(x, y, *(corners[key] for key in places))
        field = field.assign_coords(area_within_bounds=(x.dims, areas, {ROLE: "polygon"}))
    return field


def _within_a_year(ends: Any, points: xr.DataArray, bounds: xr.DataArray) -> Any:
    """A climatology's January runs from its first year to its last (CF 7.4), but counts for one month."""
    import cftime

    units, calendar = str(_said(points, "units")), _said(points, "calendar") or "standard"
    if " since " not in units or (np.sort(ends[:, 0])[1:] >= np.sort(ends[:, 1])[:-1]).all():
        return ends
    if bounds.dtype.kind == "M":
        ends = cftime.date2num(bounds.values.astype("M8[s]").astype(object), units, calendar)
    dates = cftime.num2date(ends, units, calendar)
    year = 2000 if any((date.month, date.day) == (2, 29) for date in dates.flat) else 2001
    dates = [[date.replace(year=year) for date in cell] for cell in dates]
    days = cftime.date2num(dates, f"days since {year}-01-01", calendar).astype(float)
    days[days[:, 1] <= days[:, 0], 1] += 360 if calendar == "360_day" else 365
    return days


def only_field(dataset: xr.Dataset) -> xr.DataArray:
    """A Dataset's one variable, apart from those that describe its cells."""
    arrays = {str(name): dataset[name] for name in dataset.variables}
    measures = " ".join(str(_said(one, "cell_measures")) for one in arrays.values()).replace(":", " ").split()
    names = [str(name) for name in dataset.data_vars if name not in {*describing(arrays), *measures}]
    if len(names) != 1:
        raise GaspError(f"y is a Dataset of {', '.join(names)}. Choose one, as y['name'].")
    return (
        with_geometry(arrays[names[0]], names[0], arrays) if arrays[names[0]].ndim > 1 else arrays[names[0]]
    )


def describing(arrays: Mapping[str, xr.DataArray]) -> set[str]:
    """The names of the arrays that are others' coordinates or bounds."""
    said = {str(_said(one, key)) for one in arrays.values() for key in ("bounds", "climatology")}
    return said | {str(key) for one in arrays.values() for key in one.coords}


def _said(array: xr.DataArray, key: str) -> Any:
    """xarray moves some attributes to the encoding."""
    return array.attrs.get(key, array.encoding.get(key))


def attached(field: xr.DataArray, name: str, array: xr.DataArray | None, role: str = "") -> xr.DataArray:
    """`field` with `array` as a coordinate, if it lies over some of its dimensions."""
    if array is None or (variable := over(field, array)) is None:
        return field
    variable.attrs = variable.attrs | ({ROLE: role} if role else {})
    return field.assign_coords({name.rpartition("/")[2]: variable})


def over(field: xr.DataArray, array: xr.DataArray) -> xr.Variable | None:
    """The array's values on the field's dimensions. Those that have no names match the field's last."""
    array = array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1 and field.sizes.get(dim) != 1])
    dims = array.dims
    is_unnamed = all(str(dim).startswith("dim_") for dim in dims) and array.sizes != field.sizes
    if is_unnamed and field.shape[field.ndim - array.ndim :] == array.shape:
        dims = field.dims[field.ndim - array.ndim :]
    if not dims or any(field.sizes.get(dim) != size for dim, size in zip(dims, array.shape, strict=True)):
        return None
    array = valid_values(array, keep_whole=True) if array.dtype.kind in "biuf" else array
    return xr.Variable(dims, array.values, array.attrs)
