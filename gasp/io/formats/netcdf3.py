"""The length that a netCDF-3 file's header promises. The library reads a missing end as zeros."""

import math
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from gasp.errors import GaspError

# By type code, from 1.
_ITEM_BYTES = (1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def check_length(path: Path) -> None:
    with path.open("rb") as file, suppress(EOFError):  # the header itself may be cut
        magic = file.read(4)
        if not magic.startswith(b"CDF") or _promised_bytes(file, magic[3]) <= path.stat().st_size:
            return
    raise GaspError(f"{path} is cut short: it is smaller than its variables. Copy or write it again.")


def _promised_bytes(file: BinaryIO, version: int) -> int:
    count_bytes = 8 if version == 5 else 4

    def number(size: int = count_bytes) -> int:
        if len(raw := file.read(size)) < size:
            raise EOFError
        return int.from_bytes(raw, "big")

    def skip(item_bytes: int = 1) -> None:
        file.seek(_padded(number() * item_bytes), 1)

    def entries() -> range:
        number(4)  # the list's tag
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip()
            skip(_ITEM_BYTES[number(4) - 1])

    records, lengths = number(), []
    for _ in entries():
        skip()
        lengths.append(number())
    skip_attributes()
    ends, slabs = [0], []
    for _ in entries():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _ITEM_BYTES[number(4) - 1] * math.prod(filter(None, shape))
        number()  # the size again, which overflows for large variables
        end = number(4 if version == 1 else 8) + size
        if shape[:1] == [0]:
            slabs.append((end, size))
        else:
            ends.append(end)
    if slabs and 0 < records < 2 ** (8 * count_bytes) - 1:  # all ones: the count is left to the length
        stride = sum(_padded(size) for _, size in slabs) if len(slabs) > 1 else slabs[0][1]
        ends += [end + (records - 1) * stride for end, _ in slabs]
    return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4
