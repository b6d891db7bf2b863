"""Mistakes that lie between a study's sections, or between the study and the files it names.

They are looked for in whatever parts are valid, so that one mistake does not hide the next.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gasp.design.inputs import Input
from gasp.design.joint.settings import InputDependence
from gasp.errors import GaspError, suggestion
from gasp.io.outputs.settings import Shaping
from gasp.io.patterns import locate
from gasp.simulation.outputs.settings import Reading
from gasp.simulation.placeholders import BUILT_IN, names_in, unknown_name
from gasp.simulation.python_source import source_files
from gasp.simulation.running.workspace import Template
from gasp.simulation.settings import Simulator
from gasp.simulation.store import RECORD
from gasp.study.config.analysis_settings import Analysis
from gasp.study.config.mistakes import Mistake

Model = TypeVar("Model", bound=BaseModel)


def cross_check(settings: dict[str, Any], folder: Path) -> Iterator[Mistake]:
    inputs, outputs = _mapping(settings["inputs"]), _mapping(settings["outputs"])
    yield from _check_dependence(settings, inputs, folder)
    if ("simulator" in settings) == ("data" in settings):
        if "data" in settings or not suggestion("simulator", set(settings) - {"emulator"}):
            yield (), "Give either a `simulator` to run or existing runs as `data`, and not both."
    elif "data" in settings:
        if "design" in settings:
            yield ("design",), "Existing `data` has its design already. Remove this section."
        for name, output in outputs.items():
            for key in sorted(
                set(_mapping(output)) & (Reading.model_fields.keys() - Shaping.model_fields.keys())
            ):
                yield ("outputs", name, key), "This is for a simulator. `data` says where existing runs are."
    else:
        yield from _check_inputs(settings["inputs"], outputs)
        if isinstance(file := _mapping(settings.get("design")).get("file"), str):
            yield from _check_exists(("design", "file"), locate(folder, file))
        if simulator := _valid_part(Simulator, settings["simulator"]):
            names = [*inputs, *_mapping(settings["simulator"].get("parameters")), *BUILT_IN]
            yield from _check_simulator(simulator, folder, names, list(inputs))
            yield from _check_outputs(outputs, simulator, folder, list(inputs))
        yield from _check_analysis(_valid_part(Analysis, settings.get("analysis")), inputs, outputs)


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _valid_part(model: type[Model], given: Any) -> Model | None:
    """The section without its faulty keys, if that much is valid."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faulty = {detail["loc"][0] for detail in error.errors() if detail["loc"]} & set(_mapping(given))
        return _valid_part(model, {k: v for k, v in given.items() if k not in faulty}) if faulty else None


def _check_exists(keys: tuple[str, ...], path: Path) -> Iterator[Mistake]:
    if not os.path.exists(path):
        hint = suggestion(path.name, os.listdir(path.parent) if os.path.isdir(path.parent) else [])
        yield keys, f"{path} does not exist.{hint or ' Paths are relative to the study file.'}"


def _check_inputs(inputs: Any, outputs: dict[str, Any]) -> Iterator[Mistake]:
    specs = [_valid_part(Input, spec) for spec in _mapping(inputs).values()]
    if isinstance(inputs, dict) and all(spec and spec.kind == "fixed" for spec in specs):
        yield ("inputs",), "A study needs an input that varies, such as `x: {range: [0, 1]}`."
    for name in _mapping(inputs):
        if name in ("study", "run", "run_is_test") or not name.strip():
            yield ("inputs", name), f"{name!r} cannot name an input. Choose another name."
        if name in outputs:
            yield ("outputs", name), "An input has this name too. Rename one of the two."


def _check_dependence(settings: dict[str, Any], inputs: dict[str, Any], folder: Path) -> Iterator[Mistake]:
    """The inputs of existing runs are known only once those are read."""
    if (dependence := _valid_part(InputDependence, settings.get("dependence"))) is None:
        return
    if dependence.sample:
        yield from _check_exists(("dependence", "sample"), locate(folder, dependence.sample))
    if "data" not in settings and inputs:
        yield from ((("dependence", key), problem) for key, problem in dependence.mistakes(inputs))
        if dependence.from_runs and not _mapping(settings.get("design")).get("file"):
            yield ("dependence", "from_runs"), "This is for existing runs or a design `file`. Remove it."


def _check_function(keys: tuple[str, ...], reference: str, folder: Path) -> Iterator[Mistake]:
    if not (files := source_files(reference, folder)):
        yield keys, f"There is no module {reference.rpartition(':')[0]!r} here. A file is named as file.py."
    for path in files:
        yield from _check_exists(keys, path)


def _check_simulator(
    simulator: Simulator, folder: Path, names: list[str], inputs: list[str]
) -> Iterator[Mistake]:
    for name in simulator.parameters:
        if name in [*inputs, "study"]:
            yield ("simulator", "parameters", name), "This name is taken. Remove or rename the parameter."
    texts = [(("simulator", "command"), word) for word in simulator.arguments]
    texts += [(("simulator", "container"), word) for word in simulator.container_arguments]
    for keys, text in [
        *texts,
        *((("simulator", "environment", k), str(v)) for k, v in simulator.environment.items()),
    ]:
        yield from ((keys, unknown_name(name, names)) for name in names_in(text) if name not in names)
    if simulator.python:
        yield from _check_function(("simulator", "python"), simulator.python, folder)
    for path in simulator.watch:
        yield from _check_exists(("simulator", "watch"), folder / path)
    placed = {RECORD, "stdout.log", "stderr.log"}
    for key, files in {
        "templates": simulator.templates,
        "copy": simulator.copy_files,
        "link": simulator.link,
    }.items():
        for name, path in files.items():
            yield from _check_exists(("simulator", key), folder / path)
            if name in placed:
                yield (
                    ("simulator", key),
                    f"The run's folder has a {name!r} already. Give this one another name.",
                )
            placed.add(name)
    for path in simulator.templates.values():
        try:
            if (folder / path).is_dir():
                raise GaspError(f"{path} is a folder. List each template, and put the folder under `copy`.")
            if (folder / path).exists():
                Template(folder / path).check_names(names)
        except GaspError as error:
            yield ("simulator", "templates"), str(error)
    yield from _check_program(simulator.arguments, folder, placed)
    for word in simulator.container_arguments:
        if names_in(word) == ["study"] and word.startswith("{study}/") and ":" not in word:
            yield from _check_exists(("simulator", "container"), Path(word.replace("{study}", str(folder))))


def _check_program(arguments: list[str], folder: Path, placed: set[str]) -> Iterator[Mistake]:
    """The program, and the script that an interpreter is given."""
    for position, word in enumerate(arguments[:2]):
        if position and Path(word).suffix.lower() not in (".py", ".sh", ".r", ".jl", ".pl"):
            continue
        if names_in(word) == ["study"]:
            yield from _check_exists(("simulator", "command"), Path(word.replace("{study}", str(folder))))
        elif (position or "/" in word) and not os.path.isabs(word) and os.path.isfile(folder / word):
            path = os.path.normpath(word)
            if not any(Path(path).is_relative_to(name) for name in placed):
                yield (
                    ("simulator", "command"),
                    f"The command runs in the run's folder. Write {{study}}/{path}.",
                )


def _check_outputs(
    outputs: dict[str, Any], simulator: Simulator, folder: Path, inputs: list[str]
) -> Iterator[Mistake]:
    if not outputs and not simulator.python:
        yield ("outputs",), "Say what to read from each run, such as `peak: {file: result.json}`."
    for name, given in outputs.items():
        if not simulator.python and not {"file", "pattern", "python"} & set(_mapping(given)):
            yield (
                ("outputs", name),
                "Say where to read it: in a `file`, or by a `pattern` in standard output.",
            )
        if (output := _valid_part(Reading, given)) is None:
            continue
        if output.python:
            yield from _check_function(("outputs", name, "python"), output.python, folder)
        for unknown in sorted(set(names_in(output.file or "")) - {*inputs, "seed"}):
            hint = suggestion(unknown, inputs) or " Write * for any other part of a name that varies."
            yield ("outputs", name, "file"), f"{{{unknown}}} is not an input.{hint}"


def _check_analysis(
    analysis: Analysis | None, inputs: dict[str, Any], outputs: dict[str, Any]
) -> Iterator[Mistake]:
    """A wrong name here would otherwise come to light only after all the runs."""
    if analysis is None:
        return
    for group, members in analysis.groups.items():
        for name in members:
            if name not in inputs:
                yield ("analysis", "groups", group), f"{name!r} is not an input.{suggestion(name, inputs)}"
    for key, name in analysis.unknown_outputs(outputs) if outputs else ():
        yield ("analysis", key, name), f"{name!r} is not an output.{suggestion(name, outputs)}"
