"""Snakemake as a child of `gasp run`. It starts early, and loads while the study is being planned."""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from gasp.simulation.running.child_process import ChildProcess
from gasp.study.execution import step_server

_POLL_SECONDS = 0.1
# The most that Snakemake gets to cancel its cluster jobs, and that steps here get to end by themselves.
_CANCELLING_SECONDS, _STOPPING_SECONDS = 30, 2
_SERVE = "--with-step-server"


class SnakemakeProcess:
    def __init__(self, log: Path, runs_steps_here: bool) -> None:
        # macOS's system libraries do not survive a fork.
        self._log, self._options = log, [_SERVE] if runs_steps_here and sys.platform == "linux" else []
        self._patience = _STOPPING_SECONDS if runs_steps_here else _CANCELLING_SECONDS
        self._child: ChildProcess | None = None

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self._end()

    def run(self, arguments: list[str], on_tick: Callable[[], None]) -> int:
        """Snakemake's exit code. Its messages are added to the log."""
        child = self._child or self._start()
        try:
            assert child.process.stdin
            with suppress(BrokenPipeError), child.process.stdin as orders:
                orders.write(json.dumps(arguments).encode())
            while not _has_ended(child.process, _POLL_SECONDS):
                on_tick()
        except KeyboardInterrupt:
            child.interrupt()
            _has_ended(child.process, self._patience)
            raise
        finally:
            self._end()
        on_tick()
        return child.process.returncode

    def _start(self) -> ChildProcess:
        self._log.parent.mkdir(exist_ok=True)
        with self._log.open("a") as log:
            command = [sys.executable, "-P", "-m", __name__, *self._options]
            self._child = ChildProcess(command, stdin=subprocess.PIPE, stderr=log)
        return self._child

    def _end(self) -> None:
        child, self._child = self._child, None
        if child:
            child.end()
            assert child.process.stdin
            child.process.stdin.close()


def _has_ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is not None


def _main() -> None:
    if _SERVE in sys.argv:
        step_server.running = step_server.StepServer()
    gc.disable()
    from snakemake.cli import main

    from gasp.study.execution.dispatch import keep_cache_in  # which also loads what the Snakefile needs

    gc.freeze()
    gc.enable()
    if orders := sys.stdin.buffer.read():
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        sys.argv = ["snakemake", *json.loads(orders)]
        keep_cache_in(Path(sys.argv[sys.argv.index("--directory") + 1], ".snakemake"))
        try:
            main()
        finally:
            _cancel_timers()


def _cancel_timers() -> None:
    """Snakemake's limit on the rate of jobs leaves timers running, and Python would wait for them to end."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()


if __name__ == "__main__":
    _main()
