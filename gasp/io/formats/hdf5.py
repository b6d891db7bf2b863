"""HDF5 files that are not netCDF, among them MATLAB's version 7.3."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp.errors import GaspError
from gasp.io.formats.named import Arrays, from_object, on_disk, with_coordinates
from gasp.io.limits import check_unpacked


def read(path: Path, files: ExitStack) -> Arrays:
    import h5py

    file = files.enter_context(h5py.File(path, "r", locking=False))
    if any("pandas_type" in group.attrs for group in file.values() if group is not None):
        raise GaspError(f"{path} is a pandas store, which holds pickles. Save the table as Parquet.")
    variables: dict[str, xr.Variable] = {}
    records: Arrays = {}

    def visit(name: str, stored: Any) -> None:
        if not isinstance(stored, h5py.Dataset) or stored.shape is None or name.startswith("#"):
            return
        attrs = {key: _plain(value) for key, value in stored.attrs.items()}
        if stored.dtype.names:
            check_unpacked(stored.nbytes, path)
            records.update(from_object(np.asarray(stored[()]), name))
        elif "MATLAB_class" in attrs:
            if stored.dtype.kind in "iuf" and attrs["MATLAB_class"] != "char" and _is_plain_matrix(stored):
                variables[name] = _as_in_matlab(stored)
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


def _is_plain_matrix(stored: Any) -> bool:
    """Empty and sparse matrices, and objects such as tables, are stored as numbers that describe them."""
    return not {"MATLAB_empty", "MATLAB_object_decode", "MATLAB_sparse"} & {
        *stored.attrs,
        *stored.parent.attrs,
    }


def _as_in_matlab(stored: Any) -> xr.Variable:
    """MATLAB stores the dimensions last to first, and a vector as a matrix."""
    longer = [axis for axis, size in enumerate(stored.shape) if size != 1]
    dims = [
        f"dim_{longer[::-1].index(axis)}" if axis in longer else f"one_{axis}" for axis in range(stored.ndim)
    ]
    return on_disk(stored, dims, {}).squeeze().transpose()
