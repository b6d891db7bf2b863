"""Tell a simulator's own failure from that of the disk under it."""

import errno
import os
import shutil
import tempfile
from pathlib import Path

from gasp.io.atomic import cannot_write

NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_PROBE_BYTES = 1 << 18


def require_room(folder: Path, *, trust_free_space: bool = False) -> None:
    """Raise unless something can be written here. A quota shows only by trying, which takes longer."""
    try:
        if trust_free_space and shutil.disk_usage(folder).free >= _PROBE_BYTES:
            return
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))  # zeros would take no room on a compressing disk
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        raise cannot_write(folder, error) from None


def quotes_no_room(log: str) -> bool:
    """Whether a program printed the system's error for a full disk; it may have freed the room since."""
    return any(os.strerror(number) in log for number in NO_ROOM)
