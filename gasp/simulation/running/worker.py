"""The process in which a simulator runs, so that a crash or a time-out costs one run and no more.

It reads one JSON request a line and answers each with `{"cause": ...}` (null for a run that worked),
or with `{"error": ...}` for a fault that is the study's and not the run's. `must_end` in an answer says that
the run's files are whole only once this process has ended.
"""

import ctypes
import gc
import inspect
import json
import os
import subprocess
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import psutil

from gasp.errors import GaspError
from gasp.io.atomic import cannot_write
from gasp.simulation.causes import Cause, Kind
from gasp.simulation.outputs.returned import save_returned
from gasp.simulation.python_source import load_function
from gasp.simulation.running.disk import NO_ROOM

STDOUT, STDERR = "stdout.log", "stderr.log"
_PR_SET_CHILD_SUBREAPER = 36


def describe(error: BaseException) -> str:
    """The exception in one line."""
    return str(Cause.of_exception(error))


def _load(reference: str, folder: str, names: list[str]) -> tuple[Callable[..., Any], bool]:
    """The function, and whether it takes a seed."""
    os.chdir(folder)
    try:
        function = load_function(reference, Path(folder))
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        place = f" (reached from {frames[0].filename}, line {frames[0].lineno})" if frames else ""
        raise GaspError(f"The simulator {reference} cannot be loaded: {describe(error)}{place}") from None
    try:
        signature = inspect.signature(function)
        takes_seed = "seed" in signature.parameters and "seed" not in names
        signature.bind(**dict.fromkeys([*names, *["seed"] * takes_seed]))
    except TypeError as error:
        raise GaspError(
            f"The simulator {reference} cannot be called with the keywords {', '.join(names)}: {error}. "
            "Give it one parameter for each input and each of `simulator.parameters`."
        ) from None
    except ValueError:  # compiled functions have no signature
        takes_seed = False
    return function, takes_seed


def _call(function: Callable[..., Any], keywords: dict[str, Any], folder: Path) -> Cause | None:
    try:
        result = function(**keywords)
    except (Exception, SystemExit, KeyboardInterrupt) as error:
        with suppress(OSError):
            own_frames = error.__traceback__ and error.__traceback__.tb_next
            traceback.print_exception(error.with_traceback(own_frames))
        return Cause.of_exception(error, _kind_of(error))
    try:
        save_returned(result, folder)
    except OSError:
        raise
    except Exception as error:
        return Cause.of_exception(error, Kind.MEMORY if isinstance(error, MemoryError) else Kind.RESULT)
    return None


def _kind_of(error: BaseException) -> Kind:
    if isinstance(error, MemoryError):
        return Kind.MEMORY
    if isinstance(error, KeyboardInterrupt):
        return Kind.TERMINATED
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        return Kind.DISK
    if isinstance(error, subprocess.CalledProcessError):  # the function only starts the real simulator
        ending = Cause.of_exit(error.returncode)
        return ending.kind if ending.is_from_outside else Kind.EXCEPTION
    return Kind.EXCEPTION


def _execute(arguments: list[str], stdin: str | None) -> Cause | None:
    try:
        with open(stdin or os.devnull, "rb") as fed:
            code = subprocess.run(arguments, stdin=fed, check=False).returncode
    except OSError as error:
        raise GaspError(
            f"The simulator's program {arguments[0]!r} cannot be started: {error.strerror}. It must be "
            "executable, and on the PATH or named like {study}/program."
        ) from None
    return Cause.of_exit(code) if code else None


def _is_writing_in(folder: Path) -> bool:
    """Whether a file other than the logs is still open there. Only Linux tells if it is merely read."""
    return any(
        file.fd > 2 and getattr(file, "mode", "w") != "r" and Path(file.path).is_relative_to(folder.resolve())
        for file in psutil.Process().open_files()
    )


def _leaves_files_open(folder: Path) -> bool:
    """A script may leave its files for Python to close as it ends. Most close with the garbage."""
    if not _is_writing_in(folder):
        return False
    gc.collect()
    return _is_writing_in(folder)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    ctypes.CDLL(None).fflush(None)


def _enter(folder: Path) -> None:
    _flush()
    os.chdir(folder)
    os.environ["PWD"] = str(folder)
    for descriptor, name in ((1, STDOUT), (2, STDERR)):
        with open(name, "wb") as log:
            os.dup2(log.fileno(), descriptor)


def _serve(requests: int, replies: int) -> None:
    function, takes_seed = None, False
    for descriptor in (requests, replies):
        os.set_inheritable(descriptor, False)
    for line in os.fdopen(requests, "rb"):
        request, cause, must_end = json.loads(line), None, False
        try:
            os.environ.update(request["environment"])
            for name in request.get("unset", ()):
                os.environ.pop(name, None)
            if "load" in request:
                function, takes_seed = _load(**request["load"])
            elif "folder" in request:
                _enter(folder := Path(request["folder"]))
                if function is None:
                    cause = _execute(request["arguments"], request["stdin"])
                else:
                    seed = {"seed": request["seed"]} if takes_seed else {}
                    cause = _call(function, request["keywords"] | seed, folder)
                    must_end = _leaves_files_open(folder)
            reply: dict[str, Any] = {"cause": cause and asdict(cause), "must_end": must_end}
        except GaspError as error:
            reply = {"error": str(error)}
        except OSError as error:
            reply = {"error": str(cannot_write(Path(request["folder"]), error))}
        _flush()
        os.write(replies, json.dumps(reply).encode() + b"\n")


if __name__ == "__main__":
    if sys.platform == "linux":
        # Adopt whatever a simulator detaches, so that a time-out finds it too.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    descriptors = map(int, sys.argv[1:])
    del sys.argv[1:]
    _serve(*descriptors)
