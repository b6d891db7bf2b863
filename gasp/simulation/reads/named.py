"""The files that a script names. They stand in for what only Python can report: the files that it reads."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from glob import glob
from pathlib import Path

from gasp.simulation.python_source import with_imports

# Upgrading the program that merely starts a simulator does not change the simulator.
LAUNCHERS = re.compile(
    r"(python|pypy|perl|ruby)[\d.]*|(ba|da|z|k|t?c)?sh|env|nice|time|timeout|mpirun|mpiexec|srun|Rscript|R"
    r"|julia|java|node|octave|matlab|docker|podman|apptainer|singularity|conda|uv|pixi"
)
_SCRIPTS = {".py", ".sh", ".r", ".jl", ".m", ".pl", ".js", ".jar", ".exe"}
_EXECUTABLE_MARKS = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
# Compiled libraries open these without Python's knowledge: netCDF, HDF5, Parquet, Arrow, GRIB, TIFF, MATLAB.
_LIBRARY_MARK = re.compile(rb"CDF[\1\2\5]|\x89HDF|PAR1|ARROW1|GRIB|II[*+]\0|MM\0[*+]|MATLAB 7")
# The part of a name that is filled in later: `{year}`, `${YEAR}`, `$YEAR` or `%03d`.
_BLANK = re.compile(r"(?:\$?\{[^{}\n]*\}|\$\w+|%\d*[dis])+")
_LARGEST_SCRIPT_BYTES = 1_000_000


def is_code(path: Path) -> bool:
    # Some file systems mark everything as executable.
    is_program = os.access(path, os.X_OK) and _start(path, 4).startswith(_EXECUTABLE_MARKS)
    return is_program or path.suffix.lower() in _SCRIPTS


def named_files(
    scripts: Iterable[Path], folder: Path, traced: Collection[Path] = (), run_folder: Path | None = None
) -> set[Path]:
    """The scripts, and the code and data that they name or import, and so on.

    The `traced` scripts have reported their imports and their ordinary data already.
    """
    found, scanned, waiting = set(scripts), set[Path](), set(scripts)
    while waiting:
        waiting |= with_imports(sorted(waiting.difference(traced)), folder)
        scanned |= waiting
        for script in waiting:
            for word, path in _named_in(script):
                is_runs_own = run_folder and word[0] != "/" and glob(word, root_dir=run_folder)
                is_whole = "*" not in word  # a pattern may fit anything, even the study file
                is_unreported = (is_whole and script not in traced) or _LIBRARY_MARK.match(_start(path, 8))
                if (is_whole and is_code(path)) or (is_unreported and not is_runs_own):
                    found.add(path)
        waiting = set(filter(is_code, found)) - scanned
    return found | scanned


def _named_in(script: Path) -> Iterator[tuple[str, Path]]:
    """As in `"$HERE/solver"`, `source("helpers.R")` or `HERE / "data" / f"bed_{year}.nc"`."""
    content = _start(script, _LARGEST_SCRIPT_BYTES)
    if len(content) == _LARGEST_SCRIPT_BYTES or b"\0" in content:
        return
    text = re.sub(r'(?m)""".*?"""|(^|\s)#[^\n]*', "", content.decode(errors="replace"), flags=re.DOTALL)
    words = {word: word.strip("/").split("/") for word in re.findall(r"[\w./-]+", text)}
    ends = {(word, "/".join(pieces[at:])) for word, pieces in words.items() for at in range(len(pieces))}
    folders = {path for _, end in ends if os.path.isdir(path := script.parent / end)}
    for word, end in ends:
        for path in {script.parent / word, *(base / end for base in {script.parent, *folders})}:
            if os.path.isfile(path) and not LAUNCHERS.fullmatch(path.name):
                yield word, Path(os.path.normpath(path))
    # A blank at the start of a path stands for a folder that is tried anyway.
    blanked = {re.sub(r"^(\*/)+", "", word) for word in re.findall(r"[\w*./-]+", _BLANK.sub("*", text))}
    for word in (word for word in blanked if "*" in word and re.search(r"\.[a-zA-Z]\w*$", word)):
        for base in {script.parent, *folders}:
            for path in (Path(os.path.normpath(base / name)) for name in glob(word, root_dir=base)):
                if not any(
                    (up / ".gasp").exists() for up in path.parents[:2]
                ):  # results change by themselves
                    yield word, path


def _start(path: Path, size: int) -> bytes:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return b""
    with path.open("rb") as file:
        return file.read(size)
