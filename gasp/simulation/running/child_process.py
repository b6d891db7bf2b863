"""A child process whose whole tree ends with its parent, even if the parent is killed outright."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any


class ChildProcess:
    """The child leads its own session. A guard process waits on a pipe that only the parent holds open."""

    def __init__(self, arguments: list[str], **options: Any) -> None:
        options.setdefault("stdin", subprocess.DEVNULL)
        self.process = subprocess.Popen(arguments, start_new_session=True, **options)
        self._guard = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(self.process.pid)],
            start_new_session=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def interrupt(self) -> None:
        """Pass Ctrl-C on. On Windows the child shares our console, and has had it already."""
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGINT)

    def end(self, grace: float = 0) -> None:
        end_tree(self.process.pid, grace)
        self.process.wait()
        self._guard.kill()
        self._guard.communicate()


def end_tree(leader: int, grace: float = 0) -> None:
    """End a session's leader, its group and its descendants, after `grace` seconds to tidy up."""
    import psutil

    def descendants() -> list[psutil.Process]:
        try:
            return psutil.Process(leader).children(recursive=True)
        except psutil.Error:
            return []

    tree = descendants()
    if grace:
        for process in tree:
            with suppress(psutil.Error):
                process.terminate()
        psutil.wait_procs(tree, grace)
        tree += descendants()
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)
    else:  # Windows has no process groups to signal
        with suppress(psutil.Error):
            tree.append(psutil.Process(leader))
    for process in tree:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    sys.stdin.buffer.read()
    end_tree(int(sys.argv[1]))
