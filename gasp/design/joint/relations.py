"""A `dependence` once it has been checked against the inputs, and its sample has been read."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from gasp.design.distributions import atom_index
from gasp.design.given import input_frame, match_inputs, outside
from gasp.design.inputs import Input, explain
from gasp.design.joint.settings import InputDependence
from gasp.errors import GaspError, suggestion
from gasp.io.notices import doubt
from gasp.io.patterns import locate
from gasp.io.tables.columns import Table
from gasp.io.tables.table import load_table
from gasp.phrases import listed

FEWEST_DRAWS = 10
_BOOKKEEPING = re.compile(
    r"(?i)\.?(chain|draw|iter(ation)?|step|walker|sample|index|id|run)|.*__|lp|deviance"
)
_DENSITY = re.compile(r"(?i)(ln|log)[_ ]?(p|prob|post|prior|lik|like)\w*")
_WEIGHTS = re.compile(r"(?i)\.?(log[_ ]?)?(weights?|wt)")


@dataclass(frozen=True, eq=False)
class Relations:
    """`sample` has a column for each input that it covers. `constants` are inputs that were held fixed."""

    correlations: list[tuple[str, str, float]] = field(default_factory=list)
    constraints: list[str] = field(default_factory=list)
    fractions: list[list[str]] = field(default_factory=list)
    sample: pd.DataFrame | None = None
    from_runs: bool = False
    constants: dict[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.correlations or self.constraints or self.fractions) or self.sample is not None

    def holding(self, values: Mapping[str, Any]) -> "Relations":
        """With these inputs fixed too."""
        correlations = [entry for entry in self.correlations if not values.keys() & entry[:2]]
        return replace(self, correlations=correlations, constants=self.constants | dict(values))

    def among_categories(self, categories: Mapping[str, Sequence[str]]) -> "Relations":
        """Without the draws that have any other category of these inputs."""
        sample = self.sample
        for name, labels in categories.items():
            if sample is not None and name in sample:
                sample = sample[sample[name].isin(labels)]
        return replace(self, sample=sample)

    def as_record(self) -> dict[str, Any]:
        return vars(self) | {"sample": None if self.sample is None else self.sample.to_dict("list")}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Relations":
        sample = None if record["sample"] is None else pd.DataFrame(record["sample"])
        return cls(**{**record, "sample": sample})


def relations_of(
    dependence: Any, specs: Mapping[str, Input], folder: Path = Path(), has_ranges: bool = True
) -> Relations:
    """From the section of a study file, or the same as a mapping. Unless `has_ranges`, no draw is cut."""
    if isinstance(dependence, Relations):
        return dependence
    settings, sample = _settings(dependence)
    if mistakes := [problem for _, problem in settings.mistakes(specs)]:
        raise GaspError("\n".join(mistakes))
    if sample is not None:
        sample = _draws(_as_table(sample, folder), specs, has_ranges)
    constants = {name: spec.value for name, spec in specs.items() if spec.kind == "fixed"}
    return Relations(
        settings.correlations,
        settings.constraints,
        settings.fractions,
        sample,
        bool(settings.from_runs),
        constants,
    )


def _settings(dependence: Any) -> tuple[InputDependence, Any]:
    if isinstance(dependence, InputDependence):
        return dependence, dependence.sample
    if not isinstance(dependence, Mapping | None):
        raise GaspError("`dependence` must be a mapping, such as {'correlations': [['a', 'b', 0.8]]}.")
    given = {key: value for key, value in (dependence or {}).items() if value is not None}
    sample = given.get("sample")  # which may be a DataFrame, where the study file has a name
    try:
        return InputDependence.model_validate(given | {"sample": None if sample is None else "given"}), sample
    except ValidationError as error:
        problems = (f"In `dependence`, {explain(detail, InputDependence)}" for detail in error.errors())
        raise GaspError("\n".join(problems)) from None


def _as_table(sample: Any, folder: Path) -> Table:
    if isinstance(sample, str | os.PathLike):
        return load_table(locate(folder, os.fspath(sample)))
    try:
        frame = pd.DataFrame(sample).rename(columns=str).reset_index(drop=True)
    except (TypeError, ValueError):
        raise GaspError(
            "`sample` must be a DataFrame or the name of a file, with a column an input."
        ) from None
    if frame.columns.has_duplicates:
        raise GaspError(f"The sample has two columns named {frame.columns[frame.columns.duplicated()][0]!r}.")
    return Table(Path("The sample"), frame, list(range(len(frame))))


def _draws(table: Table, specs: Mapping[str, Input], has_ranges: bool) -> pd.DataFrame:
    columns = _sampled_columns(table, specs)
    draws = input_frame(table, columns, specs)
    if has_ranges and len(draws):
        draws = _within_ranges(draws, specs, table.path.name)
    if (distinct := len(draws.drop_duplicates())) < FEWEST_DRAWS and (
        len(draws) < FEWEST_DRAWS or any(specs[name].kind == "continuous" for name in columns)
    ):
        raise GaspError(
            f"{table.path} has {distinct} different draws of {listed(columns)}, which is too few to show how "
            f"they vary. Give at least {FEWEST_DRAWS}, and a thousand if you can."
        )
    for name in draws.columns[draws.nunique() < 2]:
        raise GaspError(f"{table.path} has only one value of {name!r}. Remove that column, or fix the input.")
    return draws


def _sampled_columns(table: Table, specs: Mapping[str, Input]) -> dict[str, str]:
    """A sample need not cover every input, so a misnamed column must not pass for one that is left out."""
    matched = match_inputs(specs, table, optional=set(specs))
    columns = {name: column for name, column in matched.items() if specs[name].kind != "fixed"}
    absent = [name for name, spec in specs.items() if name not in columns and spec.kind != "fixed"]
    spare = [
        column
        for column in table.frame
        if column not in matched.values()
        and not (_BOOKKEEPING.fullmatch(column) or _DENSITY.fullmatch(column))
    ]
    for column in filter(_WEIGHTS.fullmatch, spare):
        raise GaspError(
            f"{table.path} has the column {column!r}, but every draw counts the same. Resample the draws by "
            "their weights, or remove that column."
        )
    misnamed = [name for name in absent if suggestion(name, spare)]
    if absent and (misnamed or not columns or (spare and len(columns) == 1)):
        raise GaspError(
            f"{table.path} has no column for the input {listed(map(repr, misnamed or absent))}."
            f"{suggestion((misnamed or absent)[0], spare)} Its columns are: {listed(table.frame, 40)}. Name "
            "them as the inputs are named, and remove any that is no input."
        )
    if absent and spare:
        doubt(
            f"{table.path.name} has no column for {listed(absent)}, taken to be independent of the rest, and "
            f"these columns are not inputs: {listed(spare)}. Rename any that is meant to be one."
        )
    return columns


def _within_ranges(draws: pd.DataFrame, specs: Mapping[str, Input], source: str) -> pd.DataFrame:
    """Like any distribution, a sample is cut to the inputs' ranges."""
    numeric = [str(name) for name in draws if not specs[str(name)].categories]
    beyond = pd.DataFrame(
        {name: outside(draws[name].to_numpy(), specs[name]) for name in numeric}, draws.index
    )
    lost = beyond.any(axis=1).to_numpy()
    if lost.mean() > 0.01:
        where = "; ".join(
            "{!r} goes from {:.4g} to {:.4g}, and its range from {:.4g} to {:.4g}".format(
                name, draws[name].min(), draws[name].max(), *specs[name].bounds()
            )
            for name in numeric
            if beyond[name].any()
        )
        problem = f"{source} has {lost.mean():.0%} of its draws outside the inputs' ranges: {where}."
        if lost.mean() > 0.5:
            raise GaspError(f"{problem} Check the sample's units, or widen the ranges and add runs there.")
        doubt(f"{problem} Those draws are left out. To keep them, widen the ranges and add runs there.")
    draws = draws[~lost].reset_index(drop=True)
    for name in numeric:
        spec, values = specs[name], np.clip(draws[name].to_numpy(float), *specs[name].bounds())
        if spec.kind == "discrete" or spec.integer:
            nearest = np.rint(values) if spec.integer else spec.atoms()[0][atom_index(spec, values)]
            if not np.allclose(values, nearest, rtol=1e-4, atol=1e-12):
                raise GaspError(
                    f"{source} has values of {name!r} that lie between the input's levels. Round them, or "
                    "give the input a plain range."
                )
            values = nearest
        draws[name] = values
    return draws
