"""How one output is read from a finished run, as written in a study file."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gasp.io.outputs.settings import Shaping
from gasp.io.tables.options import TableOptions
from gasp.simulation.settings import check_function

Format = Literal["file", "pattern", "python", "returned"]

_KEYS_OF: dict[Format, set[str]] = {
    "python": {"python", "file"},
    "pattern": {"pattern", "file", "coordinate"},
    "returned": {"key", "variable", "coordinate", "mask", "status", "success"},
    "file": {"file", "key", "variable", "column", "coordinate", "table", "mask", "status", "success"},
}


class Reading(Shaping):
    file: str | None = Field(
        None,
        description="A file in the run's folder; `*` and `{name}` may stand in its name. The format follows "
        "from its content.",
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

    _check_python = field_validator("python")(check_function)

    @property
    def format(self) -> Format:
        if self.python:
            return "python"
        if self.pattern:
            return "pattern"
        return "returned" if self.file is None else "file"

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

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = {key for key in set().union(*_KEYS_OF.values()) if getattr(self, key) is not None}
        if stray := sorted(given - _KEYS_OF[self.format]):
            others = sorted(given - set(stray))
            remedy = f"does not go with `{'` and `'.join(others)}`" if others else "needs a `file` to read"
            raise ValueError(f"`{stray[0]}` {remedy}.")
        if self.file and len(names := sorted(given & {"key", "variable", "column"})) > 1:
            raise ValueError(f"`{names[0]}` does not go with `{names[1]}`.")
        if self.pattern and (groups := re.compile(self.pattern).groups) != 1 + (self.coordinate is not None):
            raise ValueError(
                f"The pattern has {groups} bracketed groups. It needs one for the number, after one for the "
                "`coordinate` if that is given. Write other groups as (?:...)."
            )
        return self
