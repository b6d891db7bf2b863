"""A lock with an owner, so that a live one is respected and a dead one is taken over.

It rests on exclusive file creation alone, which holds on NFS and Lustre, where `flock` may not. An owner
whose process we cannot see shows that it lives by touching the file. Clocks differ between machines, so an
old file only raises the suspicion: it must also stay untouched while we watch.
"""

import errno
import json
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from gasp.io.atomic import cannot_write
from gasp.simulation.records import FORMAT

HEARTBEAT_SECONDS = 5
STALE_SECONDS = 180
# Longer than the heartbeat of any release.
WATCH_SECONDS = 20
_WRITING_SECONDS = 5
_POLL_SECONDS = 0.2
_UNKNOWN = {"host": "?", "pid": "?"}


@dataclass(frozen=True)
class _Sighting:
    """The claim's file at one moment."""

    content: bytes
    touched: float

    @property
    def owner(self) -> dict[str, Any]:
        with suppress(ValueError):
            if isinstance(owner := json.loads(self.content), dict) and {"host", "pid", "born"} <= set(owner):
                return owner
        return _UNKNOWN

    def doubt(self) -> float | None:
        """For how many seconds it must stay like this to prove the owner dead. None if the owner lives."""
        if (owner := self.owner) is _UNKNOWN:
            return _WRITING_SECONDS
        if owner["host"] == socket.gethostname():
            if owner.get("pids", _pid_space()) == _pid_space():
                return None if _is_running(owner) else 0
            if self.touched < psutil.boot_time():  # this machine has restarted since
                return WATCH_SECONDS
        return None if abs(time.time() - self.touched) < STALE_SECONDS else WATCH_SECONDS


class Claim:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._content = b""
        self._released = threading.Event()
        self._watched: _Sighting | None = None
        self._watched_since = 0.0

    def owner(self) -> dict[str, Any] | None:
        """Who holds the claim, if they seem alive at a glance."""
        seen = self._look()
        return seen.owner if seen and seen.doubt() is None else None

    def last_owner(self) -> dict[str, Any]:
        return seen.owner if (seen := self._look()) else _UNKNOWN

    def acquire(self, wait: bool = True) -> bool:
        """Take the claim unless a live process holds it. Without `wait`, a doubt is left to a later call."""
        if self._create():
            return True
        seen = self._look()
        if seen and not self._is_abandoned(seen, wait):
            return False
        # Two processes may both have found the owner dead; only one at a time may act on that.
        takeover = Claim(self.path.with_name(f"{self.path.name}.takeover"))
        if not takeover.acquire():
            return False
        try:
            if seen and self._look() == seen:
                self.path.unlink(missing_ok=True)
            return self._create()
        finally:
            takeover.release()

    def is_held(self) -> bool:
        """Whether the claim is still ours: a process that slept too long may have lost it."""
        return (seen := self._look()) is not None and bool(self._content) and seen.content == self._content

    def release(self) -> None:
        self._released.set()
        if self.is_held():
            self.path.unlink()

    def _look(self) -> _Sighting | None:
        try:
            # Opening makes NFS ask its server, where `stat` alone may answer from a cache.
            with self.path.open("rb") as file:
                return _Sighting(file.read(), os.fstat(file.fileno()).st_mtime)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESTALE):
                return None
            raise

    def _is_abandoned(self, seen: _Sighting, wait: bool) -> bool:
        if seen != self._watched:
            self._watched, self._watched_since = seen, time.monotonic()
        if (seconds := seen.doubt()) is None:
            return False
        while time.monotonic() - self._watched_since < seconds:
            if not wait:
                return False
            time.sleep(_POLL_SECONDS)
            if (now := self._look()) != seen:
                return now is None
        return True

    def _create(self) -> bool:
        me = {"host": socket.gethostname(), "pid": os.getpid(), "born": _birth(psutil.Process())}
        content = json.dumps({"format": FORMAT, **me, "pids": _pid_space(), "since": time.time()}).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            file = self.path.open("xb")
        except OSError as error:
            if isinstance(error, FileExistsError) and self.path.parent.is_dir():
                return False
            raise cannot_write(self.path, error) from None
        try:
            with file:
                file.write(content)
        except OSError as error:
            self.path.unlink(missing_ok=True)
            raise cannot_write(self.path, error) from None
        self._content, self._released = content, threading.Event()
        threading.Thread(target=self._beat, args=[self._released], daemon=True).start()
        return True

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self.path)


def _pid_space() -> str:
    """Names the kernel and the namespace within which a process id has a meaning."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""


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
