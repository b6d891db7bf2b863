"""Carry out runs, one at a time, and record how each went."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from gasp.core.machine import memory_kills
from gasp.errors import GaspError
from gasp.io.atomic import cannot_write
from gasp.simulation.causes import Cause, Kind
from gasp.simulation.fingerprint import search_path
from gasp.simulation.placeholders import fill, fill_command, names_in
from gasp.simulation.python_source import may_take
from gasp.simulation.reads.trace import Trace
from gasp.simulation.running import allocation, worker
from gasp.simulation.running.child_process import ChildProcess
from gasp.simulation.running.disk import quotes_no_room, require_room
from gasp.simulation.running.modules import with_modules
from gasp.simulation.running.ranks import first_cause
from gasp.simulation.running.workspace import Template, Workspace
from gasp.simulation.settings import Simulator
from gasp.simulation.store import Record, Run, RunStore

_TAIL_BYTES, _TAIL_LINES = 4000, 12
# Enough for every rank of a large run to have its say.
_RANKS_BYTES = 1 << 20
_GRACE_SECONDS = 2
# For a Python that ends to write out the files that its simulator left open.
_CLOSING_SECONDS = 120
# Tries beyond `retries` for a run that was told to end while its job was not.
_TRIES_AFTER_TERMINATION = 2
# Slurm is not asked after every quick run that ends well, which would flood it.
_ASK_SLURM_FROM_SECONDS = 10


def takes_seed(simulator: Simulator, folder: Path, inputs: list[str]) -> bool:
    """Whether runs are given a seed. If not, the study's seed is no reason to repeat one."""
    if "seed" in [*inputs, *simulator.parameters]:
        return False
    texts = [*simulator.container_arguments, *simulator.arguments, *map(str, simulator.environment.values())]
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
        if os.name != "posix":
            raise GaspError("Running a simulator needs Linux or macOS. On Windows, use WSL.")
        self._simulator, self._folder, self._store, self._threads = simulator, folder, store, threads
        self._workspace = Workspace(simulator, folder)
        self._parameters = {
            name: value.replace("{study}", str(folder)) if isinstance(value, str) else value
            for name, value in simulator.parameters.items()
        }
        self._worker: _Worker | None = None
        self.trace = Trace(store.root, folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if self._worker:
            self._worker.close(patience=5 if error_type is None else 0)
        self.trace.close()

    def run(self, run: Run) -> Record:
        """Try until it works or the retries are spent. The caller claims the run and stores the record."""
        failures = terminations = 0
        self.trace.start()
        require_room(self._store.root, trust_free_space=True)  # or the run would be paid for and then lost
        while True:
            folder, cause, seconds = self._try(run)
            # When a job is cancelled, the simulator may get the signal first. Wait for ours, so that an
            # interrupted run is not taken for a finished one.
            time.sleep(1 if cause and cause.is_from_outside else min(1, seconds / 100))
            if cause and cause.kind is Kind.TERMINATED and terminations < _TRIES_AFTER_TERMINATION:
                terminations += 1
            elif cause and failures < self._simulator.retries:
                failures += 1
            else:
                break
        return Record(
            inputs=run.inputs,
            seed=run.seed,
            status="failed" if cause else "ok",
            reason=str(cause or ""),
            log_tail=log_tail(folder) if cause else "",
            seconds=seconds,
            tries=1 + failures + terminations,
            finished=time.time(),
            host=socket.gethostname(),
            folder=folder,
            cause=cause,
            mem_mb=self._simulator.resources.memory or 0,
        )

    def load(self, run: Run) -> None:
        """Import a Python simulator as this run would, without calling it."""
        self.trace.start()
        if self._simulator.python:
            self._start_worker(self._environment(self._values(run)), [*self._parameters, *run.inputs])

    def _values(self, run: Run) -> dict[str, Any]:
        """For the placeholders."""
        built_in = {
            "seed": run.seed,
            "threads": self._threads,
            "tasks": self._simulator.resources.tasks,
            "run_folder": str(self._store.folder(run).absolute()),
        }
        return {**built_in, **self._parameters, **run.inputs, "study": str(self._folder)}

    def _environment(self, values: dict[str, Any]) -> dict[str, str]:
        own = {name: fill(str(text), values) for name, text in self._simulator.environment.items()}
        return own | self.trace.variables(self._variables | own)

    def _try(self, run: Run) -> tuple[Path, Cause | None, float]:
        simulator, keywords = self._simulator, self._parameters | run.inputs
        folder, values = self._store.folder(run).absolute(), self._values(run)
        environment = self._environment(values)
        arguments = [
            *fill_command(simulator.container_arguments, values),
            *fill_command(simulator.arguments, values),
        ]
        if self._worker is None or not self._worker.is_alive():
            self._start_worker(environment, list(keywords))
        assert self._worker
        try:
            self._store.begin(run)
            self._workspace.prepare(folder, values, run.inputs)
        except OSError as error:
            raise cannot_write(Path(error.filename or self._store.root), error) from None
        request = {
            "arguments": arguments,
            "stdin": simulator.stdin,
            "keywords": keywords,
            "seed": run.seed,
            "environment": environment,
            "folder": str(folder),
        }
        kills, start = memory_kills(), time.monotonic()
        cause = self._worker.ask(request, simulator.timeout)
        seconds = time.monotonic() - start
        if (cause or seconds > _ASK_SLURM_FROM_SECONDS) and allocation.is_ending():
            sys.exit(
                128 + signal.SIGTERM
            )  # whatever the simulator made of Slurm's signal, the run is not done
        # On a full disk a simulator may fail, or cut its output short without a word. Neither is a result.
        require_room(folder, trust_free_space=cause is None)
        return folder, cause and _in_context(cause, folder, memory_kills() > kills), seconds

    @cached_property
    def _variables(self) -> dict[str, str]:
        loaded = with_modules(self._simulator.modules, os.environ | {"PATH": search_path()})
        return loaded | thread_limits(self._threads)

    def _start_worker(self, environment: dict[str, str], names: list[str]) -> None:
        if self._worker:
            self._worker.close()
        if not (reference := self._simulator.python):
            # The modules are for the command alone: their PYTHONPATH could break the Python that starts it.
            self._worker = _Worker(dict(os.environ))
            self._worker.ask(
                {"environment": self._variables, "unset": [*os.environ.keys() - self._variables]}
            )
            return
        # Some variables, such as LD_LIBRARY_PATH, count only when a process starts.
        self._worker = _Worker(self._variables | environment)
        load = {"reference": reference, "folder": str(self._folder), "names": names}
        if cause := self._worker.ask({"load": load, "environment": {}}):
            raise GaspError(f"Python ended while loading the simulator {reference}: {cause}.")


def _in_context(cause: Cause, folder: Path, memory_ran_out: bool) -> Cause:
    """The cause, given what happened around the run."""
    if cause.kind in (Kind.EXIT_CODE, Kind.EXCEPTION, Kind.KILLED, Kind.TERMINATED):
        cause = first_cause(cause, _end_of(folder / worker.STDERR, _RANKS_BYTES))
    # Outside a cluster job, the process that the kernel ended may have been another of the user's.
    if memory_ran_out and (cause.kind is Kind.KILLED or allocation.is_own_job()):
        return cause if cause.kind is Kind.TIME_OUT else replace(cause, kind=Kind.MEMORY)
    if cause.kind in (Kind.EXIT_CODE, Kind.CRASH, Kind.EXCEPTION) and quotes_no_room(log_tail(folder)):
        return replace(cause, kind=Kind.DISK)
    return cause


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

    def ask(self, request: dict[str, Any], timeout: float | None = None) -> Cause | None:
        """Why the request failed, if it did."""
        with suppress(BrokenPipeError):
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()
        deadline = time.monotonic() + (timeout or float("inf"))
        # A process that the simulator forked may hold the pipe open after a crash.
        while not select.select([self._replies], [], [], min(1, max(0, deadline - time.monotonic())))[0]:
            if not self.is_alive():
                return Cause.of_exit(self._child.process.returncode)
            if time.monotonic() >= deadline:
                self._child.end(_GRACE_SECONDS)
                return Cause(Kind.TIME_OUT, detail=f"{timeout:g} s")
        if not (line := self._replies.readline()):
            return Cause.of_exit(self._child.process.wait())
        if "error" in (reply := json.loads(line)):
            raise GaspError(reply["error"])
        if reply["must_end"]:
            self.close(_CLOSING_SECONDS)
        return reply["cause"] and Cause.restore(reply["cause"])

    def close(self, patience: float = 0) -> None:
        with suppress(BrokenPipeError):
            self._requests.close()
        with suppress(subprocess.TimeoutExpired):
            self._child.process.wait(patience)
        self._child.end()
        self._replies.close()


def log_tail(folder: Path) -> str:
    """The last lines of a run's standard output, then of its standard error."""
    lines = []
    for name in (worker.STDOUT, worker.STDERR):
        lines += _end_of(folder / name, _TAIL_BYTES).rstrip().splitlines()[-_TAIL_LINES:]
    return "\n".join(lines)


def _end_of(path: Path, size: int) -> str:
    with suppress(OSError), path.open("rb") as log:
        log.seek(max(0, log.seek(0, os.SEEK_END) - size))
        return log.read().decode(errors="replace")
    return ""
