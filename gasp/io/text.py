"""From a file to its text, however it was packed and encoded."""

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from gasp.errors import GaspError, suggestion
from gasp.io.notices import notice
from gasp.phrases import listed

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


def require_file(path: Path) -> None:
    if path.is_dir():
        raise GaspError(f"{path} is a folder; name a file in it.")
    if not path.exists():
        beside = [other.name for other in path.parent.glob("*")]
        raise GaspError(f"There is no file {path}.{suggestion(path.name, beside)}")


def absent_name(wanted: str, known: Iterable[object], place: str, key: str) -> GaspError:
    """The error for a name that a run's file lacks. `key` is the setting that gives another."""
    names = [str(name) for name in known]
    hint = suggestion(wanted, names) or f" Set `{key}` to one of: {listed(names) or 'nothing'}."
    return GaspError(f"{place} has no {wanted!r}.{hint}")


def first_bytes(path: Path, count: int) -> tuple[bytes, bool]:
    """The start of a file, unpacked, and whether it was packed."""
    try:
        with path.open("rb") as file:
            unpack = _unpacker(file.read(16))
            file.seek(0)
            if unpack is None:
                return file.read(min(count, path.stat().st_size)), False
            with unpack(file) as stream:
                start = stream.read(count)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise GaspError(f"Could not read {path}: {cause}.") from error
    if _unpacker(start):
        raise GaspError(f"{path} is packed twice. Unpack it first.")
    return start, True


def _unpacker(start: bytes) -> Callable[..., Any] | None:
    return next((unpack for magic, unpack in _PACKINGS.items() if re.match(magic, start)), None)


def read_bytes(path: Path, limit: int, remedy: str) -> bytes:
    """The content of a file, unpacked. More than `limit` bytes are refused with the `remedy`."""
    require_file(path)
    if path.stat().st_size > limit or len(content := first_bytes(path, limit + 1)[0]) > limit:
        raise GaspError(f"{path} is larger than the limit of {limit // 2**20} MB. {remedy}")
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
