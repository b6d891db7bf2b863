"""The study file. These models are the one source of its checks, its reference and its JSON Schema."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationError, field_validator, model_validator

from gasp.design.inputs import MAX_INPUTS, Input
from gasp.design.joint.settings import InputDependence
from gasp.design.salib import as_described, from_salib, is_salib_problem, salib_groups
from gasp.emulator.options import Options
from gasp.errors import GaspError
from gasp.ingest.settings import Data, DataInput
from gasp.io.section import Section
from gasp.io.tables.options import TableOptions
from gasp.io.yaml import Document, load_yaml
from gasp.simulation.outputs.settings import Reading
from gasp.simulation.settings import Simulator
from gasp.study.config import mistakes
from gasp.study.config.adapt_settings import MAX_RUNS, Adapt
from gasp.study.config.analysis_settings import Analysis
from gasp.study.config.cross_checks import cross_check
from gasp.study.config.emulator_checks import misnamed_inputs
from gasp.study.config.report_settings import Report

FORMAT = 1
RUNS_PER_INPUT = 10


class Design(Section):
    """Where in the input space the simulator runs."""

    runs: int | None = Field(
        None,
        ge=3,
        le=MAX_RUNS,
        description="Points of the maximin Latin hypercube that the emulator learns from; by default 10 for "
        "each input that varies. Raise it later, and finished runs are kept.",
    )
    test_runs: int = Field(
        0, ge=0, le=MAX_RUNS, description="Further runs, used only to validate. Cross-validation needs none."
    )
    replicates: int = Field(
        1,
        ge=1,
        le=1000,
        description="Runs at each point that the emulator learns from, each with its own seed.",
    )
    file: str | None = Field(
        None, description="Your own design in place of `runs`: a table with a column for each input."
    )
    table: TableOptions | None = Field(None, description="How to read that table, if it is ambiguous.")
    grown_from: list[Annotated[int, Field(ge=1, le=MAX_RUNS)]] = Field(
        [], description="The earlier values of `runs`, to make a design that was grown again in a new folder."
    )
    adapt: Adapt | None = Field(
        None, description="Go on from those runs, choosing each further batch where it helps most."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file and (self.runs or self.grown_from):
            raise ValueError(
                "A design `file` sets the runs itself. Remove `runs` and `grown_from`, or `file`."
            )
        if self.table and not self.file:
            raise ValueError("`table` says how to read a design `file`. Give one, or remove `table`.")
        if self.grown_from != sorted(set(self.grown_from)):
            raise ValueError("List `grown_from` in rising order.")
        return self

    def excess(self, points: int, own_test_runs: int = 0) -> str | None:
        """The refusal, if a study of so many training points would pass the limit on runs."""
        training = max(points * self.replicates, self.adapt.max_runs if self.adapt else 0)
        if (total := training + own_test_runs + self.test_runs) <= MAX_RUNS:
            return None
        return (
            f"With its replicates and test runs the study has {total:,} runs, and the limit is {MAX_RUNS:,}. "
            "Use fewer points, `replicates` or `test_runs`, or a lower `adapt.max_runs`."
        )


class Output(Reading):
    """One output: where to read it in a finished run, and how to emulate it."""

    emulator: Options | None = Field(None, description="Settings of `emulator` that differ for this output.")


def _outputs_by_name(outputs: Any) -> Any:
    names = [outputs] if isinstance(outputs, str) else outputs
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return {name: {} for name in names}
    return {name: spec or {} for name, spec in outputs.items()} if isinstance(outputs, dict) else outputs


def _inputs_by_name(inputs: Any) -> Any:
    is_salib = (
        isinstance(inputs, dict) and isinstance(inputs.get("bounds"), list) and is_salib_problem(inputs)
    )
    return from_salib(inputs) if is_salib else inputs


class Study(Section):
    """A sensitivity study."""

    name: str = Field(
        "study", description="Results go to `results/<name>/`. By default, the name of the study file."
    )
    seed: int = Field(1, ge=0, lt=2**63, description="Fixes the design, each run's seed and the analysis.")
    inputs: Annotated[
        dict[str, Input],
        BeforeValidator(_inputs_by_name, json_schema_input_type=dict[str, Input | tuple[float, float]] | str),
    ] = Field(
        {},
        description="Each input by name; `[low, high]` is short for a uniform range. Or a SALib problem, or "
        "the name of a SALib parameter file.",
    )
    dependence: InputDependence = Field(InputDependence(), description="How the inputs depend on each other.")
    design: Design = Field(Design(), description="Where the simulator runs.")
    simulator: Simulator | None = Field(None, description="What to run.")
    outputs: Annotated[
        dict[str, Output],
        BeforeValidator(_outputs_by_name, json_schema_input_type=dict[str, Output | None] | list[str]),
    ] = Field(
        {}, description="Each output by name. By default, every number that a Python simulator returns."
    )
    data: Data | None = Field(None, description="Runs that exist already, in place of `simulator`.")
    emulator: Options = Field(Options(), description="How to build the emulators.")
    analysis: Analysis = Field(Analysis(), description="What to work out from them.")
    report: Report = Field(Report(), description="How to present it.")
    format: int = Field(FORMAT, ge=1, le=FORMAT, description="The version of this file format.")

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def folder(self) -> Path:
        """The study file's folder, to which its paths are relative."""
        return self._folder

    @property
    def design_size(self) -> int:
        """The training points of a design that gasp makes, before any that it adapts."""
        return self.design.runs or RUNS_PER_INPUT * sum(spec.kind != "fixed" for spec in self.inputs.values())

    def emulator_for(self, output: str) -> Options:
        own = self.outputs[output].emulator if output in self.outputs else None
        if own is None:
            return self.emulator
        return Options(**self.emulator.model_dump(exclude_unset=True) | own.model_dump(exclude_unset=True))

    def is_reduced(self, output: str) -> bool:
        return bool(
            (output in self.outputs and self.outputs[output].reduce) or (self.data and self.data.reduce)
        )

    def settings(self) -> dict[str, Any]:
        """The study as plain data, which `parse_study` takes back."""
        given = self.model_dump(by_alias=True, exclude_unset=True)
        return {"name": self.name, "seed": self.seed, **given}

    def sections(self) -> dict[str, Any]:
        """The settings as the steps use them, whichever way they were written. The order of names counts.

        Defaults are left out, so that a release which adds a key does not outdate the runs.
        """
        plain = self.model_dump(exclude_defaults=True)
        weights = self.analysis.cell_weights
        readings = {
            name: output.model_dump(exclude_defaults=True, exclude={"emulator"})
            for name, output in self.outputs.items()
        }
        emulators = {name: self.emulator_for(name) for name in self.outputs}
        return {name: plain.get(name) for name in type(self).model_fields} | {
            "study": self.settings(),
            "inputs": list(plain.get("inputs", {}).items()),
            "outputs": [
                list(readings.items()),
                {name: weights[name] for name in weights if self.is_reduced(name)},
            ],
            # A latitude needs no variable to be read beside the output.
            "cell_weights": {name: one for name, one in weights.items() if not one.startswith("cos(")},
            "emulator": [
                self.emulator.given(),
                {
                    name: own.given()
                    for name, own in emulators.items()
                    if own.given() != self.emulator.given()
                },
            ],
            "analysis": [plain.get("analysis"), list(self.analysis.groups)],
            "data": self.data and [plain["data"], list(self.data.fields)],
            "max_failed": self.simulator and self.simulator.max_failed,
        }

    def published_settings(self, grown_from: list[int]) -> dict[str, Any]:
        """The settings as results record them, with the earlier sizes of a design that was grown."""
        settings = self.settings()
        if grown_from:
            settings["design"] = settings.get("design", {}) | {"grown_from": grown_from}
        if "environment" in (simulator := settings.get("simulator") or {}):
            # Results get passed around, and variables may hold licence keys.
            simulator["environment"] = dict.fromkeys(simulator["environment"], "(not recorded)")
        return settings

    @field_validator("name", mode="before")
    @classmethod
    def _check_name(cls, name: Any) -> Any:
        name = str(name) if isinstance(name, int | float) else name
        if isinstance(name, str) and (not name.strip(". ") or re.search(r"[/\\\x00-\x1f]|.{121}", name)):
            raise ValueError("The name becomes a folder's name: keep it short, and free of slashes.")
        return name


class _OutputOfData(Output):
    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """`data` names its file."""
        return self


class _StudyOfData(Study):
    """Its inputs may leave their ranges to the data."""

    inputs: Annotated[dict[str, DataInput], BeforeValidator(_inputs_by_name)] = {}  # type: ignore[assignment]  # noqa: RUF012
    outputs: Annotated[dict[str, _OutputOfData], BeforeValidator(_outputs_by_name)] = {}  # type: ignore[assignment]  # noqa: RUF012


def load_study(path: str | Path) -> Study:
    """Read and check a study file. One GaspError lists all its mistakes."""
    path = Path(path)
    if path.is_dir():
        path = path / "study.yaml"
    document = load_yaml(path)
    if not isinstance(document.data, dict):
        raise GaspError(f"{path} holds no study. Write one to start from with `gasp init DIR`.")
    folder = Path(os.path.abspath(path)).parent
    document.data.setdefault("name", (folder.name if path.stem == "study" else path.stem) or "study")
    return _check(document, folder, str(path))


def parse_study(settings: Mapping[str, Any], folder: Path, source: str = "The study") -> Study:
    """Check a study given as plain data."""
    return _check(Document(dict(settings)), folder, source)


def restore_study(settings: Mapping[str, Any], folder: Path) -> Study:
    """A study that has been checked before."""
    study = (_StudyOfData if settings.get("data") else Study).model_validate(settings)
    study._folder = folder
    for name, weights in study.analysis.cell_weights.items():
        if name in study.outputs:
            study.outputs[name] = study.outputs[name].weighted_by(weights)
    return study


def _emulator_mistakes(study: Study) -> list[mistakes.Mistake]:
    places: dict[str, tuple[str, ...]] = {}
    for name in ("", *study.outputs):
        for problem in misnamed_inputs(study.emulator_for(name).given(), study.inputs):
            places.setdefault(problem, ("outputs", name, "emulator") if name else ("emulator",))
    return [(keys, problem) for problem, keys in places.items()]


def _size_mistakes(study: Study) -> list[mistakes.Mistake]:
    if (count := sum(spec.kind != "fixed" for spec in study.inputs.values())) > MAX_INPUTS:
        return [(("inputs",), f"{count:,} inputs vary, and the limit is {MAX_INPUTS:,}. Fix or remove some.")]
    excess = study.design.excess(0 if study.design.file else study.design_size)
    return [(("design",), excess)] if excess else []


def _adaptation_mistakes(study: Study) -> list[mistakes.Mistake]:
    design, found = study.design, []
    if design.adapt is None:
        return []
    if not design.file and design.adapt.max_runs < (first := study.design_size * design.replicates):
        found.append(f"The first round alone has {first:,} runs. Raise `max_runs`, or lower `design.runs`.")
    if any(isinstance(study.emulator_for(name).noise, list) for name in ("", *study.outputs)):
        found.append("A list of `noise` cannot cover runs that are yet to be chosen. Give one number.")
    return [(("design", "adapt"), problem) for problem in found]


def _with_salib_problem(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """With a parameter file read, and the problem's groups beside those of `analysis`."""
    if "inputs" not in settings:
        return settings
    settings = settings | {"inputs": as_described(settings["inputs"], folder)}
    groups, analysis = salib_groups(settings["inputs"]), settings.get("analysis", {})
    if groups and isinstance(analysis, dict) and isinstance(own := analysis.get("groups", {}), dict):
        settings["analysis"] = analysis | {"groups": groups | own}
    return settings


def _check(document: Document, folder: Path, source: str) -> Study:
    # A heading with nothing under it is the same as no heading.
    settings = {key: value for key, value in document.data.items() if value is not None}
    if isinstance(settings.get("format"), int) and settings["format"] > FORMAT:
        raise GaspError(f"{source} is in format {settings['format']}, for a newer gasp. Upgrade gaspflow.")
    found: list[mistakes.Mistake] = []
    try:
        settings = _with_salib_problem(settings, folder)
    except GaspError as error:
        raise GaspError(mistakes.listing(source, document, [(("inputs",), str(error))])) from None
    try:
        study = restore_study(settings, folder)
        for name in study.outputs:
            try:
                study.emulator_for(name)
            except ValidationError as error:
                found += [
                    (("outputs", name, "emulator"), text) for _, text in mistakes.explain(error, Options, {})
                ]
        if study.simulator and not found:
            found += _emulator_mistakes(study) + _size_mistakes(study) + _adaptation_mistakes(study)
    except ValidationError as error:
        found += mistakes.explain(error, Study, settings)
    outputs = _outputs_by_name(settings.get("outputs", {}))
    try:
        inputs = _inputs_by_name(settings.get("inputs", {}))
    except GaspError:
        inputs = None
    found += cross_check(settings | {"inputs": inputs, "outputs": outputs}, folder)
    if found or document.mistakes:
        raise GaspError(mistakes.listing(source, document, found))
    return study
