"""Turning users' tables of inputs into numbers, the same way when fitting and predicting."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.core.arrays import Array, Index
from gasp.emulator.data.labels import with_pandas_labels
from gasp.errors import GaspError, suggestion


@dataclass(frozen=True)
class Points:
    """Rows of input values, with categories as whole-number codes, and the user's trend basis if any."""

    values: Array
    basis: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Index) -> "Points":
        return Points(self.values[rows], None if self.basis is None else self.basis[rows])


@dataclass(frozen=True)
class Coding:
    names: tuple[str, ...]
    categories: dict[str, tuple[str, ...]]
    named: bool  # by the user, so that later tables are matched by name
    numbers: tuple[int, ...] = ()  # the labels of a table whose columns were numbered
    terms: tuple[str, ...] = ()  # the columns of the user's trend basis, if they had labels

    @classmethod
    def of(cls, x: Any) -> "Coding":
        if _is_plain_matrix(x):
            return cls(tuple(f"x{m + 1}" for m in range(x.shape[1])), {}, False)
        table = _as_table(x)
        named = not all(isinstance(column, int | np.integer) for column in table.columns)
        names = tuple(str(column) if named else f"x{m + 1}" for m, column in enumerate(table.columns))
        if not names:
            raise GaspError("x has no columns. Give one column for each input.")
        if len(set(names)) < len(names):
            raise GaspError(f"x has two columns named {max(names, key=names.count)!r}. Rename one.")
        categories = {
            name: tuple(sorted(set(column.dropna().astype(str))))
            for name, (_, column) in zip(names, table.items(), strict=True)
            if _is_category(name, column)
        }
        numbers = () if named or not isinstance(x, pd.DataFrame) else tuple(map(int, table.columns))
        return cls(names, categories, named, numbers)

    def position(self, name: str, option: str) -> int:
        if name not in self.names:
            hint = suggestion(name, self.names) or f" The inputs are {', '.join(self.names)}."
            raise GaspError(f"`{option}` names {name!r}, which is not an input.{hint}")
        return self.names.index(name)

    def per_input(self, given: Any, option: str, default: Any = None) -> list[Any]:
        """Spread one value, a list or a mapping by name over the inputs."""
        if isinstance(given, dict):
            for name in given:
                self.position(name, option)
            return [given.get(name, default) for name in self.names]
        if isinstance(given, list):
            if len(given) != len(self.names):
                raise GaspError(
                    f"`{option}` has {len(given)} entries; give one for each of {', '.join(self.names)}."
                )
            return given
        return [default if given is None else given] * len(self.names)

    def encode(self, x: Any) -> Array:
        plain: Any = None if self.categories else self._in_plain_order(x)
        if _is_plain_matrix(plain) and plain.shape[1] == len(self.names) and np.isfinite(plain).all():
            return plain.astype(float)
        table = _as_table(x, len(self.names))
        labels = [str(column) for column in table.columns]
        positional = all(isinstance(column, int | np.integer) for column in table.columns)
        if not positional and (self.named or set(self.names) <= set(labels)):
            for name in self.names:
                if labels.count(name) != 1:
                    problem = "two columns named" if name in labels else "no column"
                    hint = suggestion(name, set(labels) - set(self.names))
                    raise GaspError(
                        f"The table of inputs has {problem} {name!r}.{hint} "
                        f"The emulator needs {', '.join(self.names)}."
                    )
            table = table.iloc[:, [labels.index(name) for name in self.names]]
        elif isinstance(x, pd.DataFrame) and positional and sorted(table.columns) == sorted(self.numbers):
            table = table if table.columns.has_duplicates else table[list(self.numbers)]
        elif len(labels) != len(self.names):
            raise GaspError(
                f"x has {len(labels)} columns but the emulator has {len(self.names)} inputs. "
                "Give one row a run and one column an input."
            )
        values = np.empty(table.shape)
        for m, (name, (_, column)) in enumerate(zip(self.names, table.items(), strict=True)):
            values[:, m] = self.encode_column(name, column)
        return values

    def _in_plain_order(self, x: Any) -> Any:
        """As an array, if `x` is one of the usual forms and there is no doubt which number is which input."""
        if type(x) is pd.DataFrame and x.columns.tolist() == list(self.names):
            return x.to_numpy()
        if type(x) is dict and x.keys() == set(self.names):
            x = [x[name] for name in self.names]
        if type(x) is list and all(isinstance(value, float | int) for value in x):
            x = np.array(x)
        if type(x) is np.ndarray and x.ndim == 1:
            return x[:, None] if len(self.names) == 1 else x[None]
        return x

    def encode_column(self, name: str, given: Any) -> Array:
        column = pd.Series(given)
        if name in self.categories:
            labels = self.categories[name]
            numbers, wanted = _category_codes(column, labels), f"one of {', '.join(labels)}"
        else:
            numbers, wanted = pd.to_numeric(column, errors="coerce"), "a finite number"
        values = numbers.to_numpy(float, na_value=np.nan)
        if not np.isfinite(values).all():
            row = int(np.flatnonzero(~np.isfinite(values))[0])
            raise GaspError(
                f"Input {name!r} is {column.iloc[row]} in row {row} (counting from 0), but must be {wanted}. "
                "Correct that row or leave it out."
            )
        return values

    def decode(self, values: Array) -> pd.DataFrame:
        table = pd.DataFrame(values, columns=list(self.names))
        for name, labels in self.categories.items():
            table[name] = np.array(labels, object)[table[name].to_numpy(int)]
        return table


def _category_codes(column: pd.Series, labels: tuple[str, ...]) -> pd.Series:
    """The position of each entry among the labels, or NaN if it is none of them."""
    codes = column.astype(str).map({label: float(code) for code, label in enumerate(labels)})
    if column.dtype.kind in "iuf" and codes.isna().any():
        # In an array, or in one row of a table, the category 20 arrives as 20.0.
        values = pd.to_numeric(pd.Series(labels), errors="coerce").astype(float)
        unambiguous = values.dropna().drop_duplicates(keep=False)
        codes = codes.fillna(column.astype(float).map({one: code for code, one in unambiguous.items()}))
    return codes


def _is_plain_matrix(x: Any) -> bool:
    """These skip pandas, which would take as long as a small fit."""
    return type(x) is np.ndarray and x.ndim == 2 and x.size > 0 and x.dtype.kind in "iuf"


def _as_table(x: Any, inputs: int = 1) -> pd.DataFrame:
    x = with_pandas_labels(x)
    if isinstance(x, xr.DataArray) and x.ndim == 1 and x.dims[0] in x.indexes and inputs > 1:
        x = x.to_series()
    if isinstance(x, pd.DataFrame):
        return x
    if isinstance(x, pd.Series):
        return x.to_frame() if inputs == 1 else x.to_frame().T.infer_objects()
    if isinstance(x, xr.Dataset):
        return x.to_dataframe()[list(x.data_vars)]
    try:
        if isinstance(x, Mapping):
            x = {key: one.to_series() if getattr(one, "indexes", None) else one for key, one in x.items()}
            return pd.DataFrame(x, index=[0] if all(np.ndim(value) == 0 for value in x.values()) else None)
        if isinstance(x, xr.DataArray) and x.ndim == 2:
            return pd.DataFrame((x.T if x.dims[1] == "run" or x.dims[0] == "input" else x).to_pandas())
        array = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x)
    except ValueError as error:
        raise GaspError("x is ragged. Give a table with one row a run and one column an input.") from error
    if array.ndim == 1 or (array.ndim == 0 and inputs == 1):
        array = array.reshape((-1, 1) if inputs == 1 else (1, -1))
    if array.ndim != 2:
        raise GaspError(
            f"x has shape {array.shape}. Give a table with one row a run and one column an input."
        )
    return (
        pd.DataFrame(array, copy=False).infer_objects()
        if array.dtype == object
        else pd.DataFrame(array, copy=False)
    )


def _is_category(name: str, column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "cmM":
        raise GaspError(f"Input {name!r} holds {column.dtype} values. Convert it to plain numbers.")
    if pd.api.types.is_numeric_dtype(column):
        return False
    # A column of numbers with a stray word in it is a mistake to point out, not a set of labels.
    return bool(pd.to_numeric(column.dropna(), errors="coerce").notna().mean() <= 0.5)
