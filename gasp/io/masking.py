"""From stored numbers to values, with NaN wherever there is none. The one place that masks."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.io.limits import check_memory
from gasp.io.notices import doubt

# What the netCDF library leaves where no float was written. It is never a result, in any format.
_UNWRITTEN_FLOAT = 9.969209968386869e36
_USUAL_FILLS = [-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, 9999, 99999, 999999, -32767, -32768]
_HUGE_FILLS = [1e20, 1e30, 1e35, 1e36, 9.96921e36, 1e38, 3.4028235e38, 1e99, np.finfo(float).max]
COMPLEX = "complex numbers. Save their modulus and phase, or their real and imaginary parts, separately"
#: The attribute of a stand-in for something in a file that cannot be read. It says what that holds.
UNREAD = "gasp_unread"
_FILLS = ("_FillValue", "missing_value")
_STORAGE_ATTRS = (*_FILLS, "scale_factor", "add_offset", "_Unsigned", "valid_range", "valid_min", "valid_max")


def valid_values(array: xr.DataArray, keep_whole: bool = False) -> xr.DataArray:
    """Unpacked floats by the CF conventions, or with `keep_whole`, integers where those can hold them.

    `encoding["unwritten"]` is what the format leaves in cells that were never written. `encoding["unsure"]`
    gives a stored number that may or may not be a value, and the doubt to raise if it occurs.
    """
    if what := not_numbers(array):
        raise GaspError(f"{f'{array.name!r}' if array.name else 'it'} holds {what}")
    check_memory(array.size, array.name)
    try:
        stored = np.asarray(array.values)
    except (OSError, RuntimeError, ValueError) as error:
        raise GaspError(f"{array.name!r} cannot be read: the file is damaged ({error})") from error
    attrs, signed = array.attrs, stored.dtype
    if signed.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        stored = stored.view(signed.str.replace("i", "u"))

    def stated(key: str) -> NDArray[Any]:
        numbers = _numbers(attrs, key)
        is_wrapped = stored.dtype != signed and numbers.dtype.kind == "i"
        return numbers.astype(np.int64) % 2 ** (8 * signed.itemsize) if is_wrapped else numbers

    scale, offset = (
        next(iter(stated(key)), plain) for key, plain in [("scale_factor", 1), ("add_offset", 0)]
    )
    is_packed = scale != 1 or offset != 0
    values = stored.astype(np.float32 if stored.dtype.str[1:] == "f4" else float)
    if is_packed:
        values = np.asarray(values * float(scale) + float(offset))
    invalid = is_among(stored, [fill for key in _FILLS for fill in stated(key)])
    span = stated("valid_range")
    ends = (span[:1], span[1:]) if len(span) == 2 else (stated("valid_min"), stated("valid_max"))
    for limits, beyond in zip(ends, (np.less, np.greater), strict=True):
        for limit in limits:
            # CF gives the limits as the numbers are stored, but many files give those of integers unpacked.
            is_unpacked = is_packed and stored.dtype.kind in "iu" and limits.dtype.kind == "f"
            if stored.dtype.kind == "f":
                limit = stored.dtype.type(limit)
            invalid = invalid | beyond(values if is_unpacked else stored, limit)
    # A byte has no value to spare if its range is stated, or if the default falls in the middle.
    is_spoken_for = signed.itemsize == 1 and (stored.dtype != signed or all(map(len, ends)))
    if (unwritten := array.encoding.get("unwritten")) is not None and "_FillValue" not in attrs:
        invalid = invalid | (not is_spoken_for and stored.view(signed) == signed.type(unwritten))
    if signed.kind == "f" and signed.itemsize > 2:
        invalid = invalid | is_among(stored, [_UNWRITTEN_FLOAT])
    for number, words in array.encoding.get("unsure", {}).items():
        if (found := values[stored == number]).size:
            doubt(f"{array.name or 'The array'} holds {found[0]:g}, {words}")
    values[invalid] = np.nan
    is_whole = keep_whole and signed.kind != "f" and not is_packed and not invalid.any()
    result = array.copy(deep=False, data=stored if is_whole else values)
    result.attrs, result.encoding = without_storage(attrs), {}
    return result


def not_numbers(array: xr.DataArray) -> str:
    """What an array holds in place of real numbers, if anything."""
    if array.dtype.kind in "biuf":
        return ""
    other = {"c": COMPLEX, "V": "records, not real numbers"}.get(array.dtype.kind)
    return array.attrs.get(UNREAD) or other or "text or dates, not real numbers"


def is_usual_fill(value: float) -> bool:
    return bool(is_among(np.array(value, float), _USUAL_FILLS) | is_among(np.abs(float(value)), _HUGE_FILLS))


def without_storage(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that still hold once the values are unpacked."""
    return {key: value for key, value in attrs.items() if key not in _STORAGE_ATTRS}


def is_among(values: NDArray[Any], markers: Iterable[Any]) -> NDArray[np.bool_]:
    """Where the values are one of the markers, also if those went through single precision."""
    found = np.zeros(values.shape, bool)
    for marker in markers:
        slack = 2e-7 * abs(float(marker)) if values.dtype.kind == "f" else 0
        if slack and np.isfinite(slack):
            # Python's floats pass the largest number without a warning.
            low, high = np.float64(float(marker) - slack), np.float64(float(marker) + slack)
            found |= (values >= low) & (values <= high)
        else:
            found |= values == marker
    return found


def _numbers(attrs: Mapping[Any, Any], key: str) -> NDArray[Any]:
    """An attribute's numbers, which some programs write as text."""
    given = attrs.get(key, [])
    if isinstance(given, str):
        try:
            given = [float(word.rstrip("f")) for word in given.replace(",", " ").split()]
        except ValueError:
            given = []
    numbers = np.ravel(given)
    return numbers if numbers.dtype.kind in "iuf" else np.array([])
