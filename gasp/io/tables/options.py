"""The options that settle how an ambiguous table is read. Loads nothing heavy."""

import codecs
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, field_validator

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_FLAGS = {
    "output_file": "--data",
    "test_table": "--test",
    "test_output_file": "--test-data",
    "fields": "--field",
}


def _as_list(given: Any) -> Any:
    items = given if isinstance(given, list | tuple) else [given]
    return [str(item) if isinstance(item, int | float) else item for item in items]


# One name or several. Names may look like numbers, as years do.
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


def option(key: str) -> str:
    """An option as messages name it: its key in a study file, and its flag."""
    return f"`{key}` ({_FLAGS.get(key, '--' + key.replace('_', '-'))})"


class TableOptions(BaseModel):
    """How to read a table. Whatever is left out is detected."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    separator: str | None = Field(
        default=None,
        description="What divides the columns: comma, semicolon, tab, space or any one character.",
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark: point or comma.")
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1251 or shift_jis.")
    sheet: str | int | None = Field(
        default=None, description="The sheet of a workbook, by name or counting from 1."
    )
    header: int | None = Field(
        default=None,
        ge=0,
        description="The line that holds the column names, counting from 1; 0 if there is none.",
    )
    names: Names | None = Field(default=None, description="Column names, for a table that has no header.")
    missing: Names | None = Field(
        default=None, description="Further values that mean 'no result', such as -9999."
    )

    _file: Literal["", "test_", "output_"] = PrivateAttr("")

    def of_file(self, file: Literal["", "test_", "output_"], sheet: str | int | None) -> Self:
        """For another file of a study. A country's habits hold for all; a layout, not for the outputs'."""
        layout = dict.fromkeys(["separator", "header", "names"] if file == "output_" else [])
        copy = self.model_copy(update={**layout, "sheet": sheet})
        copy._file = file
        return copy

    @property
    def sheet_option(self) -> str:
        return option(f"{self._file}sheet")

    def or_set(self, *keys: str) -> str:
        """The end of a remedy that names options of layout, if they reach this file."""
        return "" if self._file == "output_" else ", or set " + " or ".join(map(option, keys))

    @field_validator("separator")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        separator = given and _SEPARATORS.get(given.lower(), given)
        if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
            raise ValueError("the separator is comma, semicolon, tab, space or one character")
        return separator

    @field_validator("decimal", mode="before")
    @classmethod
    def _mark(cls, given: Any) -> Any:
        return {"point": ".", "dot": ".", "comma": ","}.get(given, given) if isinstance(given, str) else given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        try:
            return given and "".encode(given).decode(given) + codecs.lookup(given).name
        except LookupError:
            raise ValueError(f"{given!r} is not a text encoding; try utf-8, cp1252 or shift_jis") from None
