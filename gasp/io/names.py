"""Users' names as names of files and of netCDF variables."""

import hashlib
import re
import tempfile
import unicodedata
from collections.abc import Container, Iterable
from pathlib import Path

from gasp.errors import GaspError

_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def file_stem(name: str) -> str:
    """A file name that stays in its folder and differs for different names.

    A name of letters, digits, `_` and `-` is its own stem. Any other is reduced to those and gains a digest
    after a `~`.
    """
    if re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,63}", name) and not _DEVICE.fullmatch(name.lower()):
        return name
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    readable = re.sub(r"[^A-Za-z0-9_]+", "_", unaccented).strip("_")[:48] or "name"
    return f"{readable}~{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:8]}"


def check_distinct_files(names: Iterable[str], folder: Path) -> None:
    """Refuse names that differ only in case, if the disk that holds `folder` cannot tell them apart."""
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(file_stem(name).lower(), name)) != name and _ignores_case(folder):
            raise GaspError(
                f"This disk cannot tell the files of {twin!r} and {name!r} apart. Rename one output."
            )


def _ignores_case(folder: Path) -> bool:
    with tempfile.NamedTemporaryFile(dir=folder, prefix="Case") as probe:
        return (folder / Path(probe.name).name.swapcase()).exists()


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
