"""A table's columns, and choosing columns and variables by name, pattern or span."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd

from gasp.errors import GaspError, suggestion
from gasp.io.tables.options import option
from gasp.io.text import listed


@dataclass
class Table:
    """A table with what messages and joins need: each row's line, units, and R's or pandas' row names."""

    path: Path
    frame: pd.DataFrame
    lines: list[int]
    units: dict[str, str] = field(default_factory=dict)
    row_names: list[str] | None = None
    has_names: bool = True
    # The cells of columns such as 007, 008, as they were written.
    codes: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def as_written(self, name: str) -> Sequence[str]:
        return self.codes.get(name) or [str(cell) for cell in self.frame[name]]


def split_unit(name: str) -> tuple[str, str]:
    """ "flow (m3/s)" as its name and its unit."""
    both = re.fullmatch(r"(.*\S)(?: \((.{1,80})\)| ?\[((?:\D|1/).{0,80})\])", name)
    return (both[1], both[2] or both[3]) if both else (name, "")


def find(name: str | None, known: Sequence[str]) -> str | None:
    """The known name that is `name`, or else the only one that is but for unit, case, spacing or group."""

    def loose(text: str) -> str:
        return re.sub(r"[\s_./]+", "_", unicodedata.normalize("NFKC", text).strip().lstrip("/").casefold())

    if name is None or name in known:
        return name
    for close in (
        [other for other in known if split_unit(other)[0] == name],
        [other for other in known if loose(name) in (loose(other), loose(split_unit(other)[0]))],
        [other for other in known if other.endswith(f"/{name}")],
    ):
        if len(close) == 1:
            return close[0]
    return None


def matches(wanted: str, known: Sequence[str]) -> list[str]:
    """The known names that fit a name, a pattern with * and ?, or a span `first..last`."""
    if name := find(wanted, known):
        return [name]
    start, dots, stop = wanted.partition("..")
    if dots and (first := find(start, known)) and (last := find(stop, known)):
        return list(known[known.index(first) : known.index(last) + 1])
    return [name for name in known if fnmatchcase(name, wanted.replace("[", "[[]"))]


def select(wanted: Iterable[str], known: Sequence[str], key: str, place: object) -> list[str]:
    """Every name that fits one of `wanted`, which came from the option `key`. Each must fit some."""
    chosen = []
    for item in wanted:
        if not (found := matches(item, known)):
            raise GaspError(
                f"{option(key)} names {item!r}, which is not in {place}.{suggestion(item, known)} "
                f"There are: {listed(known, 40)}."
            )
        chosen += found
    return list(dict.fromkeys(chosen))
