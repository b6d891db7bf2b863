"""Which of a field's coordinates are places and times, by the CF conventions or by their usual names."""

import re
from collections.abc import Mapping
from functools import partial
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
_COUNTER = re.compile(
    r"(?i)(time[ _]?|[in]_?)?(steps?|iter(ation)?|cycle|increment|tick)([ _]?(no|num\w*))?(\W.*)?"
)


def _is_angle(name: object, array: xr.DataArray, names: str, compass: str) -> bool:
    units = str(array.attrs.get("units", "")).strip()
    if array.dtype.kind not in "iuf" or array.attrs.get(ROLE, "guessed") != "guessed":
        return False
    if re.fullmatch(rf"(?i)(degrees?|deg|°)[_ ]?({compass})", units):
        return True
    known_as = [_leaf(name), str(array.attrs.get("standard_name"))]
    is_named = any(re.fullmatch(rf"(?i)(grid_|nav_|x)?({names})(_\w+|cell)?", one) for one in known_as)
    return is_named and bool(re.fullmatch(r"(?i)|deg(rees?)?|°|rad(ians?)?", units))


def is_latitude(name: object, array: xr.DataArray) -> bool:
    return (
        _is_angle(name, array, "lat|lats|latitude", "north|n") and not (np.abs(array.values) > 90.001).any()
    )


def is_longitude(name: object, array: xr.DataArray) -> bool:
    return _is_angle(name, array, "lon|lons|long|longitude", "east|e")


def is_counter(name: object) -> bool:
    """Whether it counts a solver's steps, which may fall at other times in each run."""
    return bool(_COUNTER.fullmatch(str(name)))


def is_time(name: object, array: xr.DataArray) -> bool:
    is_dated = array.dtype.kind in "mM" or (
        array.dtype == object and hasattr(array.values.flat[0], "calendar")
    )
    return is_dated or is_counter(name) or bool(_CLOCK.fullmatch(str(name)))


def time_among(arrays: Mapping[str, xr.DataArray]) -> str | None:
    """The array that tells the time. A count of steps does only if no other can."""
    rising = [
        key
        for key, one in arrays.items()
        if one.ndim == 1
        and one.dtype.kind in "iuf"
        and is_time(_leaf(key), one)
        and (np.diff(one) >= 0).all()
    ]
    return min(rising, key=lambda key: is_counter(_leaf(key)), default=None)


def _leaf(name: object) -> str:
    return str(name).rpartition("/")[2]


def _is_distance(letter: str, word: str, name: object, array: xr.DataArray) -> bool:
    pattern = r"(?i)(.*/)?(\w*(mesh|node|cell|face|grid|point|elem|coord|pos|centroid)\w*[_ ])?"
    pattern += rf"({letter}c?|{word}(ing)?)([_ -]?(coord\w*|pos\w*|node|cell|rho|cent(er|re)))?( ?[(\[].*)?"
    is_named = (
        re.fullmatch(pattern, str(name))
        or array.attrs.get("axis") == letter.upper()
        or array.attrs.get("standard_name") == f"projection_{letter}_coordinate"
    )
    return bool(is_named) and array.dtype.kind in "iuf" and array.attrs.get(ROLE, "guessed") == "guessed"


def _is_place(name: object, array: xr.DataArray) -> bool:
    """Whether it is named as a distance along some axis."""
    axes = [("x", "east"), ("y", "north"), ("z", "depth|height|altitude|radius")]
    return any(_is_distance(letter, f"(?:{word})", name, array) for letter, word in axes)


def scattered_places(arrays: Mapping[Any, xr.DataArray]) -> tuple[str, str] | None:
    """The names of x and y, or of longitude and latitude, where both lie over the same dimensions."""
    spread = {str(name): array for name, array in arrays.items() if array.ndim in (1, 2) and array.size}
    kinds: list[tuple[Any, Any]] = [
        (is_longitude, is_latitude),
        (partial(_is_distance, "x", "east"), partial(_is_distance, "y", "north")),
    ]
    for across, upwards in kinds:
        for x in (name for name in spread if across(name, spread[name])):
            for y in (name for name in spread if name != x and spread[name].sizes == spread[x].sizes):
                if upwards(y, spread[y]):
                    return x, y
    return None


def radians(values: Any, like: xr.DataArray) -> NDArray[np.float64]:
    """Angles that are in the units of the coordinate `like`."""
    angles = np.asarray(values, float)
    return angles if str(like.attrs.get("units")).lower().startswith("rad") else np.radians(angles)


def guess_labels(field: xr.DataArray, others: Mapping[str, xr.DataArray]) -> dict[str, tuple[Any, ...]]:
    """The places, times or names that are saved beside one run's field, with the dimensions of each."""
    others = {key: array for key, array in others.items() if array.ndim and _leaf(key) not in field.coords}
    axes = {key: array for key, array in others.items() if _is_axis(key, array)}
    bare = [dim for dim in field.dims if not any(dim in item.dims for item in field.coords.values())]
    if field.ndim > 1 and bare[-2:] == list(field.dims[-2:]) and field.shape[-1] == field.shape[-2]:
        square = {key: array for key, array in axes.items() if array.shape == field.shape[-1:]}
        if (places := scattered_places(square)) and not time_among(square):
            notice(f"A square map is taken to lie over ({places[1]}, {places[0]}). If not, give its `dims`.")
            return {places[1]: field.dims[-2:-1], places[0]: field.dims[-1:]}
    found = {key: field.dims[-others[key].ndim :] for key in _of_last_cells(field, others)}
    for dim in [dim for dim in bare[: field.ndim - 1] if not any(dim in dims for dims in found.values())]:
        fitting = {key: one for key, one in axes.items() if key not in found and one.size == field.sizes[dim]}
        if key := time_among(fitting) or (len(fitting) == 1 and min(fitting)):
            found[key] = (dim,)
    return found


def _is_axis(name: str, array: xr.DataArray) -> bool:
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        return False
    is_named = any(is_kind(_leaf(name), array) for is_kind in (is_time, _is_place, is_latitude, is_longitude))
    return is_named and set(np.sign(np.diff(array.astype(float)))) in ({1}, {-1})


def _of_last_cells(field: xr.DataArray, others: Mapping[str, xr.DataArray]) -> list[str]:
    """Those that say which cell is which along the last dimension, or the last two."""
    beside = {key: one for key, one in others.items() if one.shape == field.shape[field.ndim - one.ndim :]}
    places = list(scattered_places(beside) or ())
    along = beside[places[0]].shape if places else field.shape[-1:]
    beside = {key: array for key, array in beside.items() if array.shape == along}
    own = {**field.coords, **{dim: field[dim] for dim in field.dims[field.ndim - len(along) :]}}
    if any(is_time(key, one) and not is_counter(key) for key, one in own.items() if one.shape == along):
        return []
    if any(is_time(_leaf(key), array) for key, array in beside.items()):  # then x and y are a path
        return list(filter(None, [time_among(beside)]))
    if not places and any(array.shape == along for array in field.coords.values()):
        return []
    return _telling_apart(places, beside) if len(along) == 1 else places


def _telling_apart(places: list[str], beside: Mapping[str, xr.DataArray]) -> list[str]:
    """`places`, with as many others as it takes to tell the cells apart, such as z in a solid mesh."""
    names = [key for key, one in beside.items() if one.dtype.kind in "OSU" and _are_names(one.values)]
    keys = list(places)
    for key in [
        *names,
        *(
            key
            for key in beside
            if key not in places and (_is_place(key, beside[key]) or _is_axis(key, beside[key]))
        ),
    ]:
        if keys and not pd.DataFrame({one: beside[one].values for one in keys}).duplicated().any():
            break
        keys.append(key)
    return keys


def _are_names(cells: Any) -> bool:
    words = texts(cells)
    return len(set(words)) == len(words) and not pd.isna(cells).any() and not any(map(is_number, words))
