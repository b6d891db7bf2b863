"""Any binary file as arrays by name. A new format is a function in `_READERS` and a mark in detect.py."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from gasp.io.formats import hdf5, matlab, netcdf, numpy_files, parquet, r_files, zarr_store
from gasp.io.formats.detect import FileFormat, damage_named
from gasp.io.formats.named import Arrays

_READERS: dict[FileFormat, tuple[str, Callable[[Path, ExitStack], Arrays]]] = {
    "netcdf": ("netCDF", netcdf.read),
    "hdf5": ("HDF5", hdf5.read),
    "zarr": ("Zarr", zarr_store.read),
    "npy": ("a NumPy array of numbers", numpy_files.read_npy),
    "npz": ("NumPy arrays", numpy_files.read_npz),
    "matlab": ("a MATLAB file", matlab.read),
    "r": ("an R file", r_files.read),
    "parquet": ("Parquet", parquet.read),
}


def open_arrays(path: Path, kind: FileFormat, files: ExitStack) -> Arrays:
    """Values are as stored: `valid_values` unpacks and masks them. `files` closes the file."""
    what, read = _READERS[kind]
    with damage_named(path, what):
        return read(path, files)
