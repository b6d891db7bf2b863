"""The study file's `report:` section."""

from typing import Literal

from pydantic import Field

from gasp.io.section import Section


class Report(Section):
    """How to present the results."""

    title: str | None = Field(None, description="The report's heading. The study's name by default.")
    formats: list[Literal["png", "pdf", "svg"]] = Field(
        ["png"], description="Formats of the files in figures/. PNG is always written."
    )
