"""Find an output in a finished run's folder, and hand it to the one path in gasp.io.outputs.

A single number is a float and needs no heavy import; anything else is a DataArray.
"""

from __future__ import annotations

import glob
import math
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gasp.errors import GaspError, suggestion
from gasp.io.formats.detect import format_of
from gasp.io.formats.json_files import descend, leaves, load_json
from gasp.io.fortran import printed_number
from gasp.io.outputs.status import check_run_status
from gasp.io.tables.options import TableOptions
from gasp.io.text import absent_name, read_bytes
from gasp.simulation.outputs.returned import UNNAMED, load_returned, returned_arrays
from gasp.simulation.outputs.settings import Format, Reading
from gasp.simulation.placeholders import fill
from gasp.simulation.python_source import load_function
from gasp.simulation.reads.startup.sitecustomize import is_installed
from gasp.simulation.running.worker import STDOUT, describe
from gasp.simulation.store import Record

if TYPE_CHECKING:
    from xarray import DataArray

    from gasp.io.outputs.contents import Contents

    Value = float | DataArray

_MAX_SEARCHED_BYTES = 2**30
_RESULT = "the simulator's result"


def read_outputs(
    outputs: Mapping[str, Reading], record: Record, study_folder: Path, is_alone: bool = True
) -> dict[str, Value]:
    """Every output of one run. A GaspError says which is missing or not finite.

    A study's only output (`is_alone`) need not match the name of a run's only result.
    """
    if not outputs:
        raise GaspError("the simulator returned no numbers; return a dict such as {'flow': 1.5}")
    values = {}
    with ExitStack() as files:
        run = _Run(
            record, study_folder, {str(one.stored_name or name) for name, one in outputs.items()}, files
        )
        for name, reading in outputs.items():
            try:
                source = _Source(name, reading, run, is_alone and len(outputs) == 1)
                values[name] = _finish(_READERS[reading.format](source), name, reading)
            except GaspError as error:
                raise GaspError(f"output {name}: {str(error).replace(f'{record.folder}/', '')}") from None
            except (OSError, ValueError, TypeError, RuntimeError, EOFError) as error:
                raise GaspError(f"output {name}: cannot be read ({describe(error)})") from None
    return values


def returned_outputs(records: list[Record], weights: Mapping[str, str] | None = None) -> dict[str, Reading]:
    """The outputs of a Python simulator whose study names none: every number or array that it returns."""
    names: dict[str, None] = {}
    for record in records:
        try:
            returned = load_returned(record.folder)
        except (OSError, ValueError):
            continue
        names |= {
            k: None for k, v in returned.items() if isinstance(v, float | Path) and k not in record.inputs
        }
    return {name: Reading().weighted_by((weights or {}).get(name)) for name in names}


@dataclass(frozen=True)
class _Run:
    """One run's files, each opened once for all the outputs."""

    record: Record
    study_folder: Path
    stored_names: set[str]
    files: ExitStack
    opened: dict[Any, Contents] = field(default_factory=dict)

    def open(self, path: Path, options: TableOptions | None, content: Any = None) -> Contents:
        from gasp.io.outputs.contents import open_contents

        if (path, options) not in self.opened:
            contents = open_contents(path, options or TableOptions(), self.stored_names, content)
            self.opened[path, options] = self.files.enter_context(contents)
        return self.opened[path, options]


@dataclass(frozen=True)
class _Source:
    name: str
    reading: Reading
    run: _Run
    is_alone: bool

    @property
    def path(self) -> Path:
        folder = self.run.record.folder
        name = fill(self.reading.file or STDOUT, {"seed": self.run.record.seed, **self.run.record.inputs})
        found = [name] if (folder / name).exists() else sorted(glob.glob(name, root_dir=folder))
        if not found:
            written = [str(path.relative_to(folder)) for path in folder.iterdir()]
            raise GaspError(f"the run wrote no {name}.{suggestion(name, written)}")
        if len(found) > 1:
            raise GaspError(f"both {found[0]} and {found[1]} fit {name}; narrow `file`")
        return folder / found[0]


def _is_number(value: Any) -> bool:
    return value is None or isinstance(value, str | int | float)


def _number(value: Any) -> float:
    return math.nan if value is None else printed_number(value) if isinstance(value, str) else float(value)


def _single(source: _Source, value: Any, beside: Mapping[str, Any], place: str) -> float:
    cells = {key: cell for key, cell in beside.items() if _is_number(cell)}
    check_run_status(cells, source.reading.status, source.reading.success, source.run.stored_names, place)
    return _number(value)


def _read_file(source: _Source) -> Value:
    reading, path, content = source.reading, source.path, None
    kind, wanted = format_of(path), source.name if reading.stored_name is None else reading.stored_name
    if kind == "json" or (kind == "text" and reading.key is not None):
        content = load_json(path)
        has_keys = isinstance(content, dict) or reading.key is not None or reading.coordinate is not None
        if _is_number(value := descend(content, str(wanted), path.name) if has_keys else content):
            return _single(source, value, dict(leaves(content)), path.name)
        wanted = wanted if has_keys else ""
    elif kind == "text" and reading.column is None and path.stat().st_size < 100:
        words = path.read_text(errors="replace").split()
        if len(words) == 1 and words[0].isascii() and "," not in words[0]:  # a number, with no header to find
            return printed_number(words[0])
    contents = source.run.open(path, reading.table, content)
    if reading.stored_name is None and content is None:
        wanted = contents.stand_in(source.name, source.is_alone)
    key = "key" if content is not None else "variable" if contents.table is None else "column"
    return contents.output(contents.locate(wanted, key), reading)


def _read_pattern(source: _Source) -> Value:
    reading, path = source.reading, source.path
    text = read_bytes(path, _MAX_SEARCHED_BYTES, "Read it with a `python` function.").decode(errors="replace")
    found = [match.groups("") for match in re.finditer(reading.pattern or "", text, re.MULTILINE)]
    if not found:
        raise GaspError(f"nothing in {path.name} matches the pattern")
    if reading.reduce in ("first", "last") or (len(found) == 1 and reading.coordinate is None):
        return printed_number(found[0 if reading.reduce == "first" else -1][-1])
    import xarray as xr

    *points, values = ([printed_number(text) for text in column] for column in zip(*found, strict=True))
    return xr.DataArray(values, {str(reading.coordinate): points[0]} if points else None)


_loaded_modules: set[str] = set()


@cache
def _user_function(reference: str, folder: Path) -> Callable[..., Any]:
    before = set(sys.modules)
    try:
        return load_function(reference, folder)
    finally:
        _loaded_modules.update(sys.modules.keys() - before)


def forget_readers() -> None:
    """Have the user's code loaded again, so that a trace sees it and it is today's."""
    _user_function.cache_clear()
    while _loaded_modules:
        name = _loaded_modules.pop()
        path = getattr(sys.modules.get(name), "__file__", None) or ""
        if path.endswith(".py") and not is_installed(path) and name.partition(".")[0] != "gasp":
            del sys.modules[name]


def _read_with_python(source: _Source) -> Value:
    path = source.path if source.reading.file else source.run.record.folder
    try:
        value = _user_function(str(source.reading.python), source.run.study_folder)(path)
    except (Exception, SystemExit) as error:
        raise GaspError(f"{source.reading.python} raised {describe(error)}") from None
    if _is_number(value):
        return _number(value)
    from gasp.io.masking import without_storage
    from gasp.io.outputs.contents import Contents, as_array

    array = as_array(value).copy(deep=False)
    array.attrs = without_storage(
        array.attrs
    )  # they are of the file, and may not hold for what was made of it
    return Contents(path, {source.name: array}).output(source.name, source.reading)


def _read_returned(source: _Source) -> Value:
    run, key = source.run, source.reading.key or source.reading.variable
    returned = load_returned(folder := run.record.folder)
    key = key or (UNNAMED if source.is_alone and list(returned) == [UNNAMED] else source.name)
    if key not in returned:
        raise absent_name(key, returned, _RESULT, "key")
    if _is_number(returned[key]):
        return _single(source, returned[key], returned, _RESULT)
    from gasp.io.outputs.contents import Contents

    if folder not in run.opened:
        run.opened[folder] = Contents(
            Path(_RESULT), returned_arrays(returned, run.files), outputs=run.stored_names
        )
    return run.opened[folder].output(key, source.reading)


_READERS: dict[Format, Callable[[_Source], Value]] = {
    "file": _read_file,
    "pattern": _read_pattern,
    "python": _read_with_python,
    "returned": _read_returned,
}


def _finish(value: Value, name: str, reading: Reading) -> Value:
    if isinstance(value, float) and math.isfinite(value) and not reading.missing:
        return value
    import xarray as xr

    from gasp.io.outputs.shaping import shape_field

    if isinstance(value, float):
        return float(
            shape_field(xr.DataArray(value), name, Reading(missing=reading.missing, fill=reading.fill))
        )
    if reading.dims is None:
        unnamed = [str(dim) for dim in value.dims if re.fullmatch(r"dim_\d+", str(dim))]
        value = value.rename({dim: f"{name}_{dim}" if value.ndim > 1 else f"{name}_index" for dim in unnamed})
    return shape_field(value, name, reading)
