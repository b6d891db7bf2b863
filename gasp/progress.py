"""Progress of long work, for whoever listens."""

from collections.abc import Callable

Listener = Callable[[str, int, int], None]

_listener: Listener | None = None


def listen(listener: Listener | None) -> None:
    """Send progress to `listener(label, done, total)`; None stops it."""
    global _listener
    _listener = listener


def report(label: str, done: int, total: int) -> None:
    if _listener is not None:
        _listener(label, done, total)
