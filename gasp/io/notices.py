"""Telling the user how files were read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import cast

from gasp.errors import GaspWarning
from gasp.phrases import listed


class Doubt(GaspWarning):
    """A guess that would change the findings if it were wrong. It goes to the top of the report."""


def notice(message: str) -> None:
    warnings.warn(message, GaspWarning, stacklevel=2)


def doubt(message: str) -> None:
    warnings.warn(message, Doubt, stacklevel=2)


class _OfRun(GaspWarning):
    """A notice about one run's files, with the place in our code that gave it."""

    run: object
    origin: tuple[str, int]


@dataclass
class Heard:
    caught: list[warnings.WarningMessage] = field(default_factory=list)

    def once(self) -> list[Warning]:
        """Each warning once. What the first run was told of, later runs only add their names to."""
        runs: dict[object, dict[object, None]] = {}
        kept: dict[str, Warning] = {}
        for warning in (cast(Warning, one.message) for one in self.caught):
            if isinstance(warning, _OfRun):
                runs.setdefault(warning.origin, {})[warning.run] = None
                if warning.run != next(iter(runs[warning.origin])):
                    continue
            kept.setdefault(str(warning), warning)
        for text, warning in kept.items():
            if isinstance(warning, _OfRun):
                others = sorted(map(str, list(runs[warning.origin])[1:]), key=lambda run: (len(run), run))
                kept[text] = GaspWarning(
                    f"{text} Likewise in other runs: {listed(others, 5)}." if others else text
                )
        return list(kept.values())

    def of(self, category: type[GaspWarning]) -> list[str]:
        return [str(warning) for warning in self.once() if type(warning) is category]


@contextmanager
def listening() -> Iterator[Heard]:
    """Collect notices and doubts for the report, and pass each on once, also when an error follows."""
    heard = Heard()
    try:
        with warnings.catch_warnings(record=True) as heard.caught:
            warnings.simplefilter("always", GaspWarning)
            yield heard
    finally:
        for warning in heard.once():
            warnings.warn(warning, stacklevel=3)


@contextmanager
def reading_a_run(run: object) -> Iterator[None]:
    """Mark notices as being of this run, if it is one. Nothing is told of a reading that fails."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GaspWarning)
        yield
    for one in caught:
        if one.category is GaspWarning and run is not None:
            one.message = marked = _OfRun(str(one.message))
            marked.run, marked.origin = run, (one.filename, one.lineno)
        warnings.warn(one.message, stacklevel=3)
