"""How one output is read from a finished run, as written in a study file."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gasp.io.section import Section
from gasp.io.tables.options import TableOptions
from gasp.simulation.settings import check_function

Format = Literal["json", "table", "netcdf", "npy", "pattern", "python", "returned"]

_BY_SUFFIX: dict[str, Format] = {
    "json": "json",
    "npy": "npy",
    "nc": "netcdf",
    "nc4": "netcdf",
    "cdf": "netcdf",
}
_KEYS_OF: dict[Format, set[str]] = {
    "python": {"python", "file"},
    "pattern": {"pattern", "file", "coordinate"},
    "returned": {"key", "variable"},
    "json": {"file", "key", "coordinate"},
    "netcdf": {"file", "variable"},
    "npy": {"file"},
    "table": {"file", "column", "coordinate", "table"},
}


class Axis(Section):
    """Evenly spaced points."""

    start: float = Field(description="The first point.")
    stop: float = Field(description="The last point.")
    count: int = Field(ge=2, le=10_000_000, description="The number of points.")
    log: bool = Field(False, description="Space the points, and interpolate, in the logarithm.")

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.start == self.stop:
            raise ValueError("`start` and `stop` must differ.")
        if self.log and min(self.start, self.stop) <= 0:
            raise ValueError("With `log`, `start` and `stop` must be above zero.")
        return self


class Reading(Section):
    file: str | None = Field(
        None,
        description="A file in the run's folder; `*` and `{name}` may stand in its name. The format follows "
        "from the keys below, or else from the ending.",
    )
    key: str | None = Field(
        None,
        description="The key in a JSON file (`a.b.0` goes down levels) or in what a Python simulator "
        "returns. By default, the output's name.",
    )
    variable: str | None = Field(None, description="The netCDF variable. By default, the output's name.")
    column: str | int | None = Field(
        None, description="A table's column, by name or by position from 1. By default, the output's name."
    )
    coordinate: str | int | None = Field(
        None,
        description="The column or JSON key that holds the series' coordinate; with `pattern`, the name of "
        "the coordinate in its first group.",
    )
    table: TableOptions | None = Field(None, description="How to read a table that is ambiguous.")
    pattern: str | None = Field(
        None,
        description="A regular expression whose last group is the number, searched in `file` or else in "
        "standard output. Several matches make a series.",
    )
    python: str | None = Field(
        None,
        description="`file.py:function`: takes the path of `file`, or else of the run's folder, and "
        "returns a number, an array or a DataArray.",
    )
    dims: list[str] | None = Field(None, description="Names for the array's dimensions, in order.")
    coordinate_units: dict[str, str] = Field({}, description="Units of the coordinates, by dimension.")
    fill: float | None = Field(
        None, description="The number that stands in for missing cells, as in dry land."
    )
    grid: dict[str, Axis | list[float]] = Field(
        {}, description="Points to interpolate each run to, by dimension: a list, or evenly spaced."
    )
    reduce: Literal["first", "last", "min", "max", "mean", "sum"] | None = Field(
        None, description="Turn a series or a field into one number."
    )
    units: str | None = Field(None, description="Units, in place of any that the file gives.")
    description: str | None = Field(None, description="A longer name for figures.")

    _check_python = field_validator("python")(check_function)

    @property
    def format(self) -> Format:
        if self.python:
            return "python"
        if self.pattern:
            return "pattern"
        if self.file is None:
            return "returned"
        if self.key is not None:
            return "json"
        if self.variable is not None:
            return "netcdf"
        if self.column is not None:
            return "table"
        return _BY_SUFFIX.get(self.file.rpartition(".")[2].lower(), "table")

    @field_validator("file")
    @classmethod
    def _check_file(cls, file: str | None) -> str | None:
        if file is not None and (not file or file.startswith(("/", "{study}")) or ".." in file.split("/")):
            raise ValueError(
                "Each run has its own folder, and a file elsewhere would be shared by all runs. "
                "Let the simulator write into its working folder, and give the name there."
            )
        return file

    @field_validator("pattern")
    @classmethod
    def _check_pattern(cls, pattern: str | None) -> str | None:
        try:
            if pattern is not None and not re.compile(pattern).groups:
                raise ValueError(r"Put brackets around the number, as in 'peak = (\S+)'.")
        except re.error as error:
            raise ValueError(f"This is not a regular expression: {error}.") from None
        return pattern

    @field_validator("grid")
    @classmethod
    def _check_grid(cls, grid: dict[str, Axis | list[float]]) -> dict[str, Axis | list[float]]:
        for name, points in grid.items():
            if isinstance(points, list) and (not points or len(set(points)) < len(points)):
                raise ValueError(f"Give {name!r} at least one point, and each point once.")
        return grid

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = {key for key in set().union(*_KEYS_OF.values()) if getattr(self, key) is not None}
        if stray := sorted(given - _KEYS_OF[self.format]):
            others = sorted(given - set(stray))
            remedy = f"does not go with `{'` and `'.join(others)}`" if others else "needs a `file` to read"
            raise ValueError(f"`{stray[0]}` {remedy}.")
        if self.pattern and (groups := re.compile(self.pattern).groups) != 1 + (self.coordinate is not None):
            raise ValueError(
                f"The pattern has {groups} bracketed groups. It needs one for the number, after one for the "
                "`coordinate` if that is given. Write other groups as (?:...)."
            )
        return self
