"""The study file's `analysis:` section."""

from collections.abc import Collection

from pydantic import Field, FiniteFloat

from gasp.errors import GaspError, suggestion
from gasp.io.section import Section

_BY_OUTPUT = ("thresholds", "cell_weights")


class Analysis(Section):
    """What to work out from the emulators."""

    groups: dict[str, list[str]] = Field({}, description="Named groups of inputs to give indices for.")
    thresholds: dict[str, list[FiniteFloat]] = Field(
        {}, description="For each output named, values whose probability of being exceeded is wanted."
    )
    cell_weights: dict[str, str] = Field(
        {},
        description="For each field named, the variable or coordinate that weights its cells in the indices "
        "and in `reduce`, `cos(NAME)` for a latitude, or `none`. By default, cell measures, bounds and "
        "latitudes are followed.",
    )
    main_threshold: float = Field(
        0.0, ge=0, le=1, description="Report main effects with at least this index."
    )
    joint_threshold: float = Field(
        0.01, ge=0, le=1, description="Report joint effects whose interaction has at least this index."
    )
    inert_threshold: float | None = Field(
        None,
        gt=0,
        description="An input is inert below this score: by default 0.005 for the upper bound of the total "
        "index, 0.1 for the published model's normalised inverse range.",
    )
    refit_without_inert: bool = Field(
        False, description="Also fit without the inert inputs, with a nugget, and compare the errors."
    )

    def of_output(self, name: str) -> "Analysis":
        """Without what is set for other outputs."""
        own = {key: {n: value for n, value in getattr(self, key).items() if n == name} for key in _BY_OUTPUT}
        return self.model_copy(update=own)

    def unknown_outputs(self, outputs: Collection[str]) -> list[tuple[str, str]]:
        """Each key here that names something other than an output, and that name."""
        return [(key, name) for key in _BY_OUTPUT for name in getattr(self, key) if name not in outputs]

    def check_outputs(self, outputs: Collection[str]) -> None:
        for key, name in self.unknown_outputs(outputs):
            raise GaspError(
                f"`analysis.{key}` names {name!r}, which is not an output.{suggestion(name, outputs)}"
            )
