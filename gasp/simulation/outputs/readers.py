"""Read an output from a finished run's folder. A new format is one function in `_READERS`.

A single number is a float and needs no heavy import; anything else is a DataArray.
"""

from __future__ import annotations

import glob
import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gasp.errors import GaspError, suggestion
from gasp.simulation.outputs.returned import UNNAMED, load_returned
from gasp.simulation.outputs.settings import Format, Reading
from gasp.simulation.placeholders import fill
from gasp.simulation.python_source import load_function
from gasp.simulation.running.worker import STDOUT, describe
from gasp.simulation.store import Record

if TYPE_CHECKING:
    from xarray import DataArray

    Value = float | DataArray

_MAX_SEARCHED_BYTES = 2**30


def read_outputs(
    outputs: Mapping[str, Reading], record: Record, study_folder: Path, is_alone: bool = True
) -> dict[str, Value]:
    """Every output of one run. A GaspError says which is missing or not finite.

    A study's only output (`is_alone`) need not match the name of a run's only result.
    """
    if not outputs:
        raise GaspError("the simulator returned no numbers; return a dict such as {'flow': 1.5}")
    values = {}
    for name, reading in outputs.items():
        try:
            source = _Source(name, reading, record, study_folder, is_alone and len(outputs) == 1)
            values[name] = _finish(_READERS[reading.format](source), name, reading)
        except GaspError as error:
            raise GaspError(f"output {name}: {str(error).replace(f'{record.folder}/', '')}") from None
        except (OSError, ValueError, TypeError, RuntimeError, EOFError) as error:
            raise GaspError(f"output {name}: cannot be read ({describe(error)})") from None
    return values


def returned_outputs(records: list[Record]) -> dict[str, Reading]:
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
    return dict.fromkeys(names, Reading())


@dataclass(frozen=True)
class _Source:
    name: str
    reading: Reading
    record: Record
    study_folder: Path
    is_alone: bool

    @property
    def path(self) -> Path:
        folder = self.record.folder
        name = fill(self.reading.file or STDOUT, {"seed": self.record.seed, **self.record.inputs})
        found = [name] if (folder / name).exists() else sorted(glob.glob(name, root_dir=folder))
        if not found:
            written = [str(path.relative_to(folder)) for path in folder.iterdir()]
            raise GaspError(f"the run wrote no {name}.{suggestion(name, written)}")
        if len(found) > 1:
            raise GaspError(f"both {found[0]} and {found[1]} fit {name}; narrow `file`")
        return folder / found[0]


def _choose(wanted: str, known: Any, what: str, key: str) -> str:
    if wanted not in known:
        names = [str(name) for name in known]
        hint = suggestion(wanted, names) or f" Set `{key}` to one of: {', '.join(names[:12]) or 'nothing'}."
        raise GaspError(f"{what} has no {wanted!r}.{hint}")
    return wanted


def _series(values: Any, coordinate: str | None = None, points: Any = None) -> DataArray:
    import numpy as np
    import xarray as xr

    array = np.asarray(values)
    if array.dtype.kind not in "fc":
        array = array.astype(float)
    if coordinate is None:
        return xr.DataArray(array)
    dims = [coordinate, *(f"dim_{axis}" for axis in range(1, array.ndim))]
    return xr.DataArray(array, {coordinate: np.asarray(points)}, dims)


def _number(text: str) -> float:
    try:
        # Fortran writes 1.0D+03, and drops the letter from 1.0-100.
        return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))", "e", text.strip()))
    except ValueError:
        raise GaspError(f"{text[:40]!r} is not a number") from None


def _plain(value: Any) -> Value:
    if value is None:
        return math.nan
    if isinstance(value, str):
        return _number(value)
    if isinstance(value, dict):
        raise GaspError(f"`key` leads to a group, not a number; add one of: {', '.join(list(value)[:12])}")
    if type(value).__name__ == "Series":
        return value.to_xarray()
    if isinstance(value, int | float):
        return float(value)
    if hasattr(value, "filled"):
        value = value.astype(float).filled(math.nan)
    return value if hasattr(value, "coords") else _series(value)


def _descend(content: Any, key: str, file: str) -> Any:
    if isinstance(content, dict) and key in content:
        return content[key]
    head, _, rest = key.partition(".")
    if isinstance(content, list) and re.fullmatch(r"-?\d+", head):
        if not -len(content) <= int(head) < len(content):
            raise GaspError(f"a list in {file} has no item {head}")
        content = content[int(head)]
    elif isinstance(content, list):
        return [_descend(item, key, file) for item in content]
    else:
        content = content[_choose(head, content if isinstance(content, dict) else [], file, "key")]
    return _descend(content, rest, file) if rest else content


def _read_json(source: _Source) -> Value:
    reading, path = source.reading, source.path
    content = json.loads(path.read_bytes())
    has_keys = isinstance(content, dict) or reading.key is not None or reading.coordinate is not None
    value = _descend(content, reading.key or source.name, path.name) if has_keys else content
    if reading.coordinate is None:
        return _plain(value)
    key = str(reading.coordinate)
    return _series(value, key.rpartition(".")[2], _descend(content, key, path.name))


def _read_table(source: _Source) -> Value:
    from gasp.io.tables.numbers import numbers_in
    from gasp.io.tables.table import read_table

    reading, path = source.reading, source.path
    if reading.column is None and path.stat().st_size < 100:
        # A file that holds one number has no header to find.
        words = path.read_text(errors="replace").split()
        if len(words) == 1 and "," not in words[0]:
            return _number(words[0])
    table = read_table(path, reading.table)
    units = table.attrs.get("units", {})

    def column(wanted: str | int, key: str) -> str:
        if isinstance(wanted, int) and str(wanted) not in table:
            if not 1 <= wanted <= table.shape[1]:
                raise GaspError(f"`{key}` is {wanted}, but {path.name} has columns 1 to {table.shape[1]}")
            return table.columns[wanted - 1]
        return _choose(str(wanted), table.columns, path.name, key)

    unnamed = reading.column is None and table.shape[1] == 1
    name = column(1 if unnamed else source.name if reading.column is None else reading.column, "column")
    values = numbers_in(table[name])
    if reading.coordinate is None:
        series = _series(values).squeeze()
    else:
        along = column(reading.coordinate, "coordinate")
        series = _series(values, along, table[along])
        series[along].attrs = {"units": units[along]} if along in units else {}
    return series.assign_attrs({"units": units[name]} if name in units else {})


def _netcdf_variable(path: Path, name: str, or_only: bool = False) -> DataArray:
    from gasp.io.netcdf import open_dataset

    with open_dataset(path) as dataset:
        if or_only and name not in dataset and len(dataset.data_vars) == 1:
            name = str(next(iter(dataset.data_vars)))
        return dataset[_choose(name, dataset.variables, path.name, "variable")].load()


def _read_netcdf(source: _Source) -> Value:
    variable = source.reading.variable
    return _netcdf_variable(
        source.path, variable or source.name, or_only=variable is None and source.is_alone
    )


def _npy_array(path: Path) -> DataArray:
    import numpy as np

    return _series(np.load(path, allow_pickle=False))


def _read_pattern(source: _Source) -> Value:
    from gasp.io.text import read_bytes

    reading, path = source.reading, source.path
    text = read_bytes(path, _MAX_SEARCHED_BYTES, "Read it with a `python` function.").decode(errors="replace")
    found = [match.groups("") for match in re.finditer(reading.pattern or "", text, re.MULTILINE)]
    if not found:
        raise GaspError(f"nothing in {path.name} matches the pattern")
    if reading.reduce in ("first", "last"):
        return _number(found[0 if reading.reduce == "first" else -1][-1])
    values = [_number(groups[-1]) for groups in found]
    if reading.coordinate is None:
        return values[0] if len(values) == 1 else _series(values)
    return _series(values, str(reading.coordinate), [_number(groups[0]) for groups in found])


_user_function = cache(load_function)


def _read_with_python(source: _Source) -> Value:
    path = source.path if source.reading.file else source.record.folder
    try:
        value = _user_function(source.reading.python, source.study_folder)(path)
    except (Exception, SystemExit) as error:
        raise GaspError(f"{source.reading.python} raised {describe(error)}") from None
    return _plain(value)


def _read_returned(source: _Source) -> Value:
    returned, key = load_returned(source.record.folder), source.reading.key or source.reading.variable
    if key is None and source.is_alone and list(returned) == [UNNAMED]:
        key = UNNAMED
    value = returned[_choose(key or source.name, returned, "the simulator's result", "key")]
    if isinstance(value, Path):
        return _npy_array(value) if value.suffix == ".npy" else _netcdf_variable(value, "values")
    return _plain(value)


_READERS: dict[Format, Callable[[_Source], Value]] = {
    "json": _read_json,
    "table": _read_table,
    "netcdf": _read_netcdf,
    "npy": lambda source: _npy_array(source.path),
    "pattern": _read_pattern,
    "python": _read_with_python,
    "returned": _read_returned,
}


def _finish(value: Value, name: str, reading: Reading) -> Value:
    if not isinstance(value, float):
        from gasp.simulation.outputs.fields import shape_field

        return shape_field(value, name, reading)
    if math.isnan(value) and reading.fill is not None:
        return reading.fill
    if not math.isfinite(value):
        raise GaspError(f"not finite ({value})")
    return value
