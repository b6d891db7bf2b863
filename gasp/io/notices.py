"""Telling the user how files were read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gasp.errors import GaspWarning


class Doubt(GaspWarning):
    """A guess that would change the findings if it were wrong. It goes to the top of the report."""


def notice(message: str) -> None:
    warnings.warn(message, GaspWarning, stacklevel=3)


def doubt(message: str) -> None:
    warnings.warn(message, Doubt, stacklevel=3)


@dataclass
class Heard:
    caught: list[warnings.WarningMessage] = field(default_factory=list)

    def of(self, category: type[GaspWarning]) -> list[str]:
        return list(dict.fromkeys(str(one.message) for one in self.caught if one.category is category))


@contextmanager
def listening() -> Iterator[Heard]:
    """Collect notices and doubts for the report, and pass each on once, also when an error follows."""
    heard = Heard()
    try:
        with warnings.catch_warnings(record=True) as heard.caught:
            warnings.simplefilter("always", GaspWarning)
            yield heard
    finally:
        for warning in {str(warning.message): warning for warning in heard.caught}.values():
            warnings.warn(warning.message, stacklevel=3)


@contextmanager
def reading_a_run(with_notices: bool) -> Iterator[None]:
    """Nothing is told of a run that fails. Its notices are worth hearing only if few like it came before."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GaspWarning)
        yield
    for warning in caught:
        if with_notices or warning.category is not GaspWarning:
            warnings.warn(warning.message, stacklevel=3)
