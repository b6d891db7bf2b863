"""Write a file so that readers see the old one or the whole new one, never a part."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gasp.errors import GaspError


@contextmanager
def atomic_path(target: str | Path, *, sync: bool = True) -> Iterator[Path]:
    """Yield a path beside `target` to write to, and rename it to `target` if the block succeeds.

    With `sync`, the content reaches the disk before the name does, so that it survives a power cut.
    """
    target = Path(target)
    draft = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if sync:
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise GaspError(
            f"Could not write {target}: {error.strerror or error}. "
            "Check that the folder is writable and the disk has room."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
