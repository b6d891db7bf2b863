"""Which of a field's coordinates are places and times, by the CF conventions or by their usual names."""

import re
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gasp.io.formats.named import texts
from gasp.io.notices import notice
from gasp.io.tables.numbers import is_number

# The attribute of a coordinate that we attached: "area", "volume" or "weights"; "lower" or "upper" for the
# bounds along its dimension; "guessed" where the file did not call it a coordinate.
ROLE = "cell_role"

_UNIT = r"(_(m?s|sec|min|h|hr|d|days?|yr?|years?))?(\W.*)?"
_CLOCK = re.compile(rf"(?i)((sim\w*|model)?[ _]?times?|t|year|month|day|date){_UNIT}")
_COUNTER = re.compile(r"(?i)(time[ _]?|[in]_?)?(step|iter(ation)?|cycle|increment)([ _]?(no|num\w*))?(\W.*)?")
_ANGLES = {"longitude": ("lon|lons|long|longitude", "east|e"), "latitude": ("lat|lats|latitude", "north|n")}
_DISTANCES = {"x": "east", "y": "north", "z": "depth|height|altitude|radius"}
_OF_CELLS = r"(?i)(\w*(mesh|node|cell|face|grid|point|elem|coord|pos|centroid)\w*[_ ])?"
_POSITION = r"([_ -]?(coord\w*|pos\w*|node|cell|rho|cent(er|re)))?( ?[(\[].*)?"


def kind_of(name: object, array: xr.DataArray) -> str:
    """One of time, step, longitude, latitude, x, y and z, or nothing. Steps may fall at any time."""
    name, attrs, kind = str(name).rpartition("/")[2], array.attrs, array.dtype.kind
    if attrs.get(ROLE, "guessed") != "guessed":
        return ""
    if _CLOCK.fullmatch(name) or kind in "mM" or (kind == "O" and hasattr(array.values.flat[0], "calendar")):
        return "time"
    if _COUNTER.fullmatch(name):
        return "step"
    if kind not in "iuf":
        return ""
    units, standard = str(attrs.get("units", "")).strip(), str(attrs.get("standard_name"))
    for angle, (names, compass) in _ANGLES.items():
        pattern = rf"(?i)(grid_|nav_|x)?({names})(_\w+|cell)?"
        is_named = re.fullmatch(pattern, name) or re.fullmatch(pattern, standard)
        is_angle = is_named and re.fullmatch(r"(?i)|deg(rees?)?|°|rad(ians?)?", units)
        if is_angle or re.fullmatch(rf"(?i)(degrees?|deg|°)[_ ]?({compass})", units):
            return "" if angle == "latitude" and (np.abs(array.values) > 90.001).any() else angle
    for axis, words in _DISTANCES.items():
        is_declared = attrs.get("axis") == axis.upper() or standard == f"projection_{axis}_coordinate"
        if is_declared or re.fullmatch(rf"{_OF_CELLS}({axis}c?|({words})(ing)?){_POSITION}", name):
            return axis
    return ""


def is_time(name: object, array: xr.DataArray) -> bool:
    return kind_of(name, array) in ("time", "step")


def time_among(arrays: Mapping[Any, xr.DataArray]) -> Any:
    """The name of the vector that tells the time, if any. A count of steps does only if no other can."""
    kinds = {key: kind_of(key, array) for key, array in arrays.items() if array.ndim == 1}
    return next((key for wanted in ("time", "step") for key in kinds if kinds[key] == wanted), None)


def scattered_places(arrays: Mapping[Any, xr.DataArray]) -> tuple[str, str] | None:
    """The names of x and y, or of longitude and latitude, where both lie over the same dimensions."""
    kinds = {key: kind_of(key, one) for key, one in arrays.items() if one.ndim in (1, 2) and one.size}
    for pair in [("longitude", "latitude"), ("x", "y")]:
        for x, y in product(*([key for key in kinds if kinds[key] == kind] for kind in pair)):
            if arrays[x].sizes == arrays[y].sizes:
                return str(x), str(y)
    return None


def radians(values: Any, like: xr.DataArray) -> NDArray[np.float64]:
    """Angles that are in the units of the coordinate `like`."""
    angles = np.asarray(values, float)
    return angles if str(like.attrs.get("units")).lower().startswith("rad") else np.radians(angles)


def guess_labels(field: xr.DataArray, others: Mapping[str, xr.DataArray]) -> dict[str, tuple[Any, ...]]:
    """The places, times or names that are saved beside one run's field, with the dimensions of each."""
    bare = [dim for dim in field.dims if not any(dim in item.dims for item in field.coords.values())]
    axes = {key: one for key, one in others.items() if one.size in field.shape and _is_axis(key, one)}
    beside = {key: one for key, one in others.items() if one.shape == field.shape[field.ndim - one.ndim :]}
    places = list(scattered_places(beside) or ())
    along = beside[places[0]].shape if places else field.shape[-1:]
    beside = {key: array for key, array in beside.items() if array.shape == along}
    dims = field.dims[-len(along) :]
    own = {key: field[key] for key in [*field.coords, *dims] if field[key].dims == dims}
    if "time" in map(kind_of, own, own.values()):
        keys = []
    elif any(map(is_time, beside, beside.values())):  # then x and y are a path, and no places
        rising = {
            key: one for key, one in beside.items() if one.dtype.kind in "iuf" and np.all(np.diff(one) >= 0)
        }
        keys = list(filter(None, [time_among(rising)]))
    elif places and set(places) <= set(axes) and [field.sizes[dim] for dim in bare[-2:]] == [*along, *along]:
        notice(f"A square map is taken to lie over ({places[1]}, {places[0]}). If not, give its `dims`.")
        return {places[1]: (bare[-2],), places[0]: dims}
    elif len(dims) == 1 and (places or dims[0] in bare):
        keys = _telling_apart(places, beside)
    else:
        keys = places
    found = dict.fromkeys(keys, dims)
    for dim in (dim for dim in bare if dim not in dims):
        fitting = {key: one for key, one in axes.items() if key not in found and one.size == field.sizes[dim]}
        if key := time_among(fitting) or (len(fitting) == 1 and min(fitting)):
            found[key] = (dim,)
    return found


def _is_axis(name: str, array: xr.DataArray) -> bool:
    is_named = array.ndim == 1 and array.dtype.kind in "iuf" and kind_of(name, array)
    return bool(is_named) and set(np.sign(np.diff(array.astype(float)))) in ({1}, {-1})


def _telling_apart(places: list[str], beside: Mapping[str, xr.DataArray]) -> list[str]:
    """`places`, with as many others as it takes to tell the cells apart, such as z in a solid mesh."""
    names = [key for key, one in beside.items() if one.dtype.kind in "OSU" and _are_names(one.values)]
    keys = list(places)
    for key in [*names, *(key for key in beside if key not in places and kind_of(key, beside[key]))]:
        if keys and not pd.DataFrame({one: beside[one].values for one in keys}).duplicated().any():
            break
        keys.append(key)
    return keys


def _are_names(cells: Any) -> bool:
    words = texts(cells)
    return len(set(words)) == len(words) and not pd.isna(cells).any() and not any(map(is_number, words))
