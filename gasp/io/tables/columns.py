"""A table's columns, and choosing columns and variables by name, pattern or span."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.errors import GaspError, suggestion
from gasp.io.masking import COMPLEX
from gasp.io.notices import doubt, notice
from gasp.io.tables.numbers import numbers_in
from gasp.io.tables.options import option
from gasp.phrases import listed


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
    # Why each column that could not be read is blank.
    flaws: dict[str, str] = field(default_factory=dict)

    def require(self, names: Iterable[str | None]) -> None:
        """Refuse a flaw in any of these columns."""
        if flaw := next((self.flaws[name] for name in names if name in self.flaws), None):
            raise GaspError(flaw)

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def attrs(self, name: str) -> dict[str, str]:
        return {"units": self.units[name]} if name in self.units else {}

    def as_written(self, name: str) -> Sequence[str]:
        return self.codes.get(name) or [str(cell) for cell in self.frame[name]]

    def output(self, name: str) -> NDArray[np.float64]:
        """A column of results, with NaN for any word among its numbers."""
        self.require([name])
        column = self.frame[name]
        if not np.isnan(values := numbers_in(column)).all() or column.isna().all():
            return values
        if np.isfinite(values := column.str.lower().map({"true": 1, "false": 0}).to_numpy(float)).any():
            return values
        row = int(column.notna().to_numpy().argmax())
        what = COMPLEX if re.fullmatch(r"\(?[-+\d.e ]*\d[ij]m?\)?", cell := column.iloc[row]) else "text"
        raise GaspError(f"{self.where(row)}: the output {name!r} is '{cell}', so it holds {what}.")

    def turned(self) -> "Table":
        """With a row for each column. A first column of words, or else the row names, become the header."""
        self.require(self.flaws)
        frame, names = self.frame, self.row_names
        if np.isnan(numbers_in(frame.iloc[:, 0])).all():
            frame, names = frame.iloc[:, 1:], [str(cell) for cell in frame.iloc[:, 0]]
        ids = list(frame) if names and self.has_names else None
        if not names or len(set(names)) < len(names):
            stem = frame.columns[0].rpartition("_")[0] or "column"
            names = [f"{stem}_{at + 1}" for at in range(len(frame))]
        columns = {
            name: numbers if (np.isnan(numbers := numbers_in(row)) == row.isna()).all() else row.tolist()
            for name, (_, row) in zip(names, frame.iterrows(), strict=True)
        }
        tell = notice if frame.shape[1] > 2 * len(frame) else doubt
        tell(f"{self.path.name} is read with a column for each run, and has {frame.shape[1]} runs.")
        return Table(self.path, pd.DataFrame(columns), list(range(1, frame.shape[1] + 1)), row_names=ids)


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
                f"There are: {listed(dict.fromkeys(known), 40)}."
            )
        chosen += found
    return list(dict.fromkeys(chosen))
