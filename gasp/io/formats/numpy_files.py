"""NumPy's .npy and .npz."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from gasp.errors import GaspError
from gasp.io.formats.named import Arrays, from_object, unread
from gasp.io.limits import check_unpacked

_HEADERS = {1: np.lib.format.read_array_header_1_0}
_PICKLES = "Python objects, which cannot be read without running code. Save plain numbers or text"


def read_npy(path: Path, _: ExitStack) -> Arrays:
    """Mapped, and not read."""
    with path.open("rb") as file:
        if _header(file)[1].hasobject:
            raise GaspError(f"{path} holds {_PICKLES}.")
    return from_object(np.load(path, mmap_mode="r", allow_pickle=False))


def read_npz(path: Path, _: ExitStack) -> Arrays:
    arrays: dict[str, Any] = {}
    size = 0
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                shape, dtype = _header(file)
                if dtype.hasobject:
                    arrays[member.removesuffix(".npy")] = unread(_PICKLES)
                    continue
                check_unpacked(size := size + math.prod(shape) * dtype.itemsize, path)
                file.seek(0)
                arrays[member.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
    return from_object(arrays["arr_0"] if list(arrays) == ["arr_0"] else arrays)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    shape, _, dtype = _HEADERS.get(major, np.lib.format.read_array_header_2_0)(file)
    return shape, dtype
