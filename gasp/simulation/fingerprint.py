"""What makes a simulator the one it is: its settings and the contents of its files."""

import hashlib
import os
import re
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from gasp.simulation.placeholders import fill, names_in, shell_script
from gasp.simulation.python_source import source_files, with_imports
from gasp.simulation.records import digest, read_record, write_record
from gasp.simulation.settings import Simulator

# Upgrading the program that merely starts a simulator does not change the simulator.
_LAUNCHERS = re.compile(
    r"(python|pypy|perl|ruby)[\d.]*|(ba|da|z|k|t?c)?sh|env|nice|time|timeout|mpirun|mpiexec|srun|Rscript|R"
    r"|julia|java|node|octave|matlab|docker|podman|apptainer|singularity|conda|uv|pixi"
)
_SCRIPTS = {".py", ".sh", ".r", ".jl", ".m", ".pl", ".js", ".jar", ".exe"}
_EXECUTABLE_MARKS = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
_LARGEST_SCRIPT_BYTES = 1_000_000
_CACHED_FROM_BYTES = 16_000_000


@dataclass(frozen=True)
class SimulatorFile:
    """One file of the simulator, as it was when the study started."""

    path: str
    content: str | None
    size: int
    modified: int
    # Merely named in the command: data that the simulator reads, or else a log that it writes.
    is_argument: bool

    def is_changed(self) -> bool:
        return _stat(self.path) != (self.size, self.modified) and _content(self.path) != self.content

    def has_only_grown(self) -> bool:
        return _stat(self.path)[0] > self.size and _content(self.path, self.size) == self.content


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


def fingerprint(
    simulator: Simulator, folder: Path, cache: Path | None = None
) -> tuple[dict[str, str | None], dict[str, SimulatorFile]]:
    """The simulator's parts as {name: hash}, and its files. No name depends on where the study lies."""
    settings = {
        "command": simulator.arguments,
        "python": simulator.python,
        "container": simulator.container_arguments,
        "modules": simulator.modules,
        "stdin": simulator.stdin,
        "version": simulator.version,
        "parameters": simulator.parameters,
        "environment": simulator.environment,
        "templates": simulator.templates,
        "copy": simulator.copy_files | simulator.link,
    }
    parts: dict[str, str | None] = {
        f"simulator.{key}": digest(value) for key, value in settings.items() if value not in (None, [], {})
    }
    sources = {
        name: SimulatorFile(str(path), content_hash(path, cache), *_stat(path), is_argument)
        for name, path, is_argument in _files(simulator, folder)
        if not any(fnmatch(name, pattern) or fnmatch(path.name, pattern) for pattern in simulator.ignore)
    }
    parts |= {name: source.content for name, source in sources.items() if source.content}
    # A program from a module or a container is not the one that our own PATH would find.
    is_on_path = simulator.arguments and not (simulator.modules or simulator.container)
    if is_on_path and "/" not in (name := simulator.arguments[0]) and not _LAUNCHERS.fullmatch(name):
        program = find_program(simulator, folder)
        parts[f"the program {name}"] = content_hash(Path(program), cache) if program else None
    return parts, sources


def _files(simulator: Simulator, folder: Path) -> Iterator[tuple[str, Path, bool]]:
    listed = [*simulator.templates.values(), *simulator.copy_files.values(), *simulator.link.values()]
    certain = {file for path in listed + simulator.watch for file in _walk(folder / path)}
    named = set(_named_files(simulator, folder))
    certain |= {path for path in named if _is_code(path)}
    scripts = sorted(filter(_is_code, certain))
    if simulator.python:
        scripts += source_files(simulator.python, folder)
    if "-m" in (words := simulator.arguments)[:-1] and words[0].startswith("python"):
        scripts += source_files(f"{words[words.index('-m') + 1]}.__main__:main", folder)
    certain |= _with_helpers(scripts, folder)
    outside: Counter[str] = Counter()
    for path in sorted(certain | named):
        if path.is_relative_to(folder):
            name = str(path.relative_to(folder))
        else:  # the way there changes when the study moves
            outside[path.name] += 1
            name = f"{'../' * outside[path.name]}{path.name}"
        yield name, path, path not in certain


def _is_code(path: Path) -> bool:
    if path.suffix.lower() in _SCRIPTS:
        return True
    if not os.path.isfile(path) or not os.access(path, os.R_OK | os.X_OK):
        return False
    with path.open("rb") as file:  # some file systems mark everything as executable
        return file.read(4).startswith(_EXECUTABLE_MARKS)


def _with_helpers(scripts: list[Path], folder: Path) -> set[Path]:
    """The scripts, the modules that they import, and the code beside them that they name."""
    found: set[Path] = set()
    while new := with_imports(scripts, folder) - found:
        found |= new
        scripts = [*scripts, *(helper for path in sorted(new) for helper in _code_named_in(path))]
    return found


def _code_named_in(script: Path) -> Iterator[Path]:
    """As in `"$HERE/solver"` or `source("helpers.R")`."""
    if not 0 < _stat(script)[0] < _LARGEST_SCRIPT_BYTES or b"\0" in (content := script.read_bytes()):
        return
    text = re.sub(r'(?m)""".*?"""|(^|\s)#[^\n]*', "", content.decode(errors="replace"), flags=re.DOTALL)
    for word in set(re.findall(r"[\w./-]+", text)):
        pieces = word.strip("/").split("/")
        paths = (script.parent.joinpath(*pieces[start:]) for start in range(len(pieces)))
        if not _LAUNCHERS.fullmatch(pieces[-1]):
            yield from (path for path in paths if os.path.isfile(path) and _is_code(path))


def _named_files(simulator: Simulator, folder: Path) -> Iterator[Path]:
    """Files that the command, a parameter or a variable names by `{study}` or by an absolute path."""
    words = [*simulator.arguments, *simulator.parameters.values(), *simulator.environment.values()]
    words += simulator.container_arguments
    for command in (simulator.container_arguments, simulator.arguments):
        words += (shell_script(command) or "").split()
    for word in map(str, words):
        found = re.search(r"\{study\}.*|(?:^|(?<==))/.*", word.strip("'\";"))
        if not found or _LAUNCHERS.fullmatch(Path(found[0]).name):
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
        folders[:] = [name for name in folders if name[0] != "." and name != "__pycache__"]
        yield from (Path(parent, name) for name in files if name[0] != "." and not name.endswith("~"))


def _stat(path: str | Path) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns


def _content(path: str | Path, size: int | None = None) -> str | None:
    """A hash of the first `size` bytes; None for none."""
    left = _stat(path)[0] if size is None else size
    if not left:
        return None
    hashed = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(min(left, 1 << 20)):
            hashed.update(block)
            left -= len(block)
    return hashed.hexdigest()[:16]


def content_hash(path: Path, cache: Path | None = None) -> str | None:
    """None for a file that is absent or empty. A large file is read again only once it has been touched."""
    size, modified = _stat(path)
    if cache is None or size < _CACHED_FROM_BYTES:
        return _content(path)
    entry = cache / digest([str(path), size, modified, path.stat().st_ctime_ns])
    if not (known := read_record(entry)):
        write_record(entry, known := {"content": _content(path)})
    return known["content"]
