"""What users can rely on in the gasp that is imported, as a set of lines: one fact a line."""

import csv
import inspect
import json
from pathlib import Path

import xarray as xr
from typer.main import get_command

import gasp
from gasp.cli.app import app

SCHEMA = Path(gasp.__file__).parents[1] / "docs/study.schema.json"


def of_library():
    members = {*dir(gasp.Emulator), *getattr(gasp.Emulator, "__dataclass_fields__", ())}
    for prefix, owner, names in [
        ("gasp", gasp, gasp.__all__),
        ("gasp.plot", gasp.plot, gasp.plot.__all__),
        ("emulator", gasp.Emulator, [name for name in members if not name.startswith("_")]),
    ]:
        for name in names:
            yield f"name {prefix}.{name}"
            if inspect.isfunction(function := getattr(owner, name, None)):
                yield from _of_function(f"{prefix}.{name}", function)


def _of_function(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            yield f"argument {name} {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"position {name} {position} {parameter.name}"
        if parameter.default is not parameter.empty:
            yield f"default {name} {parameter.name} = {parameter.default!r}"


def of_command():
    group = get_command(app)
    for name, command in {"gasp": group, **group.commands}.items():
        yield f"command {name}"
        for parameter in command.params:
            yield from (f"flag {name} {flag}" for flag in parameter.opts if flag.startswith("-"))


def of_study_file():
    schema = json.loads(SCHEMA.read_bytes())

    def walk(node, path):
        if "$ref" in node:
            yield from walk(schema["$defs"][node["$ref"].rpartition("/")[2]], path)
        for key, child in node.get("properties", {}).items():
            yield f"key {'.'.join([*path, key])}"
            if isinstance(child.get("default"), str | int | float):
                yield f"default {'.'.join([*path, key])} = {child['default']!r}"
            yield from walk(child, [*path, key])
        if isinstance(named := node.get("additionalProperties"), dict):
            yield from walk(named, [*path, "NAME"])
        for alternative in [*node.get("anyOf", ()), *node.get("oneOf", ())]:
            yield from walk(alternative, path)
        for choice in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"choice {'.'.join(path)} {choice}"

    return walk(schema, [])


def of_results(results):
    for name, dataset in results.items():
        yield from _of_dataset(f"result {name}:", dataset)


def _of_dataset(label, dataset):
    yield from (f"{label} {name}({', '.join(value.dims)})" for name, value in dataset.variables.items())
    yield from (f"{label} attribute {name}" for name in dataset.attrs)


def of_folder(results):
    """The documented results. What lies inside the emulator files and the run store is gasp's own affair."""
    for path in [*results.glob("*.*"), *results.glob("*/*.*")]:
        name = path.relative_to(results).as_posix()
        if name.startswith((".", "logs/", "figures/", "report.html")) or path.name.startswith("."):
            continue
        yield f"file {name}"
        if path.suffix == ".csv":
            header = next(csv.reader(path.read_text("utf-8-sig").splitlines()), [])
            yield from (f"file {name}: column {column}" for column in header)
        elif path.suffix == ".nc" and path.parent.name != "emulators":
            yield from _of_dataset(f"file {name}:", xr.load_dataset(path))
    yield from (
        f"file summary.json: {key}" for key in _keys(json.loads((results / "summary.json").read_bytes()))
    )


def _keys(content):
    for key, value in content.items() if isinstance(content, dict) else ():
        yield key
        yield from (f"{key}.{inner}" for inner in _keys(value))


def frozen(release, *kinds):
    """A release's lines that begin with one of these words."""
    lines = (release / "surface.txt").read_text("utf-8").splitlines()
    found = {line for line in lines if line.partition(" ")[0] in kinds}
    assert {line.partition(" ")[0] for line in found} == set(kinds)
    return found
