"""Write a file so that readers see the old one or the whole new one, never a part."""

import os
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
    draft = target.with_name(f".{target.stem[:40]}.{os.urandom(4).hex()}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if sync:
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
        draft.replace(target)
        if sync:
            sync_folder(target.parent)
    except OSError as error:
        raise cannot_write(target, error) from error
    except RuntimeError as error:
        if str(error).startswith("NetCDF"):  # as that library reports a full disk
            raise cannot_write(target, OSError(str(error))) from error
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def sync_folder(folder: Path) -> None:
    """Wait until the names in a folder are on the disk, where the system offers that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def cannot_write(path: Path, error: OSError) -> GaspError:
    return GaspError(
        f"Could not write {path}: {error.strerror or error}. Free some space or mend the permissions, and "
        "try again. What was written before is kept."
    )
