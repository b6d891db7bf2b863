"""Telling a file's format from its content. Loads nothing heavy."""

import importlib
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Literal

from gasp.errors import GaspError
from gasp.io.text import first_bytes, require_file

FileFormat = Literal[
    "text", "xlsx", "xls", "ods", "json", "netcdf", "hdf5", "zarr", "npy", "npz", "matlab", "r", "parquet"
]
SHEETS = ("text", "xlsx", "xls", "ods")

_STARTS: dict[bytes, FileFormat] = {
    rb"CDF[\x01\x02\x05]": "netcdf",
    rb"\x89HDF|MATLAB 7\.3": "hdf5",
    rb"\x93NUMPY": "npy",
    rb"MATLAB 5": "matlab",
    rb"RD[XAB][23]\r?\n|[XB]\n[\0\x02\x03][\0]{2}|A\r?\n[23]\r?\n\d{6}\r?\n": "r",
    rb"PAR1\x15": "parquet",
    rb"\xd0\xcf\x11\xe0": "xls",
}
_ENDINGS: dict[str, FileFormat] = {".json": "json", ".npy": "npy", ".nc": "netcdf", ".nc4": "netcdf"}
_NETCDF_TRACES = re.compile(rb"_NCProperties|_Netcdf4Dimid|This is a netCDF dimension")
_ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")
_UNREAD = {
    rb"(?s).{257}ustar( {2})?\0": "a tar archive. Unpack it, and name a file in it",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a 7z, RAR or Zstandard archive. Unpack it",
    rb"\x80[\x02-\x05]": "a pickle, which is never opened because it can run code. Save it as Parquet",
    rb"(ARROW1|FEA1)\0": "an Arrow (Feather) file. Save it as Parquet",
    rb"SQLite format": "an SQLite database. Export the table as CSV",
    rb"GRIB[\0-\x08]|\x0e\x03\x13\x01": "a GRIB or HDF4 file. Convert it to netCDF",
    rb"%PDF|<stata_dta>|\$FL[23]@": "a PDF, Stata or SPSS file. Save the table as CSV",
}


def is_zarr_folder(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in _ZARR_METADATA)


def format_of(path: Path) -> FileFormat:
    """A format that is known but not read is refused by its name."""
    if is_zarr_folder(path):
        return "zarr"
    require_file(path)
    start, is_packed = first_bytes(path, 2**16)
    found = next((kind for magic, kind in _STARTS.items() if re.match(magic, start)), None)
    if start.startswith(b"PK\x03\x04"):
        found = "xlsx" if is_packed else _zipped(path)
    if found is None and any(start[2**power :].startswith(b"\x89HDF\r\n") for power in range(9, 16)):
        found = "hdf5"
    if found and is_packed and found not in ("r", *SHEETS):
        raise GaspError(f"{path} is a packed {found} file. Unpack it first.")
    named = _ENDINGS.get(path.suffix.lower())
    if found == "hdf5" and (named == "netcdf" or _NETCDF_TRACES.search(start)):
        return "netcdf"
    for magic, what in () if found else _UNREAD.items():
        if re.match(magic, start):
            raise GaspError(f"{path} is {what}.")
    if found is None and path.suffix.lower() == ".mat" and b"\0" in start[:20]:
        return "matlab"  # version 4 has no mark
    return found or named or "text"


def _zipped(path: Path) -> FileFormat:
    with damage_named(path, "a zip archive or workbook"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if all(name.endswith(".npy") for name in names):
        return "npz"
    if set(names) & set(_ZARR_METADATA):
        return "zarr"
    if "content.xml" in names:
        return "ods"
    if "xl/workbook.bin" in names:
        raise GaspError(f"{path} is an xlsb workbook. Save it as xlsx.")
    if "[Content_Types].xml" in names:
        return "xlsx"
    raise GaspError(f"{path} is a zip archive. Unpack it, and name a file in it.")


def library(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        remedy = f"Install it with: pip install 'gaspflow[{extra}]'"
        raise GaspError(f"Reading {path} needs {module.partition('.')[0]}. {remedy}") from error


@contextmanager
def damage_named(path: Path, what: str) -> Iterator[None]:
    """The libraries pass on whatever their parsers raise."""
    try:
        yield
    except GaspError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error)[:200] or type(error).__name__
        raise GaspError(f"{path} cannot be read as {what}: it is damaged or cut short ({cause}).") from error
