"""The study file's `dependence:` section. Loads nothing heavy: every cluster job parses the study."""

from collections.abc import Collection, Iterator
from typing import Any

from pydantic import Field, field_validator

from gasp.design.joint.syntax import parse_constraint
from gasp.errors import GaspError, suggestion
from gasp.io.section import Section


class InputDependence(Section):
    """How the inputs depend on each other. Give one or more of these."""

    correlations: list[tuple[str, str, float]] = Field(
        [],
        description="Entries such as `[a, b, 0.8]`: the correlation of two inputs' normal scores, in a "
        "Gaussian copula. Pairs that are not listed have none.",
    )
    constraints: list[str] = Field(
        [], description="Conditions that every point meets, such as `inner_radius < outer_radius`."
    )
    fractions: list[list[str]] = Field([], description="Lists of inputs that sum to one.")
    sample: str | None = Field(
        None, description="A table of draws of some or all of the inputs, such as a posterior."
    )
    from_runs: bool | None = Field(
        None,
        description="Whether inputs that are clearly dependent in existing runs are taken to vary as the "
        "runs do. They are, unless this section says otherwise.",
    )

    @field_validator("correlations", mode="before")
    @classmethod
    def _triples(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple) or any(
            not isinstance(entry, list | tuple) or len(entry) != 3 for entry in given
        ):
            raise ValueError("List each pair of inputs with its correlation, as in [[a, b, 0.8]].")
        return given

    @field_validator("constraints", mode="before")
    @classmethod
    def _one_constraint(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @field_validator("fractions", mode="before")
    @classmethod
    def _one_group(cls, given: Any) -> Any:
        is_flat = isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given)
        return [given] if is_flat else given

    def listed_inputs(self) -> tuple[str, ...]:
        """The names under `correlations` and `fractions`."""
        groups = [*(entry[:2] for entry in self.correlations), *self.fractions]
        return tuple(name for group in groups for name in group)

    def mistakes(self, names: Collection[str]) -> Iterator[tuple[str, str]]:
        """Each key at fault and the problem, as far as the inputs' names can tell."""
        listed = {
            "correlations": [name for *pair, _ in self.correlations for name in pair],
            "fractions": [name for group in self.fractions for name in group],
        }
        for key, named in listed.items():
            for name in dict.fromkeys(map(str, named)):
                if name not in names:
                    hint = suggestion(name, names) or f" The inputs are {', '.join(names)}."
                    yield key, f"`{key}` names {name!r}, which is not an input.{hint}"
        yield from (("correlations", problem) for problem in self._faulty_correlations())
        yield from (("fractions", problem) for problem in self._faulty_fractions())
        for text in self.constraints:
            try:
                parse_constraint(text, names)
            except GaspError as error:
                yield "constraints", str(error)
        if self.from_runs and (self.correlations or self.fractions or self.sample):
            yield "from_runs", "`from_runs` can be combined only with `constraints`. Remove the other keys."

    def _faulty_correlations(self) -> Iterator[str]:
        seen: dict[frozenset[str], float] = {}
        for first, second, value in self.correlations:
            if first == second:
                yield f"{first!r} is correlated with itself. Name two different inputs."
            elif not -1 < value < 1:
                yield (
                    f"The correlation of {first!r} and {second!r} is {value:g}, but must lie strictly "
                    "between -1 and 1. If one follows from the other, keep only one as an input."
                )
            elif seen.setdefault(frozenset((first, second)), value) != value:
                yield f"{first!r} and {second!r} are given two different correlations. Remove one."

    def _faulty_fractions(self) -> Iterator[str]:
        members = [name for group in self.fractions for name in group]
        for group in self.fractions:
            if len(group) < 2:
                yield f"The fractions {group} need at least two inputs to sum to one. Add the others."
        for name in dict.fromkeys(members):
            if members.count(name) > 1:
                yield f"{name!r} is listed twice among the `fractions`. An input can be in only one sum."
