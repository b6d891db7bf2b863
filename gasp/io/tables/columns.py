"""Choosing columns and variables by name, pattern or span."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from gasp.errors import GaspError, suggestion
from gasp.io.tables.options import option
from gasp.io.tables.table import split_unit
from gasp.io.text import listed


def find(name: str, known: Sequence[str]) -> str | None:
    """The known name that is `name`, or else the only one that is apart from its unit, case and spacing."""

    def loose(text: str) -> str:
        return re.sub(r"[\s_.]+", "_", unicodedata.normalize("NFKC", text).strip().casefold())

    if name in known:
        return name
    for close in (
        [other for other in known if split_unit(other)[0] == name],
        [other for other in known if loose(name) in (loose(other), loose(split_unit(other)[0]))],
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
