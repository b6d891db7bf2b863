"""From a file to its text, however it was packed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import warnings
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from gasp.errors import GaspError, GaspWarning, suggestion

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def notice(message: str) -> None:
    warnings.warn(message, GaspWarning, stacklevel=3)


def listed(items: Iterable[object], most: int = 12) -> str:
    """Items for a message, cut short when there are many."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def require_file(path: Path) -> None:
    if path.is_dir():
        raise GaspError(f"{path} is a folder; name a file in it.")
    if not path.exists():
        beside = [other.name for other in path.parent.glob("*")]
        raise GaspError(f"There is no file {path}.{suggestion(path.name, beside)}")


def read_bytes(path: Path, limit: int, remedy: str) -> bytes:
    """The content of a file, unpacked. More than `limit` bytes are refused with the `remedy`."""
    require_file(path)
    too_large = GaspError(f"{path} is larger than the limit of {limit // 2**20} MB. {remedy}")
    try:
        if path.stat().st_size > limit:
            raise too_large
        content = path.read_bytes()
        for magic, unpack in _PACKINGS.items():
            if re.match(magic, content):
                with unpack(io.BytesIO(content)) as stream:
                    content = stream.read(limit + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise GaspError(f"Could not read {path}: {cause}.") from error
    if len(content) > limit:
        raise too_large
    return content


def decode(content: bytes, path: Path, encoding: str | None, remedy: str) -> str:
    """Text with plain line ends. What is not Unicode is read as Windows-1252, with a notice."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeError as error:
        if chosen:
            raise GaspError(f"{path} is not valid {chosen} text. {remedy}") from error
        # Byte by byte, since files that were joined or edited can mix encodings.
        text = content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        notice(
            f"{path.name} is not UTF-8 and was read as Windows-1252. "
            f"If {word[0] if word else text[:20]!r} looks wrong: {remedy}"
        )
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise GaspError(
            f"{path} is binary or damaged: line {line} holds a zero byte. If it is text: {remedy}"
        )
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", text))
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
