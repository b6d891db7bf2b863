"""Log the files that this Python opens, lists or hands to a program, from its audit events (PEP 578).

Any Python that a simulator starts loads this file first, so it uses nothing of gasp and no recent syntax.
"""

import json
import os
import sys
from contextlib import suppress

# The variable that names the folder for the logs. Without it nothing is logged.
VARIABLE = "GASP_TRACE"
READ, NAMED, LISTED, WRITTEN = "read", "named", "listed", "written"

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_INSTALLED = tuple(
    os.path.join(prefix, name)
    for prefix in (sys.prefix, sys.base_prefix)
    for name in ("bin/", "etc/", "lib/", "lib64/", "Lib\\", "share/", "pyvenv.cfg")
)
# Two nodes may use the same process number.
_LOG = os.urandom(8).hex()
_logged: "set[str]" = set()


def signature(path: "str | os.PathLike[str]") -> "list[int]":
    """Size, time, and what else changes when a file is edited or replaced. Zeros if it is absent."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return [0, 0, 0, 0]
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def is_installed(path: str) -> bool:
    return path.startswith(_INSTALLED) or "site-packages" in path or "dist-packages" in path


def _log(kind: str, name: object) -> None:
    folder = os.environ.get(VARIABLE)
    if not folder or not isinstance(name, (str, bytes, os.PathLike)):
        return
    path = os.path.join(os.getcwd(), os.fsdecode(name))
    path = os.path.realpath(path) if ".." in path else os.path.normpath(path)
    if is_installed(path) or path.startswith(folder):
        return
    cache, file = os.path.split(path)
    if os.path.basename(cache) == "__pycache__":
        if kind != READ or not file.endswith(".pyc"):
            return
        path = os.path.join(os.path.dirname(cache), file.partition(".")[0] + ".py")
    state = signature(os.path.dirname(path) if kind == LISTED else path)
    line = json.dumps([kind, path, None if kind == WRITTEN else state])
    log = os.path.join(folder, _LOG + str(os.getpid()))
    if not os.path.exists(log):  # it has been collected
        _logged.clear()
    if line not in _logged:
        _logged.add(line)
        with open(log, "a") as lines:
            lines.write(line + "\n")


def _opened(path: object, _mode: object, flags: int) -> None:
    _log(WRITTEN if flags & _WRITING else READ, path)


def _imported(module: str, file: "str | None", *_: object) -> None:
    """Where a module was not found counts too, since a namesake that is put there would hide it."""
    _log(READ, file)
    if "." in module or module in getattr(sys, "stdlib_module_names", ()):
        return
    for root in sys.path:
        for path in (os.path.join(root, module, "__init__.py"), os.path.join(root, module + ".py")):
            if os.path.exists(path):
                return
            _log(READ, path)


def _escaped(folder: str) -> str:
    return "".join("[" + letter + "]" if letter in "*?[" else letter for letter in folder)


def _listed(folder: "str | None") -> None:
    """Imports search the folders on the path, and a glob tells its own pattern."""
    caller, folder = sys._getframe(2), os.path.abspath(os.fsdecode(folder or "."))
    is_search = caller.f_globals["__name__"].startswith(("glob", "importlib"))
    if not (is_search or caller.f_code.co_name == "_scandir" or folder in map(os.path.abspath, sys.path)):
        _globbed(folder, "*")


def _globbed(folder: "str | None", pattern: str) -> None:
    _log(LISTED, os.path.join(_escaped(os.path.abspath(folder or ".")), pattern))


def _started(
    _program: object, arguments: "list[str] | str", folder: "str | None", _variables: object
) -> None:
    for argument in [arguments] if isinstance(arguments, str) else map(os.fsdecode, arguments):
        for word in {argument, *argument.replace("=", " ").split()}:
            _log(NAMED, os.path.join(folder or "", word.strip("'\";<>")))


_HANDLERS = {
    "open": _opened,
    "import": _imported,
    "cpython.run_file": lambda path: _log(READ, path),
    "ctypes.dlopen": lambda path: _log(NAMED, path),
    "sqlite3.connect": lambda path: _log(NAMED, path),
    "os.symlink": lambda source, *_: _log(NAMED, source),
    "os.link": lambda source, *_: _log(NAMED, source),
    "os.rename": lambda _old, new, *_: _log(WRITTEN, new),
    "os.listdir": _listed,
    "os.scandir": _listed,
    "glob.glob/2": lambda pattern, _deep, folder, _descriptor: _globbed(folder, pattern),
    "pathlib.Path.glob": _globbed,
    "pathlib.Path.rglob": lambda folder, pattern: _globbed(folder, "**/" + pattern),
    "subprocess.Popen": _started,
    "os.system": lambda command: _started(None, [command], None, None),
}


def _hook(event: str, arguments: "tuple[object, ...]") -> None:
    if event in _HANDLERS and VARIABLE in os.environ:
        with suppress(Exception):  # it would be raised in the user's code
            _HANDLERS[event](*arguments)  # type: ignore[operator]


def listen() -> None:
    """A hook cannot be removed, and this file may be loaded under two names."""
    if hasattr(sys, "addaudithook") and not hasattr(sys, "gasp_hook"):
        vars(sys)["gasp_hook"] = _hook
        sys.addaudithook(_hook)


if __name__ == "sitecustomize":
    # Leave the path as the user set it, and run the file that this one hides.
    sys.path[:] = [root for root in sys.path if root != os.path.dirname(__file__)]
    _self = sys.modules.pop(__name__)
    try:
        with suppress(ImportError):
            __import__(__name__)
    finally:
        sys.modules.setdefault(__name__, _self)
        listen()
