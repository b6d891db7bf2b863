"""What a study file says of its simulator: its settings and the files that they name."""

import os
import re
import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path

from gasp.simulation.placeholders import fill, names_in, shell_script
from gasp.simulation.python_source import source_files
from gasp.simulation.reads.files import SeenFiles, content_hash, is_clutter, see
from gasp.simulation.reads.named import LAUNCHERS, is_code, named_files
from gasp.simulation.records import digest
from gasp.simulation.settings import Simulator

Parts = dict[str, str | None]

_SETTING, _PROGRAM = "simulator.", "the program "
_KEYS = (
    *("command", "python", "container", "modules", "stdin", "version"),
    *("parameters", "environment", "templates", "copy"),
)


@dataclass(frozen=True)
class Fingerprint:
    """All that is known of a simulator before it has run. No name depends on where the study lies."""

    settings: Simulator
    folder: Path
    cache: Path | None
    # A hash of each setting, of each file, and of the program.
    parts: Parts
    files: SeenFiles

    @staticmethod
    def is_file(part: str) -> bool:
        is_setting = part.startswith(_SETTING) and part.removeprefix(_SETTING) in _KEYS
        return not (is_setting or part.startswith(_PROGRAM))

    def ignores(self, name: str) -> bool:
        return _is_ignored(self.settings, name)

    @property
    def scripts(self) -> list[Path]:
        return [path for file in self.files.values() if is_code(path := Path(file.path))]

    @cached_property
    def helpers(self) -> dict[str, Path]:
        """The code that its scripts import or name, which releases up to 0.2.0 counted among its parts."""
        found = {*filter(is_code, named_files(self.scripts, self.folder))}
        return dict(_with_names(found | {Path(file.path) for file in self.files.values()}, self.folder))

    def locate(self, part: str) -> Path:
        return self.helpers.get(part, self.folder / part) if part.startswith("../") else self.folder / part


def search_path() -> str:
    """PATH for a simulator: `python` is the one that runs gasp, also when its environment is not active."""
    own, path = str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)
    in_virtual_environment = sys.prefix != sys.base_prefix
    return f"{own}{os.pathsep}{path}" if in_virtual_environment or own not in path.split(os.pathsep) else path


def find_program(simulator: Simulator, folder: Path) -> str | None:
    """The command's program, if it is named so that it lies on the PATH."""
    path = str(simulator.environment.get("PATH", search_path())).replace("{study}", str(folder))
    name = simulator.arguments[0]
    return None if "/" in name else shutil.which(name, path=path)


def fingerprint(simulator: Simulator, folder: Path, cache: Path | None = None) -> Fingerprint:
    settings = {key: getattr(simulator, key) for key in _KEYS} | {
        "command": simulator.arguments,
        "container": simulator.container_arguments,
        "copy": simulator.copy_files | simulator.link,
    }
    parts: Parts = {
        f"{_SETTING}{key}": digest(value) for key, value in settings.items() if value not in (None, [], {})
    }
    certain, arguments = _certain_files(simulator, folder), set(_arguments(simulator, folder))
    files = {
        name: see(path, cache, is_named=path not in certain and not is_code(path))
        for name, path in _with_names(certain | arguments, folder)
        if not _is_ignored(simulator, name)
    }
    parts |= {name: file.content for name, file in files.items() if file.content}
    # A program from a module or a container is not the one that our own PATH would find.
    is_on_path = simulator.arguments and not (simulator.modules or simulator.container)
    if is_on_path and "/" not in (name := simulator.arguments[0]) and not LAUNCHERS.fullmatch(name):
        program = find_program(simulator, folder)
        parts[f"{_PROGRAM}{name}"] = content_hash(program, cache) if program else None
    return Fingerprint(simulator, folder, cache, parts, files)


def _is_ignored(simulator: Simulator, name: str) -> bool:
    return any(fnmatch(name, pattern) or fnmatch(Path(name).name, pattern) for pattern in simulator.ignore)


def _certain_files(simulator: Simulator, folder: Path) -> set[Path]:
    listed = [*simulator.templates.values(), *simulator.copy_files.values(), *simulator.link.values()]
    paths = [folder / path for path in listed + simulator.watch]
    if simulator.python:
        paths += source_files(simulator.python, folder)
    if "-m" in (words := simulator.arguments)[:-1] and words[0].startswith("python"):
        paths += source_files(f"{words[words.index('-m') + 1]}.__main__:main", folder)
    return {file for path in paths for file in _walk(path)}


def _with_names(paths: Iterable[Path], folder: Path) -> Iterator[tuple[str, Path]]:
    outside: Counter[str] = Counter()
    for path in sorted(paths):
        if path.is_relative_to(folder):
            yield str(path.relative_to(folder)), path
        else:  # the way there changes when the study moves
            outside[path.name] += 1
            yield f"{'../' * outside[path.name]}{path.name}", path


def _arguments(simulator: Simulator, folder: Path) -> Iterator[Path]:
    """Files that the command, a parameter or a variable names by `{study}` or by an absolute path."""
    words = [*simulator.arguments, *simulator.parameters.values(), *simulator.environment.values()]
    words += simulator.container_arguments
    for command in (simulator.container_arguments, simulator.arguments):
        words += (shell_script(command) or "").split()
    for word in map(str, words):
        found = re.search(r"\{study\}.*|(?:^|(?<==))/.*", word.strip("'\";"))
        if not found or LAUNCHERS.fullmatch(Path(found[0]).name):
            continue
        if set(names_in(found[0])) <= {"study"}:
            path = Path(os.path.normpath(fill(found[0], {"study": str(folder)})))
            if path.suffix != ".log" and (os.path.isfile(path) or not os.path.exists(path)):
                yield path


def _walk(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield Path(os.path.normpath(path))
    for parent, folders, files in os.walk(os.path.normpath(path), followlinks=True):
        if ".gasp" in folders:  # a results folder
            folders.clear()
            continue
        folders[:] = [name for name in folders if not is_clutter(name)]
        yield from (Path(parent, name) for name in files if not is_clutter(name))
