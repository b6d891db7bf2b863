"""Users' netCDF files, groups included."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from gasp.io.formats.named import Arrays, inside, with_coordinates
from gasp.io.formats.netcdf3 import check_length
from gasp.io.netcdf import netCDF4  # loaded there, after the setting that HDF5 needs


def read(path: Path, files: ExitStack) -> Arrays:
    check_length(path)
    groups = [files.enter_context(netCDF4.Dataset(path))]
    variables = {}
    for group in groups:
        groups += group.groups.values()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stored, attrs = xr.backends.NetCDF4DataStore(group).load()
            off: Any = dict.fromkeys(["mask_and_scale", "decode_times", "decode_coords"], False)
            # This only joins characters into text.
            decoded = xr.conventions.decode_cf_variables(stored, attrs, decode_timedelta=False, **off)[0]
        for name, variable in decoded.items():
            if "coordinates" in attrs:
                variable.attrs["coordinates"] = (
                    f"{variable.attrs.get('coordinates', '')} {attrs['coordinates']}"
                )
            variable.encoding = {"unwritten": netCDF4.default_fillvals.get(variable.dtype.str[1:])}
            variables[inside(group.path, name)] = variable
    return with_coordinates(variables)
