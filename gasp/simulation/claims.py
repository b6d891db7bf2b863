"""A lock with an owner, so that a live one is respected and a dead one is taken over.

It rests on exclusive file creation alone, which holds on NFS and Lustre, where `flock` may not.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from gasp.io.atomic import cannot_write
from gasp.simulation.records import FORMAT

HEARTBEAT_SECONDS = 15
# An owner on another host shows that it lives by touching the file.
STALE_SECONDS = 180
_WRITING_SECONDS = 5


class Claim:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._content = b""
        self._released = threading.Event()

    def owner(self) -> dict[str, Any] | None:
        """Who holds the claim, if they are alive."""
        try:
            content, age = self.path.read_bytes(), time.time() - self.path.stat().st_mtime
        except FileNotFoundError:
            return None
        try:
            owner = json.loads(content)
            alive = _is_running(owner) if owner["host"] == socket.gethostname() else age < STALE_SECONDS
        except (ValueError, KeyError, TypeError):
            owner, alive = {"host": "?", "pid": "?"}, age < _WRITING_SECONDS
        return owner if alive else None

    def acquire(self) -> bool:
        """Take the claim unless a live process holds it."""
        if self._create():
            return True
        if self.owner():
            return False
        # Two processes may both have found the owner dead; only one at a time may act on that.
        takeover = Claim(self.path.with_name(f"{self.path.name}.takeover"))
        if not takeover.acquire():
            return False
        try:
            if self.path.exists() and not self.owner():
                self.path.unlink(missing_ok=True)
            return self._create()
        finally:
            takeover.release()

    def is_held(self) -> bool:
        """Whether the claim is still ours: a process that slept too long may have lost it."""
        try:
            return self.path.read_bytes() == self._content
        except FileNotFoundError:
            return False

    def release(self) -> None:
        self._released.set()
        if self.is_held():
            self.path.unlink()

    def _create(self) -> bool:
        me = {"host": socket.gethostname(), "pid": os.getpid(), "born": _birth(psutil.Process())}
        self._content = json.dumps({"format": FORMAT, **me, "since": time.time()}).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("xb") as file:
                file.write(self._content)
        except FileExistsError as error:
            if not self.path.parent.is_dir():
                raise cannot_write(self.path, error) from None
            return False
        except OSError as error:
            raise cannot_write(self.path, error) from None
        self._released = threading.Event()
        threading.Thread(target=self._beat, args=[self._released], daemon=True).start()
        return True

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self.path)


def _birth(process: psutil.Process) -> float:
    """Seconds from boot to the process's start, which tell it from a later one with the same id."""
    return process.create_time() - psutil.boot_time()


def _is_running(owner: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and abs(_birth(process) - owner["born"]) < 2
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
