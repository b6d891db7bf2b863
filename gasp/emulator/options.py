"""Every choice that `gasp.fit` and a study file's `emulator:` section offer, and the presets."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from gasp.errors import GaspError, suggestion
from gasp.io.section import Section

KernelName = Literal[
    "matern_5_2",
    "matern_3_2",
    "matern",
    "power_exponential",
    "gaussian",
    "exponential",
    "spherical",
    "rational_quadratic",
]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Limit = Annotated[float, Field(ge=0)]
PositivePerInput = Positive | list[Positive] | dict[str, Positive]


def _option(description: str, **limits: Any) -> Any:
    return Field(None, description=description, **limits)


class Options(Section):
    """How to build an emulator. Whatever is left out comes from the preset."""

    model_config = ConfigDict(allow_inf_nan=True)  # a range or a bound may be infinite

    preset: Literal["auto", "robustgasp", "gasp", "mlegp"] = Field(
        "auto", description="`auto` is the most accurate; the others follow the R package of that name."
    )
    kernel: KernelName | list[KernelName] | dict[str, KernelName] | None = _option(
        "The correlation function: one for all inputs, or one per input."
    )
    smoothness: Literal["estimate"] | PositivePerInput | None = _option(
        "The order of `matern` or the exponent of `power_exponential` or `rational_quadratic`. "
        "`estimate` fits the exponent, or chooses the Matérn order from 1/2, 3/2, 5/2 and ∞, per input."
    )
    smoothness_bounds: tuple[Positive, Limit] | None = _option("Limits on an estimated smoothness.")
    periodic: dict[str, Positive] | None = _option("Periodic inputs and their periods, as `{angle: 360}`.")
    isotropic: bool | None = _option(
        "Use one range for all inputs, on the straight-line distance in their own units."
    )
    log_inputs: list[str] | None = _option("Inputs whose distances are measured on a log scale.")
    process: str | list[str] | None = _option(
        "The terms the kernel sees: a formula or a list of inputs. All inputs by default."
    )
    trend: str | None = _option(
        "The function that the output varies about: `zero`, `constant`, `linear`, or a formula such as "
        "`~ 1 + a + I(b^2) + a:b`."
    )
    trend_uncertainty: bool | None = _option("Whether intervals allow for error in the trend's coefficients.")
    nugget: Literal["none", "estimate"] | NonNegative | None = _option(
        "The noise variance as a share of the process variance. By default there is noise if runs at the "
        "same inputs differ; `auto` also looks for it in unrepeated runs."
    )
    min_nugget: NonNegative | None = _option("A floor on the nugget, for numerical stability.")
    noise: NonNegative | list[NonNegative] | list[list[NonNegative]] | None = _option(
        "Known noise variance: one number, one per run, or runs × outputs. "
        "With a `transform` it is that of the transformed output. "
        "With `nugget: estimate` it is known only up to a factor."
    )
    replicates: Literal["all", "pooled", "per_site"] | None = _option(
        "How to treat repeated runs. `all` uses every run. The others fit the mean at each point, with a "
        "noise variance that is `pooled` over the points or measured `per_site`."
    )
    estimation: Literal["posterior", "marginal", "mle"] | None = _option(
        "Maximise the marginal posterior, the marginal likelihood or the profile likelihood."
    )
    prior: Literal["jointly_robust", "reference_xi", "reference_gamma", "exponential"] | None = _option(
        "The prior of the ranges and nugget. Naming one implies `estimation: posterior`."
    )
    prior_a: float | None = _option("The constant a of the jointly robust prior.", allow_inf_nan=False)
    prior_b: NonNegative | None = _option("The constant b of the jointly robust prior.")
    prior_c: PositivePerInput | None = _option("The jointly robust prior's C, in each input's units.")
    prior_rate: NonNegative | None = _option(
        "The rate λ of the exponential prior on `theta`, for inputs scaled to [0, 1]."
    )
    ranges: Limit | list[Limit] | dict[str, Limit] | None = _option(
        "Fixes the kernel's ranges (length scales), in each input's units. If they are given by name, those "
        "left out are estimated."
    )
    theta: NonNegative | list[NonNegative] | dict[str, NonNegative] | None = _option(
        "Fixes the ranges in the form that GaSP calls θ and mlegp β, where 0 means no effect."
    )
    variance: Positive | None = _option("A fixed process variance.")
    theta_bounds: tuple[NonNegative, Limit] | None = _option(
        "Limits on `theta`, for inputs scaled to [0, 1]."
    )
    condition_bound: bool | None = _option("Keep ranges below those that make the correlations singular.")
    starts: Annotated[int, Field(ge=1, le=1000)] | list[list[Positive]] | None = _option(
        "How many starting points the search has, or the ranges at each. By default, up to two."
    )
    select: Literal["objective", "cv"] | None = _option(
        "Whether the best start is the one with the highest `objective`, or with the least cross-validated "
        "error (`cv`)."
    )
    zero_tolerance: NonNegative | None = _option(
        "Drop an input, by setting its `theta` to zero, if that lowers the objective by less than this."
    )
    tolerance: Positive | None = _option(
        "Stop searching when the objective can gain no more than this. By default, a fit to fewer than 100 "
        "distinct runs converges fully."
    )
    max_iterations: int | None = _option("The most steps that the search takes from one start.", ge=1)
    transform: Literal["none", "log", "log1p", "sqrt", "logit"] | None = _option(
        "Emulate this function of the output; `logit` is for a fraction between 0 and 1. Results come back "
        "in the output's own units."
    )
    outputs: Literal["shared", "separate", "components"] | None = _option(
        "For many outputs: one `shared` kernel (PP GaSP), `separate` emulators, or principal `components`."
    )
    components: Annotated[int, Field(ge=1)] | Annotated[float, Field(gt=0, lt=1)] | None = _option(
        "How many principal components to keep, or the share of variation they must hold."
    )
    solver: Literal["auto", "exact"] | None = _option(
        "With over 2,000 distinct runs, the preset `auto` approximates the fit, unless this is `exact`."
    )
    seed: int | None = _option("Seeds the random starts and the folds.", ge=0)

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        clashes = {
            "give `ranges` or `theta`, not both": self.ranges is not None and self.theta is not None,
            "a `prior` needs `estimation: posterior`": self.prior and self.estimation in ("marginal", "mle"),
            "`components` needs `outputs: components`": self.components
            and self.outputs in ("shared", "separate"),
            "with `noise`, leave `nugget` out or set it to `estimate`": self.noise is not None
            and self.nugget not in (None, "estimate"),
            "`replicates` estimates the noise itself; leave out `noise` and `nugget`": self.replicates
            == "per_site"
            and (self.noise is not None or self.nugget is not None),
            "`replicates: pooled` estimates the noise itself; leave out `nugget`": self.replicates == "pooled"
            and self.nugget is not None,
        }
        for name in ("smoothness_bounds", "theta_bounds"):
            bounds = getattr(self, name)
            clashes[f"`{name}` must be [lower, upper]"] = bounds is not None and bounds[0] > bounds[1]
        if problems := [remedy for remedy, clash in clashes.items() if clash]:
            raise ValueError("; ".join(problems))
        return self

    def given(self) -> dict[str, Any]:
        """The options that were set."""
        return self.model_dump(exclude_none=True)

    @property
    def is_automatic(self) -> bool:
        """Whether the data choose the model. Options that spell out one estimator leave no choice."""
        return self.preset == "auto" and not _PINNING & self.given().keys()

    def completed(self) -> "Options":
        """These options with the preset's values for the rest."""
        values = {**_COMMON, **_PRESETS[self.preset]}
        if self.prior:
            values["estimation"] = "posterior"
        if self.components:
            values["outputs"] = "components"
        if self.kernel not in (None, "matern", "power_exponential"):
            values["smoothness"] = None
        return self.model_copy(update={**values, **self.given()})


_PINNING = frozenset(
    [
        "smoothness",
        "smoothness_bounds",
        "isotropic",
        "estimation",
        "prior",
        "prior_a",
        "prior_b",
        "prior_c",
        "prior_rate",
        "ranges",
        "theta",
        "variance",
        "theta_bounds",
        "starts",
        "select",
        "zero_tolerance",
    ]
)
_COMMON: dict[str, Any] = {
    "kernel": "matern_5_2",
    "trend": "constant",
    "replicates": "all",
    "estimation": "posterior",
    "prior": "jointly_robust",
    "prior_a": 0.2,
    "prior_rate": 0.1,
    "min_nugget": 0.0,
    "select": "objective",
    "max_iterations": 200,
    "transform": "none",
    "outputs": "shared",
    "seed": 0,
}
_PRESETS: dict[str, dict[str, Any]] = {
    "auto": {"condition_bound": True},
    "robustgasp": {"condition_bound": True},
    "gasp": {
        "kernel": "power_exponential",
        "smoothness": "estimate",
        "estimation": "mle",
        "prior": "exponential",
        "trend_uncertainty": True,
        "starts": 10,
        "outputs": "separate",
    },
    "mlegp": {"kernel": "gaussian", "estimation": "mle", "starts": 5, "outputs": "separate"},
}


def parse_options(values: dict[str, Any]) -> Options:
    """Check keyword arguments, listing every mistake in one message."""
    plain = {name: _plain(value) for name, value in values.items()}
    try:
        return Options(**plain)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for mistake in error.errors():
            name = str(mistake["loc"][0]) if mistake["loc"] else ""
            if mistake["type"] == "extra_forbidden":
                problems[name] = f"There is no option {name!r}.{suggestion(name, Options.model_fields)}"
            elif name:
                meaning = Options.model_fields[name].description
                cause = mistake["msg"].removeprefix("Value error, ").rstrip(".")
                problems.setdefault(name, f"{name}={plain[name]!r:.60}: {cause}. {meaning}")
            else:
                problems[name] = mistake["msg"].removeprefix("Value error, ")
        raise GaspError("\n".join(problems.values())) from None


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
