"""Numbers as programs print them, Fortran's ways included. Loads nothing heavy."""

import re

from gasp.errors import GaspError

_LETTER = re.compile(r"(?<=[\d.,])[dq](?=[-+]?\d+$)", re.IGNORECASE)
_NO_LETTER = re.compile(r"([-+]?\d*\.(\d*))([-+][0-3]\d\d)")
_FUSED = re.compile(r"(?<=[eEdD][-+]\d\d)(?=-\d?\.\d)")


def with_exponent(text: str, least_decimals: int = 0) -> str:
    """1.0D+03 with an e for its D, and 0.123-101 with the e that three digits left no room for."""
    if (parts := _NO_LETTER.fullmatch(text)) and len(parts[2]) >= least_decimals:
        return f"{parts[1]}e{parts[3]}"
    return _LETTER.sub("e", text)


def split_columns(line: str) -> list[str]:
    """At spaces, and where a minus sign has filled the space."""
    return _FUSED.sub(" ", line).split()


def printed_number(text: str) -> float:
    try:
        return float(with_exponent(text.strip()))
    except ValueError:
        raise GaspError(f"{text[:40]!r} is not a number") from None
