"""An input as the study file describes it. Loads nothing heavy: every cluster job parses the study."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ValidationError, field_validator, model_validator

from gasp.design.description import FORMS, MAX_LEVELS, Description
from gasp.design.salib import as_described, from_salib, is_salib_problem
from gasp.errors import GaspError, suggestion
from gasp.phrases import joined

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

MAX_INPUTS = 1000
_SHAPE_KEYS = {"range", "mean", "sd", "log_mean", "log_sd", "mode", "alpha", "beta", "parameters"}


def _distributions() -> ModuleType:
    from gasp.design import distributions

    return distributions


class Input(Description):
    """One input of a simulator and the distribution of its values."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, spec: Any) -> Any:
        spec = spec.tolist() if hasattr(spec, "tolist") else spec
        return {"range": spec} if isinstance(spec, list | tuple) else spec

    @field_validator("distribution")
    @classmethod
    def _usual_spelling(cls, name: str) -> str:
        plain = name.lower().replace("-", "").replace("_", "").replace(" ", "")
        plain = {"gaussian": "normal", "truncatednormal": "truncnormal"}.get(plain, plain)
        return plain if plain in FORMS else name.lower()

    @field_validator("range", mode="before")
    @classmethod
    def _two_ends(cls, ends: Any) -> Any:
        if isinstance(ends, str | int | float) or (isinstance(ends, list | tuple) and len(ends) != 2):
            raise ValueError(
                f"a range is two numbers with decimal points, such as [0.5, 2], but this is {ends!r}. "
                "For a list of values use `levels` or `categories`"
            )
        return ends

    @field_validator("categories", "units", "description", "value", mode="before")
    @classmethod
    def _as_text(cls, given: Any, info: Any) -> Any:
        def text(item: Any) -> Any:
            if isinstance(item, bool):
                return str(item).lower()
            return str(item) if isinstance(item, int | float) and info.field_name != "value" else item

        return [text(item) for item in given] if isinstance(given, list | tuple) else text(given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True)) - {"units", "description"}
        if self.value is not None:
            _refuse_beside("value", given - {"value"})
        elif self.categories is not None:
            _refuse_beside("categories", given - {"categories", "weights"})
            self._check_listed("categories", self.categories)
        elif isinstance(self.levels, tuple):
            _refuse_beside("levels", given - {"levels", "weights"})
            self._check_listed("levels", self.levels)
        else:
            _refuse_beside("range", given & {"weights"})
            self._check_distribution(given & _SHAPE_KEYS)
            self._check_grid()
        return self

    def _check_listed(self, key: str, items: tuple[Any, ...]) -> None:
        if not 2 <= len(items) <= MAX_LEVELS:
            raise ValueError(f"`{key}` needs 2 to {MAX_LEVELS} entries; use `value` to hold an input fixed")
        if len(set(items)) < len(items):
            raise ValueError(f"`{key}` lists {max(items, key=items.count)!r} twice")
        if self.weights is not None and (len(self.weights) != len(items) or min(self.weights) <= 0):
            raise ValueError(f"`weights` needs {len(items)} positive numbers, one for each of the {key}")

    def _check_distribution(self, keys: set[str]) -> None:
        low, high = self.range or (None, None)
        if low is not None and high is not None:
            if low >= high:
                remedy = "use `value` to hold an input fixed" if low == high else "put the lower end first"
                raise ValueError(f"the range [{low:g}, {high:g}] is empty; {remedy}")
            if self.distribution in ("loguniform", "lognormal") and low <= 0:
                raise ValueError(f"a {self.distribution} range must lie above 0, but starts at {low:g}")
            if self.mode is not None and not low <= self.mode <= high:
                raise ValueError(f"the mode {self.mode:g} lies outside the range [{low:g}, {high:g}]")
        forms = FORMS.get(self.distribution)
        if forms is None:
            _distributions().check_scipy(self, keys - {"range", "parameters"}, also_known=FORMS)
        elif keys not in [set(form.split()) for form in forms]:
            needs = ", or ".join(" + ".join(f"`{key}`" for key in form.split()) for form in forms)
            has = ", ".join(f"`{key}`" for key in sorted(keys)) or "none of these"
            raise ValueError(f"a {self.distribution} input needs {needs}, but this one has {has}")
        if self.distribution == "lognormal" and self.mean is not None and self.mean <= 0:
            raise ValueError("a lognormal `mean` must be above 0; the logarithm's mean is `log_mean`")

    def _check_grid(self) -> None:
        if (self.integer or self.levels is not None) and self.range is None:
            raise ValueError("`integer` and a number of `levels` need a `range`")
        if self.integer and self.levels is not None:
            raise ValueError("give either `integer` or `levels`; for some whole numbers, list them as levels")
        if self.integer and self.range and any(end != math.floor(end) for end in self.range):
            raise ValueError("the range of an integer input must start and end on whole numbers")
        if isinstance(self.levels, int) and not 2 <= self.levels <= MAX_LEVELS:
            raise ValueError(f"`levels` must be 2 to {MAX_LEVELS}, or a list of the values")

    def quantile(self, u: ArrayLike) -> NDArray[Any]:
        """The values at probabilities `u`, in the shape of `u`. Categories come as labels."""
        return _distributions().quantile(self, u)

    def cdf(self, values: ArrayLike) -> NDArray[Any]:
        """The probability of each value or a lower one. Categories count in the order listed."""
        return _distributions().cdf(self, values)

    def atoms(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The values of an input that is not continuous, and their probabilities."""
        return _distributions().atoms(self)

    def bounds(self) -> tuple[float, float]:
        """The lowest and highest value, which may be infinite. Labels count from 0."""
        if self.range is not None:
            return self.range
        if self.value is not None:
            return (0.0, 0.0) if isinstance(self.value, str) else (self.value, self.value)
        if self.categories is not None:
            return 0.0, len(self.categories) - 1.0
        if isinstance(self.levels, tuple):
            return min(self.levels), max(self.levels)
        return _distributions().support(self)

    def spec(self) -> dict[str, Any]:
        """The input as a study file would give it."""
        return self.model_dump(mode="json", exclude_defaults=True)


def _refuse_beside(key: str, others: set[str]) -> None:
    if others:
        raise ValueError(f"`{key}` cannot be combined with `{min(others)}`; remove one of them")


def parse_inputs(inputs: Any) -> dict[str, Input]:
    """Check the `inputs` of a study file, or a SALib problem or its file, and report all mistakes."""
    inputs = as_described(inputs)
    if not isinstance(inputs, Mapping) or not inputs:
        raise GaspError("`inputs` must map each input's name to its description, such as {'x': [0, 1]}.")
    parsed, mistakes = {}, []
    for name, spec in (from_salib(inputs) if is_salib_problem(inputs) else inputs).items():
        try:
            parsed[str(name)] = Input.model_validate(spec)
        except ValidationError as error:
            mistakes += [f"Input {name!r}: {explain(detail, Input)}" for detail in error.errors()]
    if mistakes:
        raise GaspError("\n".join(mistakes))
    return parsed


def absent_categories(specs: Mapping[str, Input], design: Any) -> list[str]:
    """A warning for each input that has a category without a run. `design` has a column for each input."""
    return [
        f"The design has no run with {name} = {joined(absent, 12)}, so an emulator will know nothing of "
        "that. Use more runs, or remove it from the categories."
        for name, spec in specs.items()
        if (absent := sorted(set(spec.categories or ()) - set(design[name])))
    ]


def explain(detail: Any, model: type[BaseModel]) -> str:
    """One of pydantic's findings, for a caller of the library."""
    key = str(detail["loc"][0]) if detail["loc"] else ""
    if detail["type"] == "extra_forbidden":
        hint = suggestion(key, model.model_fields) or f" The keys are {', '.join(model.model_fields)}."
        return f"unknown key {key!r}.{hint}"
    if detail["type"] == "model_type":
        return "give a range such as [0, 1], or keys such as {'value': 2}."
    message = detail["msg"].removeprefix("Value error, ")
    return (f"`{key}`: " if key else "") + message + ("" if message.endswith((".", "?")) else ".")
