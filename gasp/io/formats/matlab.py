"""MATLAB's and Octave's .mat files. Version 7.3 is HDF5, which `from_hdf5` interprets."""

import struct
import warnings
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp.io.formats.named import Arrays, from_object, objects, on_disk, texts, unread
from gasp.io.limits import check_cells, check_unpacked

_HEADER_BYTES = 128
_COMPRESSED = 15
_OBJECT = (
    "a table, string or other object that only MATLAB reads. Save it with `writetable`, or after "
    "`table2struct` or `cellstr`"
)


def read(path: Path, _: ExitStack) -> Arrays:
    from scipy.io import loadmat

    _check_size(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        content = loadmat(path, appendmat=False, squeeze_me=True)
    if (last := content.pop("None", None)) is not None:  # the library keeps one object, under no name
        content[texts(last.flat[0])[0]] = last
    return from_object({name: _plain(item, path) for name, item in content.items() if name[:2] != "__"})


def _check_size(path: Path) -> None:
    """Each variable is packed by itself, and the library unpacks whatever it finds."""
    check_unpacked(path.stat().st_size, path)
    content, size = memoryview(path.read_bytes()), 0
    place, order = _HEADER_BYTES, "<" if content[126:128] == b"IM" else ">"
    while content[:6] == b"MATLAB" and place + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, place)
        start, place, unpacker = place + 8, place + 8 + length, zlib.decompressobj()
        for at in range(start, min(place, len(content)), 2**14) if kind == _COMPRESSED else ():
            check_unpacked(
                size := size + len(unpacker.decompress(content[at : min(at + 2**14, place)])), path
            )


def _plain(item: Any, path: Path) -> Any:
    """A struct as a mapping, and a cell array or a struct array's field as an array of objects."""
    if hasattr(item, "toarray"):
        check_cells(item.shape[0] * item.shape[1], path)
        return item.toarray()
    if not isinstance(item, np.ndarray):
        return item
    if type(item) is not np.ndarray:
        return unread(_OBJECT)
    if item.dtype.names:
        return {name: _plain(item[name], path) for name in item.dtype.names}
    if item.dtype != object:
        return np.char.rstrip(item) if item.dtype.kind == "U" else item
    return objects((_plain(cell, path) for cell in item.flat), item.shape)[()]


def from_hdf5(variables: Mapping[str, Any], path: Path) -> Arrays:
    """MATLAB stores the dimensions last to first, a vector as a matrix, and cells as references."""
    size = 0

    def plain(stored: Any, is_cell: bool = False) -> Any:
        nonlocal size
        kind = texts([stored.attrs.get("MATLAB_class", "cell")])[0]
        if "MATLAB_sparse" in stored.attrs:
            return unread("a sparse matrix. Save it after `full`")
        if "MATLAB_object_decode" in stored.attrs or (isinstance(stored, Mapping) and kind != "struct"):
            return unread(_OBJECT)
        if isinstance(stored, Mapping):
            return {name: plain(member, is_cell) for name, member in members(stored).items()}
        if "MATLAB_empty" in stored.attrs:
            return np.empty(0)
        if stored.dtype.kind in "iuf" and kind != "char" and not is_cell:
            array = xr.DataArray(on_disk(stored, None, {}).squeeze().transpose())
            return array.rename({dim: f"dim_{axis}" for axis, dim in enumerate(array.dims)})
        check_unpacked(size := size + stored.nbytes, path)
        values = np.asarray(stored[()]).T
        if kind == "char":
            return np.squeeze(["".join(map(chr, row)).rstrip() for row in np.atleast_2d(values)])
        if values.dtype.names:
            return np.squeeze(values["real"] + 1j * values["imag"])
        if values.dtype == object:
            cells = (plain(stored.file[reference], is_cell=True) for reference in values.flat)
            return objects(cells, np.squeeze(values).shape)[()]
        return np.squeeze(values)

    return from_object({name: plain(stored) for name, stored in variables.items()})


def members(group: Any) -> dict[str, Any]:
    """What an HDF5 group holds itself. No link to another file is followed."""
    import h5py

    return {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
