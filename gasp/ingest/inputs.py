"""The inputs of existing runs: as the study file describes them, and from the data where it does not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.design.given import input_values, outside
from gasp.design.inputs import Input, parse_inputs
from gasp.errors import GaspError
from gasp.io.notices import notice
from gasp.io.tables.columns import Table
from gasp.io.tables.numbers import numbers_in
from gasp.phrases import listed

MAX_GUESSED_LEVELS = 20


def describe(name: str, table: Table, column: str, given: Mapping[str, Any]) -> tuple[Input, bool]:
    """An input's description, and whether its range or its values came from the data."""
    spec = {**table.attrs(column), **given}
    shape = set(spec) - {"units", "description"}
    complete = shape & {"range", "value", "categories", "sd", "log_sd", "parameters"}
    if complete or isinstance(spec.get("levels"), list):
        described = parse_inputs({name: spec})[name]
        if described.kind != "category" and not isinstance(described.value, str):
            _compare(name, described, input_values(table, column, None))
        return described, False
    if not shape and (labels := _labels(table, column)):
        return parse_inputs({name: spec | {"categories": labels}})[name], True
    values = input_values(table, column, None)
    distinct = np.unique(values)
    is_few = len(distinct) <= min(MAX_GUESSED_LEVELS, max(2, len(values) / 3))
    if not shape and is_few and not (distinct % 1).any():
        return parse_inputs({name: spec | {"levels": [int(level) for level in distinct]}})[name], True
    low, middle, high = np.quantile(values, [0, 0.5, 1]).tolist()
    if not shape and low > 0 and high > 50 * low and middle < 0.15 * high:
        notice(
            f"The input {name!r} is taken as uniform, but its runs are spread evenly in the logarithm. "
            "If it is meant to be, give it `distribution: loguniform` under `inputs` in the study file."
        )
    return parse_inputs({name: spec | {"range": [low, high]}})[name], True


def _labels(table: Table, column: str) -> list[str] | None:
    """The categories in a column of text. Numbers with a stray word among them are a mistake instead."""
    cells = table.frame[column].dropna()
    if cells.dtype.kind in "if":
        return None
    words = cells[np.isnan(numbers_in(cells))]
    if len(words) < len(cells) / 2 and (
        words.value_counts().min() < 2 or cells.nunique() > MAX_GUESSED_LEVELS
    ):
        return None
    labels = sorted(cells.unique())
    folded = pd.Series(labels).str.normalize("NFKC").str.casefold().str.rstrip(".")
    if alike := [label for label, twin in zip(labels, folded.duplicated(keep=False), strict=True) if twin]:
        raise GaspError(
            f"{table.path}: the input {column!r} has values that nearly agree: {listed(alike)}. "
            "Spell them alike, or list the `categories` under `inputs` in the study file."
        )
    return labels


def _compare(name: str, spec: Input, values: NDArray[Any]) -> None:
    """Say so when the runs and the distribution that the study file gives them do not go together."""
    span = f"{values.min():g} to {values.max():g}"
    beyond = outside(values, spec)
    if spec.kind == "fixed":
        if beyond.any():
            raise GaspError(
                f"The study file fixes the input {name!r} at {spec.value}, but its runs go from {span}. "
                "Remove `value`, or leave the column out with `ignore`."
            )
        return
    covered = float(np.diff(spec.cdf([np.nextafter(float(values.min()), -np.inf), values.max()]))[0])
    if beyond.all() or covered < 0.01:
        raise GaspError(
            f"The runs have the input {name!r} from {span}, outside the distribution that the study file "
            "gives it. Check its units."
        )
    if beyond.any():
        notice(
            f"{beyond.sum()} runs lie outside the range of {name!r}. They inform the emulator all the same."
        )
    # A random design of n runs leaves out about 2/n of the distribution.
    if covered < 1 - max(0.1, 7 / len(values)):
        notice(
            f"The runs have {name!r} from {span}, which is only {covered:.0%} of its distribution. "
            "The results extrapolate over the rest."
        )
