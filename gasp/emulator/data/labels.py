"""The labels of users' tables and arrays: where two things both have them, position never decides."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.errors import GaspError
from gasp.io.outputs.grids import OffGrid, on_grid
from gasp.io.patterns import run_key, run_number
from gasp.io.tables.header import ID_NAME


def with_pandas_labels(given: Any) -> Any:
    """A table of Polars, Arrow, Astropy or NumPy records as a DataFrame; anything else as it is."""
    if isinstance(given, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset):
        return given
    if isinstance(given, list | tuple) and given and all(map(_is_labelled_row, given)):
        return pd.DataFrame([row._asdict() if hasattr(row, "_fields") else dict(row) for row in given])
    if hasattr(type(given), "collect_schema") and hasattr(type(given), "collect"):  # Polars' lazy tables
        given = given.collect()
    names = getattr(getattr(given, "dtype", None), "names", None)
    for attribute in ("column_names", "columns"):
        names = getattr(given, attribute, None) if names is None else names
    if names is None:
        return given
    columns = {name: np.atleast_1d(np.asanyarray(given[name])) for name in names}
    return pd.DataFrame(columns, index=getattr(given, "index", None) if hasattr(given, "loc") else None)


def _is_labelled_row(row: Any) -> bool:
    if isinstance(row, pd.Series):
        return all(isinstance(label, str) for label in row.index)
    return isinstance(row, Mapping) or hasattr(row, "_fields")


def _row_labels(given: Any) -> tuple[pd.Index | None, dict[Any, pd.Index]]:
    """The rows' own labels, and whatever else is given for each row by name."""
    given = with_pandas_labels(given)
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        series = {name: one for name, one in given.items() if isinstance(one, pd.Series | xr.DataArray)}
        if not series:
            return None, {}
        given = pd.DataFrame(
            {name: one.to_series() if hasattr(one, "coords") else one for name, one in series.items()}
        )
    if isinstance(given, xr.Dataset):
        others = {name: pd.Index(one.values) for name, one in given.data_vars.items() if one.ndim == 1}
        index, named = _row_labels(next(iter(given.data_vars.values()), None))
        return index, others | named
    if isinstance(given, xr.DataArray) and given.ndim:
        dim = "run" if "run" in given.dims else given.dims[0]
        named = {name: pd.Index(one.values) for name, one in given.coords.items() if one.dims == (dim,)}
        ids = (labels.rename(name) for name, labels in named.items() if ID_NAME.fullmatch(str(name)))
        return given.indexes[dim] if dim in given.indexes else next(ids, None), named
    if isinstance(given, pd.DataFrame | pd.Series):
        columns = given.items() if given.ndim == 2 else ()
        named = {name: pd.Index(one) for name, one in columns if ID_NAME.fullmatch(str(name))}
        return given.index, named | ({given.index.name: given.index} if given.index.name else {})
    return None, {}


def check_same_rows(x: Any, other: Any, name: str) -> list[str]:
    """Refuse rows whose labels say that they belong together otherwise. Returns any warning."""
    (own, own_named), (theirs, their_named) = _row_labels(x), _row_labels(other)
    if shared := [key for key in own_named if key in their_named and ID_NAME.fullmatch(str(key))]:
        own, theirs = own_named[shared[0]].rename(shared[0]), their_named[shared[0]].rename(shared[0])
    if own is None or theirs is None:
        own, theirs = _same_names([own, *own_named.values()], [theirs, *their_named.values()])
    if own is None or theirs is None or len(own) != len(theirs) or own.equals(theirs):
        return []
    ours, others = _keys(own), _keys(theirs)
    if ours == others:
        return []
    remedy = f"Align them, as {name}.loc[x.index], or give plain arrays if the order is right as it stands."
    if sorted(ours) == sorted(others):
        raise GaspError(f"x and {name} have the same row labels in different orders. {remedy}")
    row = next(at for at, pair in enumerate(zip(ours, others, strict=True)) if pair[0] != pair[1])
    difference = f"row {row} is {own[row]} in x and {theirs[row]} in {name}"
    # pandas counts the rows of any table that it makes, which need not mean anything.
    if not any(side.name is None and side.equals(pd.RangeIndex(len(side))) for side in (own, theirs)):
        raise GaspError(f"x and {name} have different row labels: {difference}. {remedy}")
    if own.is_unique and theirs.is_unique and set(ours) & set(others):
        return [f"The rows of x and {name} are paired in the order they stand, though {difference}."]
    return []


def _same_names(own: list[pd.Index | None], theirs: list[pd.Index | None]) -> tuple[Any, Any]:
    """Words that name each run on both sides, whatever they are called there."""
    for ours, others in product(own, theirs):
        if ours is None or others is None or ours.dtype.kind != "O" or not ours.is_unique:
            continue
        if set(ours) == set(others):
            return ours, others
    return None, None


def _keys(labels: pd.Index) -> list[str]:
    """The same for 7 and "run_007", and for runs that are counted from 0 and from 1."""
    keys = list(map(run_key, labels))
    numbers = [int(number) for key in keys if (number := run_number(key)) and "." not in key]
    if len(set(numbers)) < len(keys):
        return keys
    first = 1 if (min(numbers), max(numbers)) == (1, len(numbers)) else 0
    return [str(number - first) for number in numbers]


def in_column_order(given: Any, columns: Any, name: str) -> Any:
    """A table with the `columns` in their order, if both have names."""
    table = with_pandas_labels(given)
    if (
        not isinstance(table, pd.DataFrame)
        or not len(columns)
        or list(map(str, table)) == list(map(str, columns))
    ):
        return table
    if sorted(map(str, table)) == sorted(map(str, columns)):
        return table.rename(columns=str)[list(map(str, columns))]
    if table.columns.dtype.kind != "i" and not all(str(column).isdigit() for column in columns):
        raise GaspError(f"`{name}` must have the columns {', '.join(map(str, columns))}.")
    return table


def by_their_labels(options: Mapping[str, Any], y: xr.DataArray) -> dict[str, Any]:
    """Options with a Series over the inputs as a mapping, and a table of `noise` in the outputs' order."""
    plain = dict(options)
    for key, given in options.items():
        given = given.to_pandas() if isinstance(given, xr.DataArray) and 0 < given.ndim <= 2 else given
        if key == "noise":
            plain[key] = in_column_order(given, y.indexes.get(y.dims[-1], ()), key)
            plain[key] = plain[key].to_numpy() if isinstance(plain[key], pd.DataFrame) else plain[key]
        elif isinstance(given, pd.Series) and all(isinstance(label, str) for label in given.index):
            plain[key] = given.to_dict()
    return plain


def on_cells(given: xr.DataArray, cells: xr.DataArray, leading: int, name: str) -> xr.DataArray:
    """`given` with its last dimensions, and the cells along them, in the order of `cells`."""
    own = [dim for dim in given.dims[leading:] if dim not in cells.dims]
    wanted = [dim for dim in cells.dims if dim not in given.dims]
    if len(own) == len(wanted):
        given = given.rename(dict(zip(own, wanted, strict=True)))
    for dim, labels in cells.indexes.items():
        found = given.indexes.get(dim)
        if found is not None and len(found) > len(labels) and found.is_unique and labels.isin(found).all():
            given = given.sel({dim: labels})
    try:
        return on_grid(given, cells, leading)
    except OffGrid as difference:
        raise GaspError(
            f"{name} does not fit the training runs: it has {difference}. Put both on one grid."
        ) from None
