"""Attaching a field's bounds, cell measures and mesh to it as coordinates, so that they go where it goes."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.errors import GaspError
from gasp.io.formats.named import nearest, texts
from gasp.io.masking import valid_values
from gasp.io.notices import notice
from gasp.io.outputs.axes import (
    ROLE,
    is_latitude,
    is_longitude,
    is_place,
    is_time,
    on_sphere,
    radians,
    scattered_places,
)
from gasp.io.tables.numbers import is_number


def with_geometry(
    field: xr.DataArray, name: str, arrays: Mapping[str, xr.DataArray], outputs: Collection[str] = ()
) -> xr.DataArray:
    """`field`, which is `name` among a file's `arrays`, with what the others tell of its cells."""

    def named(reference: object) -> xr.DataArray | None:
        path = nearest(str(reference), name, arrays)
        return None if path is None else arrays[path]

    if (mesh := named(_said(field, "mesh"))) is not None:  # UGRID
        for key in str(mesh.attrs.get(f"{field.attrs.get('location')}_coordinates", "")).split():
            field = attached(field, key, named(key))
    for key, coordinate in {str(key): item for key, item in field.coords.items()}.items():
        is_axis = coordinate.dims == (key,) or is_latitude(key, coordinate) or is_longitude(key, coordinate)
        bounds = named(_said(coordinate, "bounds")) if is_axis and coordinate.ndim == 1 else None
        if bounds is not None and bounds.dtype.kind in "iufM" and bounds.shape == (len(coordinate), 2):
            ends = bounds.values.astype(float) if bounds.dtype.kind == "M" else valid_values(bounds).values
            for role, values in zip(("lower", "upper"), ends.T, strict=True):
                field = field.assign_coords({f"{key}_{role}": (coordinate.dims, values, {ROLE: role})})
    is_numbered = field.dims[-1] not in field.coords or field[field.dims[-1]].dtype.kind in "iuOSU"
    if is_numbered and scattered_places(field.coords) is None:
        field = _with_guessed_labels(field, {k: v for k, v in arrays.items() if k not in {name, *outputs}})
    for measure, key in re.findall(r"(area|volume)\s*:\s*(\S+)", str(_said(field, "cell_measures"))):
        field = attached(field, key, field.coords.get(key, named(key)), measure)
        if key.rpartition("/")[2] not in field.coords:
            notice(f"The cell {measure} of {name}, {key!r}, is not stored with it, so it is not used.")
    if places := scattered_places(field.coords):
        x, y = (field[key] for key in places)
        corners = [named(_said(one, "bounds")) for one in (x, y)]
        if all(one is not None and one.shape[:-1] == x.shape and one.shape[-1] > 2 for one in corners):
            areas = _polygon_areas(x, y, *(valid_values(one).values for one in corners if one is not None))
            field = field.assign_coords(area_within_bounds=(x.dims, areas, {ROLE: "polygon"}))
    return field


def only_field(dataset: xr.Dataset) -> xr.DataArray:
    """A Dataset's one variable, apart from those that describe its cells."""
    arrays = {str(name): dataset[name] for name in dataset.variables}
    described = " ".join(
        str(_said(one, key) or "") for one in arrays.values() for key in ("bounds", "cell_measures")
    )
    names = [str(name) for name in dataset.data_vars if name not in described.replace(":", " ").split()]
    if len(names) != 1:
        raise GaspError(f"y is a Dataset of {', '.join(names)}. Choose one, as y['name'].")
    return (
        with_geometry(arrays[names[0]], names[0], arrays) if arrays[names[0]].ndim > 1 else arrays[names[0]]
    )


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


def _with_guessed_labels(field: xr.DataArray, others: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """With the places, times or names that are saved beside a field, and say which cell is which."""
    beside = {
        key: array
        for key, array in others.items()
        if array.ndim and array.shape == field.shape[field.ndim - array.ndim :] and key not in field.coords
    }
    places = list(scattered_places(beside) or ())
    along = beside[places[0]].shape if places else field.shape[-1:]
    beside = {key: array for key, array in beside.items() if array.shape == along}
    own = {**field.coords, **{dim: field[dim] for dim in field.dims[field.ndim - len(along) :]}}
    if any(is_time(key, array) for key, array in own.items() if array.shape == along):
        return field
    if times := [key for key, array in beside.items() if is_time(key.rpartition("/")[2], array)]:
        # Then x and y are a path, and no places.
        keys = [key for key in times if _rises(beside[key])][:1]
    elif places or not any(array.shape == along for array in field.coords.values()):
        keys = _telling_apart(places, beside) if len(along) == 1 else places
    else:
        keys = []
    for key in keys:
        field = attached(field, key, beside[key], "guessed")
    return field


def _rises(array: xr.DataArray) -> bool:
    return array.ndim == 1 and array.dtype.kind in "iuf" and bool((np.diff(array.values) >= 0).all())


def _telling_apart(places: list[str], beside: Mapping[str, xr.DataArray]) -> list[str]:
    """`places`, with as many others as it takes to tell the cells apart, such as z in a solid mesh."""
    names = [key for key, one in beside.items() if one.dtype.kind in "OSU" and _are_names(one.values)]
    keys = list(places)
    for key in [*names, *(key for key in beside if key not in places and is_place(key, beside[key]))]:
        if keys and not pd.DataFrame({one: beside[one].values for one in keys}).duplicated().any():
            break
        keys.append(key)
    return keys


def _are_names(cells: Any) -> bool:
    words = texts(cells)
    return len(set(words)) == len(words) and not pd.isna(cells).any() and not any(map(is_number, words))


def _polygon_areas(x: xr.DataArray, y: xr.DataArray, xs: Any, ys: Any) -> Any:
    """As a fan of triangles. A corner that is missing repeats the first, and adds nothing."""
    xs, ys = (np.where(np.isnan(one), one[..., :1], one).astype(float) for one in (xs, ys))
    if not is_latitude(y.name, y):
        xs, ys = xs - xs[..., :1], ys - ys[..., :1]
        return np.abs((xs[..., :-1] * ys[..., 1:] - xs[..., 1:] * ys[..., :-1]).sum(-1)) / 2
    corners = on_sphere(radians(xs, x), radians(ys, y))
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    # Van Oosterom and Strackee's solid angle.
    halves = np.arctan2((a * np.cross(b - a, c - a)).sum(-1), 1 + (a * b + b * c + c * a).sum(-1))
    return np.abs(2 * halves.sum(-1))
