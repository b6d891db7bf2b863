"""The base of every section of a study file."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _no_switch_for_a_number(cls, given: Any, info: ValidationInfo) -> Any:
        """`replicates: true` and `nugget: true` would pass for 1."""
        if not isinstance(given, bool):
            return given
        choices = list(_choices(cls.model_fields[info.field_name or ""].annotation))
        if bool in choices or not (int in choices or float in choices):
            return given
        words = "".join(f" or `{choice}`" for choice in choices if isinstance(choice, str))
        raise ValueError(f"This takes a number{words}, not true or false.")


def _choices(annotation: Any) -> Iterator[Any]:
    """The types and the words that an annotation allows."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from arguments
    elif origin in (None, list, dict, tuple):
        yield origin or annotation
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _choices(argument)
