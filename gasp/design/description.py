"""The keys that describe an input."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Kind = Literal["continuous", "discrete", "category", "fixed"]

# An integer input with more values than this is rounded in designs and continuous in the analysis.
MAX_LEVELS = 1000

# For each distribution, the sets of keys that define it.
FORMS = {
    "uniform": ["range"],
    "loguniform": ["range"],
    "normal": ["mean sd", "range", "range mean sd"],
    "truncnormal": ["range mean sd", "range"],
    "lognormal": ["mean sd", "log_mean log_sd", "range", "range mean sd", "range log_mean log_sd"],
    "triangular": ["range mode", "range"],
    "beta": ["range alpha beta"],
}


class Description(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    range: tuple[float, float] | None = Field(
        None, description="The lowest and highest value. A distribution that reaches further is cut to it."
    )
    distribution: str = Field(
        "uniform", description=f"One of {', '.join(FORMS)}, or the name of a continuous scipy.stats one."
    )
    mean: float | None = Field(None, description="Mean of a normal or lognormal input, before any cut.")
    sd: float | None = Field(None, gt=0, description="Its standard deviation, before any cut.")
    log_mean: float | None = Field(None, description="Mean of the natural logarithm of a lognormal input.")
    log_sd: float | None = Field(None, gt=0, description="Standard deviation of that logarithm.")
    mode: float | None = Field(None, description="Peak of a triangular input; by default the middle.")
    alpha: float | None = Field(None, gt=0, description="First shape parameter of a beta input.")
    beta: float | None = Field(None, gt=0, description="Second shape parameter of a beta input.")
    parameters: dict[str, float] | None = Field(
        None, description="Keywords of a scipy.stats distribution, such as {a: 2, scale: 0.5} for gamma."
    )
    value: int | float | str | None = Field(None, description="Holds the input fixed at this value.")
    integer: bool = Field(False, description="Whole numbers only, both ends of the range included.")
    levels: int | tuple[int | float, ...] | None = Field(
        None, description="A grid: the number of values spread over the range, or the values themselves."
    )
    categories: tuple[str, ...] | None = Field(None, description="Labels of an input that has no order.")
    weights: tuple[float, ...] | None = Field(
        None, description="Relative probability of each category or listed level; by default equal."
    )
    units: str | None = Field(None, description="Units, shown in tables and figures.")
    description: str | None = Field(None, description="What the input means.")

    @property
    def kind(self) -> Kind:
        if self.value is not None:
            return "fixed"
        if self.categories is not None:
            return "category"
        few_integers = self.integer and self.range is not None and self.range[1] - self.range[0] < MAX_LEVELS
        return "discrete" if self.levels is not None or few_integers else "continuous"

    @property
    def is_listed(self) -> bool:
        return self.categories is not None or isinstance(self.levels, tuple)
