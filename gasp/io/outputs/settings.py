"""What is done to an output once it has been found, as written in a study file. Loads nothing heavy."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, StringConstraints, field_validator, model_validator

from gasp.io.section import Section
from gasp.io.tables.options import Names

DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[ T](\d\d):(\d\d)(?::(\d\d))?)?")


def _check_point(given: Any) -> Any:
    if isinstance(given, date):
        return given.isoformat()
    if isinstance(given, str) and DATE.fullmatch(given):
        return given
    try:
        return float("" if isinstance(given, bool) else given)
    except (TypeError, ValueError):
        raise ValueError("This takes a number, or a date such as 2030-01-31.") from None


Point = Annotated[
    float | Annotated[str, StringConstraints(pattern=f"^{DATE.pattern}$")], BeforeValidator(_check_point)
]


class Axis(Section):
    """Evenly spaced points."""

    start: Point = Field(description="The first point.")
    stop: Point = Field(description="The last point.")
    count: int = Field(ge=2, le=10_000_000, description="The number of points.")
    log: bool = Field(False, description="Space the points, and interpolate, in the logarithm.")

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.start == self.stop:
            raise ValueError("`start` and `stop` must differ.")
        if self.log and any(isinstance(end, str) or end <= 0 for end in (self.start, self.stop)):
            raise ValueError("With `log`, `start` and `stop` must be above zero.")
        return self


Reduction = Literal["first", "last", "min", "max", "mean", "sum"]


class Shaping(Section):
    """The keys of an output that hold for a simulator's runs and for existing ones alike."""

    key: str | None = Field(
        None,
        description="The key in a JSON file (`a.b.0` goes down levels) or in what a Python simulator "
        "returns. By default, the output's name.",
    )
    variable: str | None = Field(
        None,
        description="The array in a netCDF, HDF5, Zarr, .npz, MATLAB or R file, such as `group/depth`. By "
        "default, the output's name.",
    )
    column: str | int | None = Field(
        None, description="A table's column, by name or by position from 1. By default, the output's name."
    )
    coordinate: str | int | None = Field(
        None,
        description="The column, array or JSON key that holds the series' coordinate; with `pattern`, the "
        "name of the coordinate in its first group.",
    )
    status: str | None = Field(
        None, description="The column, variable or key in the run's file that says whether it succeeded."
    )
    success: Names | None = Field(None, description="The values of `status` that mean success.")
    mask: str | None = Field(None, description="A variable that is 0 or missing in cells to leave out.")
    missing: Names | None = Field(
        None, description="Values that mean 'no result', such as -1. `NA` says that every number is real."
    )
    dims: list[str] | None = Field(None, description="Names for the array's dimensions, in order.")
    coordinate_units: dict[str, str] = Field({}, description="Units of the coordinates, by dimension.")
    fill: float | None = Field(
        None, description="The number that stands in for missing cells, as in dry land."
    )
    grid: dict[str, Axis | list[Point]] = Field(
        {}, description="Points to interpolate each run to, by dimension: a list, or evenly spaced."
    )
    reduce: Reduction | None = Field(
        None, description="Turn a series or a field into one number. A mean weights the cells by their size."
    )
    units: str | None = Field(None, description="Units, in place of any that the file gives.")
    description: str | None = Field(None, description="A longer name for figures.")

    _weights: str | None = PrivateAttr(None)

    @property
    def weights(self) -> str | None:
        """The output's entry in `analysis.cell_weights`."""
        return self._weights

    def weighted_by(self, weights: str | None) -> Self:
        copy = self.model_copy()
        copy._weights = weights
        return copy

    @property
    def stored_name(self) -> str | int | None:
        """What the file calls the output, if the study says."""
        return next((name for name in (self.key, self.variable, self.column) if name is not None), None)

    @property
    def labels(self) -> dict[str, str]:
        return {key: text for key, text in [("units", self.units), ("long_name", self.description)] if text}

    @field_validator("grid")
    @classmethod
    def _check_grid(cls, grid: dict[str, Any]) -> dict[str, Any]:
        for name, points in grid.items():
            if isinstance(points, list) and (not points or len(set(points)) < len(points)):
                raise ValueError(f"Give {name!r} at least one point, and each point once.")
        return grid
