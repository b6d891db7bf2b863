"""The package's one error and one warning."""

import difflib
from collections.abc import Iterable


class GaspError(ValueError):
    """Something that the user can put right. The message names the cause and the remedy.

    It is a `ValueError`.

    Examples
    --------
    >>> import gasp
    >>> try:
    ...     gasp.fit([[0.1], [0.9]], [1.0, 2.0])
    ... except gasp.GaspError as error:
    ...     print(error)
    2 runs are too few. Give about 10 for each input, and never fewer than 4.
    """


class GaspWarning(UserWarning):
    """The result stands, but the user should know how it was reached.

    It is a `UserWarning`, so Python's `warnings` module can silence it, record it or make it an error.

    Examples
    --------
    >>> import warnings
    >>> import gasp
    >>> x, y = [0, 0, 1, 2, 3, 4], [0.1, -0.1, 1, 4, 9, 16]
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", gasp.GaspWarning)
    ...     emulator = gasp.fit(x, y, "robustgasp")
    >>> print(caught[0].message)
    Rows 0 and 1 (counting from 0) have the same inputs but different outputs, so noise is estimated.
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the closest known word, or "" when none is close."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
