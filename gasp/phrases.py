"""Small pieces of English for messages and findings."""

from collections.abc import Iterable, Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(words: Sequence[str], limit: int = 8) -> str:
    """As in a sentence: "a, b and c", or "a, b and 7 others" past the limit."""
    words = [*words[: limit - 1], f"{len(words) - limit + 1} others"] if len(words) > limit else list(words)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def listed(items: Iterable[object], most: int = 12) -> str:
    """Items for a message, cut short when there are many."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")
