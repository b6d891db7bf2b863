"""Opening and writing our own netCDF files."""

import os

# HDF5 reads this as it loads. Its locks fail on NFS, and we need none: each file has one writer, and
# gets its name only when complete.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from gasp import __version__
from gasp.errors import GaspError
from gasp.io.atomic import atomic_path
from gasp.io.text import require_file

# For writing piece by piece. It is taken from here so that it loads after the setting above.
create_file: Any = netCDF4.Dataset


def open_dataset(path: str | Path) -> xr.Dataset:
    """Open a netCDF file lazily, with fill values as NaN. Only coordinates are decoded as times."""
    path = Path(path)
    require_file(path)
    try:
        dataset = xr.open_dataset(
            path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
        )
        for name, coordinate in list(dataset.coords.items()):
            if " since " in str(coordinate.attrs.get("units")):
                dataset.coords[name] = decode_time(coordinate.variable)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise GaspError(f"Could not open {path}: it is not netCDF, or is damaged ({cause}).") from error
    return dataset


def decode_time(variable: xr.Variable) -> xr.Variable:
    """Dates, if the units are like "days since 2000-01-01" and none is missing."""
    if " since " not in str(variable.attrs.get("units")) or variable.isnull().any():
        return variable
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            return xr.coders.CFDatetimeCoder().decode(variable.to_base_variable()).load()
    except (ValueError, OverflowError):
        # "months since 2000-01" names no dates. Reworded, it keeps its numbers and its meaning, and xarray
        # opens the files that we write it to.
        kept = variable.copy()
        kept.attrs["units"] = kept.attrs["units"].replace(" since ", " after ")
        return kept


def storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as netCDF can hold them: None is left out, and structures become JSON."""
    stored: dict[str, Any] = {}
    for key, value in attrs.items():
        if isinstance(value, bool | np.bool_):
            stored[key] = int(value)
        elif isinstance(value, int) and abs(value) >= 2**63:
            stored[key] = str(value)
        elif isinstance(value, Mapping):
            stored[key] = json.dumps(value, default=str)
        elif value is not None:
            stored[key] = value
    return stored


def write_dataset(dataset: xr.Dataset, path: str | Path) -> None:
    """Write a netCDF-4 file atomically, stamped with the package's version."""
    stamped = dataset.drop_encoding()  # the packing of a source file would round the results
    stamped.attrs = storable(dataset.attrs) | {"gasp_version": __version__}
    with atomic_path(path) as draft:
        stamped.to_netcdf(draft, engine="netcdf4")
