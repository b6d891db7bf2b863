"""MATLAB's and Octave's .mat files up to version 7. Version 7.3 is HDF5."""

import struct
import warnings
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from gasp.errors import GaspError
from gasp.io.formats.named import Arrays, from_object
from gasp.io.limits import check_cells, check_unpacked

_HEADER_BYTES = 128
_COMPRESSED = 15


def read(path: Path, _: ExitStack) -> Arrays:
    from scipy.io import loadmat

    _check_size(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        content = loadmat(path, appendmat=False, squeeze_me=True)
    arrays = from_object({name: _plain(item, path) for name, item in content.items() if name[:2] != "__"})
    if not arrays:
        raise GaspError(
            f"{path} holds no matrices or structs. Only MATLAB reads its tables and other objects: save "
            "them with `writetable`, or after `table2struct`."
        )
    return arrays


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
    """A struct as a mapping, and a struct array or cell array of like things as one array."""
    if hasattr(item, "toarray"):
        check_cells(item.shape[0] * item.shape[1], path)
        return item.toarray()
    if not isinstance(item, np.ndarray):
        return item
    if type(item) is not np.ndarray:  # an object, or a function handle
        return None
    if item.dtype.names:
        return {name: _plain(item[name], path) for name in item.dtype.names}
    if item.dtype != object:
        return np.char.rstrip(item) if item.dtype.kind == "U" else item
    if not item.ndim:
        return _plain(item[()], path)
    cells = [np.asarray(cell) for cell in item.flat]
    shapes = {cell.shape for cell in cells if cell.size}
    if len(shapes) != 1 or any(cell.dtype.kind not in "biufU" for cell in cells):
        return None
    (shape,) = shapes
    return np.array([cell if cell.size else np.full(shape, np.nan) for cell in cells]).reshape(
        item.shape + shape
    )
