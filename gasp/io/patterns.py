"""Paths as users give them, and one file a run found through a pattern such as out/run_{run}.nc."""

import glob
import os
import re
from pathlib import Path

from gasp.errors import GaspError

_PLACEHOLDER = re.compile(r"\{run(?::\w*)?\}")


def locate(folder: Path, name: str) -> Path:
    """A path relative to `folder`, also when it was typed on Windows or starts with ~."""
    path = folder / os.path.expanduser(name)
    return path if path.exists() else folder / os.path.expanduser(name.replace("\\", "/"))


def is_pattern(folder: Path, name: str) -> bool:
    return bool(_PLACEHOLDER.search(name) or "*" in name) and not locate(folder, name).exists()


def run_key(label: object) -> str:
    """A run's id in a form that is the same for 7, 7.0 and "007"."""
    text = str(label).strip()
    whole = re.fullmatch(r"0*(\d+)(\.0*)?", text)
    return whole[1] if whole else text


def run_number(key: str) -> str | None:
    """The one number in an id such as "run_007"."""
    numbers = re.findall(r"\d+", key)
    return run_key(numbers[0]) if len(numbers) == 1 else None


def run_files(folder: Path, pattern: str) -> dict[str, Path]:
    """The files that fit a pattern, by the id that stands for {run}, or for the only *."""
    typed = os.path.expanduser(pattern.replace("\\", "/"))
    if not _PLACEHOLDER.search(typed):
        if typed.count("*") != 1:
            raise GaspError(f"Mark the run's number in {pattern} with {{run}}, as in out/run_{{run}}/*.nc.")
        typed = typed.replace("*", "{run}")
    pieces = [piece.split("*") for piece in _PLACEHOLDER.split(os.path.normpath(typed))]
    wildcard = re.sub(r"\*+", "*", "*".join(glob.escape(part) for piece in pieces for part in piece))
    first, *rest = ["[^/]*?".join(map(re.escape, piece)) for piece in pieces]
    matcher = re.compile(first + "(?P<run>[^/]+?)" + "(?P=run)".join(rest))
    found: dict[str, Path] = {}
    for name in sorted(glob.glob(wildcard, root_dir=folder)):
        if match := matcher.fullmatch(name):
            key = run_key(match["run"])
            if key in found:
                raise GaspError(f"Both {found[key]} and {folder / name} fit run {key}. Narrow {pattern}.")
            found[key] = folder / name
    if not found:
        raise GaspError(f"No file fits the pattern {folder / typed}.")
    return found
