"""Which of a field's coordinates are places and times, by the CF conventions or by their usual names."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

# The attribute of a coordinate that we attached: "area", "volume" or "weights"; "lower" or "upper" for the
# bounds along its dimension; "guessed" where the file did not call it a coordinate.
ROLE = "cell_role"

_TIME = re.compile(r"(?i)(t|times?|year|month|day|date|(time_?)?step|iter(ation)?)(\W.*)?")


def _is_angle(name: object, array: xr.DataArray, names: str, compass: str) -> bool:
    units = str(array.attrs.get("units", "")).strip()
    if array.dtype.kind not in "iuf" or array.attrs.get(ROLE, "guessed") != "guessed":
        return False
    if re.fullmatch(rf"(?i)(degrees?|deg|°)[_ ]?({compass})", units):
        return True
    known_as = [str(name).rpartition("/")[2], str(array.attrs.get("standard_name"))]
    is_named = any(re.fullmatch(rf"(?i)(grid_|nav_|x)?({names})(_\w+|cell)?", one) for one in known_as)
    return is_named and bool(re.fullmatch(r"(?i)|deg(rees?)?|°|rad(ians?)?", units))


def is_latitude(name: object, array: xr.DataArray) -> bool:
    return (
        _is_angle(name, array, "lat|lats|latitude", "north|n") and not (np.abs(array.values) > 90.001).any()
    )


def is_longitude(name: object, array: xr.DataArray) -> bool:
    return _is_angle(name, array, "lon|lons|long|longitude", "east|e")


def is_time(name: object, array: xr.DataArray) -> bool:
    is_dated = array.dtype.kind in "mM" or (
        array.dtype == object and hasattr(array.values.flat[0], "calendar")
    )
    return bool(_TIME.fullmatch(str(name))) or is_dated


def _is_distance(letter: str, word: str, name: object, array: xr.DataArray) -> bool:
    pattern = r"(?i)(.*/)?(\w*(mesh|node|cell|face|grid|point|elem|coord|pos|centroid)\w*[_ ])?"
    pattern += rf"({letter}c?|{word}(ing)?)([_ -]?(coord\w*|pos\w*|node|cell|rho|cent(er|re)))?( ?[(\[].*)?"
    is_named = (
        re.fullmatch(pattern, str(name))
        or array.attrs.get("axis") == letter.upper()
        or array.attrs.get("standard_name") == f"projection_{letter}_coordinate"
    )
    return bool(is_named) and array.dtype.kind in "iuf" and array.attrs.get(ROLE, "guessed") == "guessed"


def is_place(name: object, array: xr.DataArray) -> bool:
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


def on_sphere(longitude: NDArray[Any], latitude: NDArray[Any]) -> NDArray[np.float64]:
    """Unit vectors, along a new last axis, from angles in radians."""
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1)
