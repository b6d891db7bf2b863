"""A process that loads the numerical libraries once, and forks a copy of itself for each step.

Loading them takes longer than most steps of a small study. Each step still has a process of its own, so its
crash or its memory touches no other. The server listens on no address, only on a socket that it inherits.
"""

import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import IO, Any, NoReturn

from gasp.study.execution import warm_up

Chore = Callable[[], object]

_BEFORE_FITTING = ("design", "gather", "import_runs")
_EARLY, _LATE, _STARTED = b"e", b"l", b"started\n"


class StepServer:
    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                # A process with threads cannot be forked safely. Each step starts its own.
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )

    def run(self, request: dict[str, Any], environment: dict[str, str], log: IO[str]) -> int | None:
        """The step's exit code, or None if the server has gone and the step never started."""
        ours, theirs = socket.socketpair()
        with ours, ours.makefile("rb") as replies:
            try:
                with theirs:
                    socket.send_fds(
                        self._socket,
                        [_EARLY if request["step"] in _BEFORE_FITTING else _LATE],
                        [theirs.fileno(), log.fileno()],
                    )
                ours.sendall(json.dumps([request, environment, os.getcwd()]).encode() + b"\n")
                if replies.readline() != _STARTED:
                    return None
            except OSError:
                return None
            return int(replies.readline() or -signal.SIGKILL)


# The one that serves this process's rules, if `gasp run` has started one.
running: StepServer | None = None


def _serve(requests: socket.socket) -> None:
    """It loads ahead whenever no step is waiting. A step that comes sooner loads the rest for itself."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.disable()
    import_module("gasp.study.execution.job")
    chores = [*_loading("design", "gather", "fit"), warm_up.compiler]
    # These wait for the fit, which often leaves a core free; until then the cores are all busy loading.
    later = [*_loading("summarise", "effects", "distribution", "screen"), warm_up.analyses]
    later += [*_loading("report"), partial(import_module, "SALib.analyze.sobol"), warm_up.drawing]
    while True:
        if chores and not select.select([requests], [], [], 0)[0]:
            with suppress(Exception):  # the step that needs it will meet the same fault, and report it
                chores.pop(0)()
            continue
        message, descriptors, *_ = socket.recv_fds(requests, 1, 2)
        if not message:
            os._exit(0)
        if message == _LATE:
            chores, later = chores + later, []
        gc.freeze()
        if not os.fork():
            requests.close()
            _watch_step(*descriptors)
        for descriptor in descriptors:
            os.close(descriptor)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def _loading(*steps: str) -> list[Chore]:
    return [partial(import_module, f"gasp.study.steps.{step}") for step in steps]


def _watch_step(connection: int, log: int) -> NoReturn:
    """Fork the step and report how it ended, which one that is killed cannot do itself."""
    try:
        client = socket.socket(fileno=connection)
        request, environment, folder = json.loads(client.makefile("rb").readline())
        client.sendall(_STARTED)
        if not (step := os.fork()):
            os.close(client.detach())
            _become_step(request, environment, folder, log)
        client.sendall(b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(step, 0)[1]))
    finally:
        os._exit(0)


def _become_step(request: dict[str, Any], environment: dict[str, str], folder: str, log: int) -> NoReturn:
    from gasp.core import threads
    from gasp.study.execution.job import answer

    code = 1
    try:
        for descriptor in (1, 2):
            os.dup2(log, descriptor)
        os.chdir(folder)
        os.environ.update(environment)
        threads.use(request["threads"])
        gc.enable()
        code = answer(request)
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else 1
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(code)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
