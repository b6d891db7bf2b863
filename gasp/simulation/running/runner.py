"""Carry out runs, one at a time, and record how each went."""

import json
import os
import select
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from gasp.errors import GaspError
from gasp.io.atomic import cannot_write
from gasp.simulation.fingerprint import search_path
from gasp.simulation.placeholders import fill, fill_command, names_in
from gasp.simulation.python_source import may_take
from gasp.simulation.running import worker
from gasp.simulation.running.child_process import ChildProcess
from gasp.simulation.running.workspace import Template, Workspace
from gasp.simulation.settings import Simulator
from gasp.simulation.store import Record, Run, RunStore

_TAIL_BYTES, _TAIL_LINES = 4000, 12
_GRACE_SECONDS = 2
# A signal, or a shell's report of one.
_FROM_OUTSIDE = ("killed by signal", "exit code 129", "exit code 130", "exit code 137", "exit code 143")


def takes_seed(simulator: Simulator, folder: Path, inputs: list[str]) -> bool:
    """Whether runs are given a seed. If not, the study's seed is no reason to repeat one."""
    if "seed" in [*inputs, *simulator.parameters]:
        return False
    texts = [*simulator.arguments, *map(str, simulator.environment.values())]
    return (
        any("seed" in names_in(text) for text in texts)
        or any("seed" in Template(folder / path).names for path in simulator.templates.values())
        or bool(simulator.python and may_take("seed", simulator.python, folder))
    )


def thread_limits(threads: int) -> dict[str, str]:
    """The variables that keep numerical libraries from taking every core of a shared node."""
    names = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")]
    return dict.fromkeys([*names, "VECLIB_MAXIMUM_THREADS"], str(threads))


class Runner:
    def __init__(self, simulator: Simulator, folder: Path, store: RunStore, threads: int = 1) -> None:
        self._simulator, self._folder, self._store, self._threads = simulator, folder, store, threads
        self._workspace = Workspace(simulator, folder)
        self._parameters = {
            name: value.replace("{study}", str(folder)) if isinstance(value, str) else value
            for name, value in simulator.parameters.items()
        }
        self._worker: _Worker | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if self._worker:
            self._worker.close(patiently=error_type is None)

    def run(self, run: Run) -> Record:
        """Try until it works or the retries are spent. The caller claims the run and stores the record."""
        for tries in range(1, self._simulator.retries + 2):
            folder, reason, seconds = self._try(run)
            # When a job is cancelled, the simulator may get the signal first. Wait for ours, so that an
            # interrupted run is not taken for a finished one.
            time.sleep(1 if reason.startswith(_FROM_OUTSIDE) else min(1, seconds / 100))
            if not reason or tries > self._simulator.retries:
                break
        return Record(
            inputs=run.inputs,
            seed=run.seed,
            status="failed" if reason else "ok",
            reason=reason,
            log_tail=log_tail(folder) if reason else "",
            seconds=seconds,
            tries=tries,
            finished=time.time(),
            host=socket.gethostname(),
            folder=folder,
        )

    def _try(self, run: Run) -> tuple[Path, str, float]:
        simulator, keywords = self._simulator, self._parameters | run.inputs
        values = {"seed": run.seed, "threads": self._threads, **keywords, "study": str(self._folder)}
        environment = {name: fill(str(text), values) for name, text in simulator.environment.items()}
        arguments = fill_command(simulator.arguments, values)
        if self._worker is None or not self._worker.is_alive():
            self._start_worker(environment, list(keywords))
        assert self._worker
        try:
            folder = self._store.begin(run).absolute()
            self._workspace.prepare(folder, values, run.inputs)
        except OSError as error:
            raise cannot_write(Path(error.filename or self._store.root), error) from None
        request = {
            "arguments": arguments,
            "stdin": simulator.stdin,
            "keywords": keywords,
            "seed": run.seed,
            "environment": environment,
        }
        start = time.monotonic()
        reason = self._worker.ask(request | {"folder": str(folder)}, simulator.timeout)
        return folder, reason, time.monotonic() - start

    def _start_worker(self, environment: dict[str, str], names: list[str]) -> None:
        if self._worker:
            self._worker.close()
        # Some variables, such as LD_LIBRARY_PATH, count only when a process starts.
        at_start = environment if self._simulator.python else {}
        self._worker = _Worker(os.environ | thread_limits(self._threads) | {"PATH": search_path()} | at_start)
        if reference := self._simulator.python:
            load = {"reference": reference, "folder": str(self._folder), "names": names}
            if reason := self._worker.ask({"load": load, "environment": {}}):
                raise GaspError(f"Python ended while loading the simulator {reference}: {reason}.")


class _Worker:
    def __init__(self, environment: dict[str, str]) -> None:
        (their_requests, requests), (replies, their_replies) = os.pipe(), os.pipe()
        self._child = ChildProcess(
            [sys.executable, "-P", "-m", worker.__name__, str(their_requests), str(their_replies)],
            pass_fds=(their_requests, their_replies),
            env=environment,
        )
        os.close(their_requests)
        os.close(their_replies)
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")

    def is_alive(self) -> bool:
        return self._child.process.poll() is None

    def ask(self, request: dict[str, Any], timeout: float | None = None) -> str:
        """The reason why the request failed, or ""."""
        with suppress(BrokenPipeError):
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()
        deadline = time.monotonic() + (timeout or float("inf"))
        # A process that the simulator forked may hold the pipe open after a crash.
        while not select.select([self._replies], [], [], min(1, max(0, deadline - time.monotonic())))[0]:
            if not self.is_alive():
                return worker.exit_reason(self._child.process.returncode)
            if time.monotonic() >= deadline:
                self._child.end(_GRACE_SECONDS)
                return f"timed out after {timeout:g} s"
        if not (line := self._replies.readline()):
            return worker.exit_reason(self._child.process.wait())
        if "error" in (reply := json.loads(line)):
            raise GaspError(reply["error"])
        return reply["reason"]

    def close(self, patiently: bool = False) -> None:
        with suppress(BrokenPipeError):
            self._requests.close()
        if patiently:
            with suppress(subprocess.TimeoutExpired):
                self._child.process.wait(5)
        self._child.end()
        self._replies.close()


def log_tail(folder: Path) -> str:
    """The last lines of a run's standard output, then of its standard error."""
    lines = []
    for name in (worker.STDOUT, worker.STDERR):
        with suppress(OSError), (folder / name).open("rb") as log:
            log.seek(max(0, log.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines += log.read().decode(errors="replace").rstrip().splitlines()[-_TAIL_LINES:]
    return "\n".join(lines)
