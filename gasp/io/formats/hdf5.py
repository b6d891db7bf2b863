"""HDF5 files that are not netCDF, among them MATLAB's version 7.3."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp.errors import GaspError
from gasp.io.formats import matlab
from gasp.io.formats.named import Arrays, from_object, on_disk, with_coordinates
from gasp.io.limits import check_unpacked


def read(path: Path, files: ExitStack) -> Arrays:
    import h5py

    file = files.enter_context(h5py.File(path, "r", locking=False))
    top = matlab.members(file)
    if any("pandas_type" in group.attrs for group in top.values()):
        raise GaspError(f"{path} is a pandas store, which holds pickles. Save the table as Parquet.")
    variables: dict[str, xr.Variable] = {}
    of_matlab = {name: stored for name, stored in top.items() if "MATLAB_class" in stored.attrs}
    records = matlab.from_hdf5(of_matlab, path)

    def visit(name: str, stored: Any) -> None:
        is_own = name.partition("/")[0] not in of_matlab and not name.startswith("#")
        if not (is_own and isinstance(stored, h5py.Dataset) and stored.shape is not None):
            return
        attrs = {key: _plain(value) for key, value in stored.attrs.items()}
        if stored.dtype.names:
            check_unpacked(stored.nbytes, path)
            records.update(from_object(np.asarray(stored[()]), name))
        else:
            variables[name] = on_disk(stored, _dimensions(stored), attrs)
            variables[name].encoding = {"unwritten": stored.fillvalue or None}

    file.visititems(visit)  # which follows no link to another file
    return with_coordinates(variables) | records


def _dimensions(stored: Any) -> list[str]:
    """From the attributes, since h5py's `dims` fails where its wheel and netCDF4's share a library's name."""
    if _plain(stored.attrs.get("CLASS")) == "DIMENSION_SCALE" and stored.ndim == 1:
        return [stored.name.rpartition("/")[2]]
    scales = stored.attrs.get("DIMENSION_LIST", [()] * stored.ndim)
    labels = stored.attrs.get("DIMENSION_LABELS", [""] * stored.ndim)
    return [
        stored.file[own[0]].name.rpartition("/")[2] if len(own) else _plain(label)
        for own, label in zip(scales, labels, strict=True)
    ]


def _plain(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
