"""Collect the logs that Python processes keep of their files, and pick out those that are the user's."""

import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

from gasp.simulation.reads.files import SeenFile, SeenFiles, see
from gasp.simulation.reads.named import LAUNCHERS, is_code, named_files
from gasp.simulation.reads.startup import sitecustomize as recorder

_SYSTEM = (
    *(
        "/bin/",
        "/dev/",
        "/etc/",
        "/lib/",
        "/lib64/",
        "/proc/",
        "/sbin/",
        "/sys/",
        "/System/",
        "/private/etc/",
    ),
    *("/usr/bin/", "/usr/lib/", "/usr/lib64/", "/usr/share/", "/var/cache/", "/var/lib/", "/var/run/"),
    f"{Path(__file__).parents[2]}{os.sep}",
)
_TOOLS_FOLDERS = {".git", ".hg", ".svn", ".cache", ".config", ".local", ".gasp", ".snakemake"}
_SETTINGS = {".json", ".yaml", ".yml", ".toml", ".ini", ".cfg", ".nml"}
# Between this machine's clock and a file server's.
_CLOCK_ERROR_NS = 60 * 10**9
# The content of a file that changed between its reading and its hashing.
UNKNOWN = "unknown"


@dataclass
class Reads:
    """What was read and written since the trace was started. Contents are hashed when they are asked for."""

    started: int
    # Each with its signature at the time, and no content.
    opened: dict[str, SeenFile] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)

    def is_new(self, file: SeenFile) -> bool:
        """Whether it was modified after the start: by a program that keeps no log, or else by the user."""
        return self.started <= file.signature[1] < time.time_ns() + _CLOCK_ERROR_NS

    def hashed(self, file: SeenFile, cache: Path | None = None) -> SeenFile:
        if file.is_listing:
            return file.now()
        today = see(file.path, cache, file.is_named)
        return today if today.signature[:2] == file.signature[:2] else replace(file, content=UNKNOWN)


class Trace:
    def __init__(self, state: Path, study_folder: Path) -> None:
        """The logs go below `state`."""
        self._logs = state.absolute() / "traces" / os.urandom(8).hex()
        self._folder, self._real_folder = study_folder, os.path.realpath(study_folder)
        self._scripts, self._traced = set[Path](), set[Path]()
        self._named: set[Path] | None = None
        self._started = 0

    def variables(self, environment: Mapping[str, str]) -> dict[str, str]:
        """What to add to this environment, so that every Python that is started in it keeps a log."""
        path = [os.path.dirname(recorder.__file__), *filter(None, [environment.get("PYTHONPATH")])]
        return {recorder.VARIABLE: str(self._logs), "PYTHONPATH": os.pathsep.join(path)}

    def start(self) -> None:
        self._logs.mkdir(parents=True, exist_ok=True)
        os.utime(self._logs)  # by the clock that gives files their times
        self._started = recorder.signature(self._logs)[1]

    def close(self) -> None:
        shutil.rmtree(self._logs, ignore_errors=True)

    @contextmanager
    def following_this_process(self) -> Iterator[None]:
        added = self.variables(os.environ)
        before = {name: os.environ[name] for name in added if name in os.environ}
        self.start()
        recorder.listen()
        os.environ.update(added)
        try:
            yield
        finally:
            for name in added:
                os.environ.pop(name, None)
            os.environ.update(before)

    def collect(
        self, run_folder: Path | None = None, scripts: Iterable[Path] = (), has_run: bool = True
    ) -> Reads:
        """Since the start, leaving out the run's own files. `scripts` count even if they kept no log."""
        self._scripts.update(scripts)
        reads, own = Reads(self._started), run_folder and run_folder.parents[1]
        skipped = (f"{own}{os.sep}", f"{os.path.realpath(own)}{os.sep}") if own else ()
        for kind, path, state in self._entries():
            if path.startswith(skipped) or not (name := self._name(path)):
                continue
            if kind == recorder.WRITTEN:
                reads.written.add(name)
            elif kind == recorder.LISTED or (not os.path.isdir(path) and (kind == recorder.READ or state[0])):
                file = SeenFile(path, None, state, kind == recorder.NAMED, kind == recorder.LISTED)
                if name not in reads.opened or reads.opened[name].is_named:
                    reads.opened[name] = file
        for path in map(str, self._named_by(reads.opened, run_folder, has_run)):
            if not path.startswith(skipped) and (name := self._name(path)):
                reads.opened.setdefault(name, SeenFile(path, None, recorder.signature(path), True))
        reads.opened = {
            name: file
            for name, file in reads.opened.items()
            if name not in reads.written
            and not (file.is_listing and any(fnmatchcase(other, name) for other in reads.written))
        }
        return reads

    def _named_by(self, opened: SeenFiles, run_folder: Path | None, has_run: bool) -> set[Path]:
        """The scripts are searched again only when another has turned up."""
        code = {
            Path(file.path): file for file in opened.values() if file.signature[0] and not file.is_listing
        }
        code = {path: file for path, file in code.items() if is_code(path)}
        traced = {path for path, file in code.items() if path.suffix == ".py" and not file.is_named}
        if self._named is None or not (code.keys() <= self._scripts and traced <= self._traced):
            self._scripts |= code.keys()
            self._traced |= traced if has_run else set()  # merely loaded, they have not opened their data
            self._named = named_files(self._scripts, self._folder, self._traced, run_folder)
        # A settings file may name a library's data. They are not kept, since each run may have its own.
        small = {Path(file.path) for file in opened.values() if run_folder and 0 < file.signature[0] < 50_000}
        settings = {path for path in small if path.suffix in _SETTINGS}
        return self._named | named_files(settings, self._folder, settings, run_folder)

    def _entries(self) -> Iterator[tuple[str, str, list[int]]]:
        for log in sorted(self._logs.glob("*")):
            for line in log.read_bytes().splitlines():
                with suppress(ValueError):  # its process was killed as it wrote
                    yield json.loads(line)
            log.unlink()

    def _name(self, path: str) -> str | None:
        """The way from the study's folder; None for a file of the system, of a library or of a tool."""
        ways = [way(path, folder) for folder in (str(self._folder), self._real_folder)]
        name = min(ways, key=lambda one: one.count(os.pardir))
        parts = Path(name).parts
        if _TOOLS_FOLDERS.intersection(parts) or LAUNCHERS.fullmatch(Path(path).name):
            return None
        if name.startswith(os.pardir) or os.path.isabs(name):
            is_hidden = any(part.startswith(".") and part != os.pardir for part in parts)
            is_temporary = os.path.dirname(path) == tempfile.gettempdir()
            if is_hidden or is_temporary or path.startswith(_SYSTEM) or recorder.is_installed(path):
                return None
        return name


def way(path: str, folder: str) -> str:
    try:
        return os.path.relpath(path, folder)
    except ValueError:  # on another of Windows's drives
        return path
