"""Keep what a Python simulator returns in the run's folder, and get it back."""

import json
import numbers
from collections.abc import Mapping
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import Any

RETURNED = "gasp-returned.json"
# The name of a lone number or array.
UNNAMED = "output"


def save_returned(result: Any, folder: Path) -> None:
    """Numbers go into one JSON file, and each array into a file of its own that the JSON file names."""
    if hasattr(result, "_asdict"):
        result = result._asdict()
    elif type(result).__name__ == "DataFrame":
        result = result.to_xarray()
    elif not isinstance(result, Mapping):
        result = {} if result is None else {getattr(result, "name", None) or UNNAMED: result}
    entries = {
        str(name): _save(value, folder / f"gasp-returned-{number}")
        for number, (name, value) in enumerate(_flatten(result).items())
    }
    (folder / RETURNED).write_text(json.dumps(entries), encoding="utf-8")


def load_returned(folder: Path) -> dict[str, Any]:
    """By name: a number, text, or the path of an array's file."""
    entries = json.loads((folder / RETURNED).read_bytes())
    return {
        name: folder / entry["file"] if isinstance(entry, dict) else entry for name, entry in entries.items()
    }


def returned_arrays(returned: Mapping[str, Any], files: ExitStack) -> dict[str, Any]:
    """All of it as DataArrays. `files` closes them."""
    import xarray as xr

    from gasp.io.formats.arrays import open_arrays

    arrays = {}
    for name, value in returned.items():
        if isinstance(value, Path):
            is_bare = value.suffix == ".npy"
            arrays[name] = open_arrays(value, "npy" if is_bare else "netcdf", files)[
                "" if is_bare else "values"
            ]
            arrays[name].encoding = {}  # every cell was written
        elif value is not None:
            arrays[name] = xr.DataArray(value)
    return arrays


def _flatten(result: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in result.items():
        flat |= (
            _flatten(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {f"{prefix}{name}": value}
        )
    return flat


def _save(value: Any, stem: Path) -> Any:
    if isinstance(value, numbers.Real | Decimal) and type(value).__name__ != "timedelta64":
        return float(value)
    if value is None or isinstance(value, str):
        return value
    import numpy as np

    if type(value).__name__ == "Series":
        value = value.to_xarray()
    if hasattr(value, "to_netcdf"):
        value = value.rename("values")
        # An attribute that netCDF cannot hold must not cost the run.
        for array in (value, *value.coords.values()):
            array.attrs = {key: text for key, text in array.attrs.items() if isinstance(text, str)}
        value.to_netcdf(path := stem.with_suffix(".nc"))
        return {"file": path.name}
    try:
        array = np.asarray(_filled(value))
    except ValueError:
        return repr(value)
    if array.dtype.kind not in "biufc":
        return repr(value)
    np.save(path := stem.with_suffix(".npy"), array)
    return {"file": path.name}


def _filled(value: Any) -> Any:
    """With NaN in masked cells. NumPy would uncover them as it joins a list of arrays."""
    import numpy as np

    if isinstance(value, list | tuple):
        return [item if isinstance(item, float) else _filled(item) for item in value]
    if not np.ma.isMA(value):
        return value
    return np.ma.filled(value.astype(complex if value.dtype.kind == "c" else float), np.nan)
