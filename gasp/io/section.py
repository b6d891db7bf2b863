"""What every section of a study file has in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _no_switch_for_a_number(cls, given: Any, info: ValidationInfo) -> Any:
        """`replicates: true` would pass for 1."""
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(given, bool) and kind in (int, float, int | None, float | None):
            raise ValueError("This takes a number, not true or false.")
        return given
