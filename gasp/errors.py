"""The package's one error and one warning."""

import difflib
from collections.abc import Iterable


class GaspError(ValueError):
    """Something the user can put right. The message names the cause and the remedy."""


class GaspWarning(UserWarning):
    """The result stands, but the user should know how it was reached."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the closest known word, or "" when none is close."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
