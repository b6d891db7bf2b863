"""Users' names as names of files and of netCDF variables."""

import hashlib
import re
import unicodedata
from collections.abc import Container

_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def file_stem(name: str) -> str:
    """A file name that stays in its folder and differs for different names, even where case is ignored.

    A name of lower-case letters, digits, `_` and `-` is its own stem. Any other is reduced to those, with
    its capitals, and gains a digest after a `~`.
    """
    if re.fullmatch(r"[a-z0-9_][a-z0-9_-]{0,63}", name) and not _DEVICE.fullmatch(name):
        return name
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    readable = re.sub(r"[^A-Za-z0-9_]+", "_", unaccented).strip("_")[:48] or "name"
    return f"{readable}~{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:8]}"


def variable_name(name: str, taken: Container[str] = ()) -> str:
    """`name` where netCDF allows it and it is not taken; otherwise the nearest name that is."""
    legal = re.sub(r"[/\x00-\x1f\x7f]", "_", unicodedata.normalize("NFC", name))
    legal = legal.encode(errors="replace")[:200].decode(errors="ignore").strip()
    if not re.match(r"\w", legal):
        legal = f"_{legal}"
    free, count = legal, 1
    while free in taken:
        count += 1
        free = f"{legal}_{count}"
    return free
