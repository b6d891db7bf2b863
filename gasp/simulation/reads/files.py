"""A file as it was when it was read, and whether it is still the same."""

import glob
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gasp.simulation.reads.startup.sitecustomize import signature
from gasp.simulation.records import digest, read_record, write_record

_CACHED_FROM_BYTES = 16_000_000


@dataclass(frozen=True)
class SeenFile:
    path: str
    # None for a file that was absent or empty.
    content: str | None
    # While this is the same, the file need not be read to compare it.
    signature: list[int]
    # Merely named, as in a command: data that is read, or else a log that is written.
    is_named: bool = False
    # `path` is a pattern, and `content` stands for the names that fit it.
    is_listing: bool = False

    def now(self, path: str | Path | None = None, cache: Path | None = None) -> "SeenFile":
        """As it is today, at `path` if the study may have moved."""
        path = str(path or self.path)
        if self.is_listing:
            return replace(self, path=path, content=_names_fitting(path))
        state = signature(path)
        content = self.content if state == self.signature else content_hash(path, cache)
        return replace(self, path=path, content=content, signature=state)

    def places(self, name: str, folder: Path) -> list[str]:
        """Where it may lie today. A file outside the study's folder may have moved with it or stayed.

        There is no place if this machine lacks its folder, as a login node lacks a compute node's disk.
        """
        beside = os.path.normpath(os.path.join(glob.escape(str(folder)) if self.is_listing else folder, name))
        if not name.startswith(os.pardir + os.sep):
            return [beside]
        both = list(dict.fromkeys([beside, self.path]))
        present = [path for path in both if (glob.glob if self.is_listing else os.path.isfile)(path)]
        return present or [path for path in both if os.path.isdir(os.path.dirname(path))]

    def has_only_grown(self) -> bool:
        size = self.signature[0]
        return signature(self.path)[0] > size and _content(self.path, size) == self.content


# By their paths from the study's folder.
SeenFiles = dict[str, SeenFile]


def see(path: str | Path, cache: Path | None = None, is_named: bool = False) -> SeenFile:
    return SeenFile(str(path), None, [], is_named).now(cache=cache)


def changed(files: SeenFiles, folder: Path, cache: Path | None = None) -> list[str]:
    return [
        name
        for name, file in files.items()
        if any(file.now(path, cache).content != file.content for path in file.places(name, folder))
    ]


def as_records(files: SeenFiles) -> dict[str, Any]:
    return {name: vars(file) for name, file in files.items()}


def from_records(records: Mapping[str, Any]) -> SeenFiles:
    return {name: SeenFile(**record) for name, record in records.items()}


def is_clutter(name: str) -> bool:
    """What editors and Python leave in a folder."""
    return name.startswith(".") or name.endswith("~") or name == "__pycache__"


def content_hash(path: str | Path, cache: Path | None = None) -> str | None:
    """None for a file that is absent or empty. A large file is read again only once it has been touched."""
    state = signature(path)
    if cache is None or state[0] < _CACHED_FROM_BYTES:
        return _content(path, state[0])
    entry = cache / digest([str(path), state])
    if not (known := read_record(entry)):
        write_record(entry, known := {"content": _content(path, state[0])})
    return known["content"]


def _content(path: str | Path, size: int) -> str | None:
    """A hash of the first `size` bytes; None for none."""
    if not (size and os.path.isfile(path) and os.access(path, os.R_OK)):
        return None
    hashed = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(min(size, 1 << 20)):
            hashed.update(block)
            size -= len(block)
    return hashed.hexdigest()[:16]


def _names_fitting(pattern: str) -> str:
    """From the first wildcard on, so that they stay the same when the study moves."""
    parts = Path(pattern).parts
    fixed = next((at for at, part in enumerate(parts) if "*" in part or "?" in part), len(parts) - 1)
    found = [Path(path) for path in glob.glob(pattern, recursive=True)]
    # Results folders grow by themselves.
    own = [
        path for path in found if not any((up / ".gasp").exists() for up in (path, *path.parents[:-fixed]))
    ]
    return digest(sorted(path.parts[fixed:] for path in own if not any(map(is_clutter, path.parts[fixed:]))))
