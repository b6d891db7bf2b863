"""Write the study file's reference page and its JSON Schema: `python -m gasp.study.config.reference docs`."""

import json
import sys
from pathlib import Path
from typing import Any

from gasp.study.config.schema import Study

_SECTIONS = {
    "Study": "Top level",
    "Input": "inputs.NAME",
    "InputDependence": "dependence",
    "Design": "design",
    "Adapt": "design.adapt",
    "Simulator": "simulator",
    "Resources": "simulator.resources",
    "Output": "outputs.NAME",
    "Axis": "outputs.NAME.grid.DIMENSION",
    "Data": "data",
    "TableOptions": "Table options",
    "Options": "emulator",
    "Analysis": "analysis",
    "Report": "report",
}
# The page that explains a section.
_GUIDES = {
    "Input": "[Describing inputs and designs](../guides/inputs.md)",
    "InputDependence": "[Inputs that depend on each other](../guides/dependence.md)",
    "Design": "[How many runs](../guides/inputs.md#how-many-runs)",
    "Adapt": "[Letting a study choose its runs](../guides/adaptive.md)",
    "Simulator": "[Running your simulator](../guides/simulators.md)",
    "Resources": "[Clusters and Snakemake](../guides/clusters.md)",
    "Output": "[Reading a simulator's outputs](../guides/outputs.md)",
    "Data": "[Analysing runs you already have](../guides/existing-runs.md)",
    "Options": "[the terms](../explanation/concepts.md) and [the methods](../explanation/methods.md)",
}
_TYPES = {"string": "text", "integer": "whole number", "number": "number", "boolean": "true or false"}
_INTRODUCTION = """\
# The study file

<!-- Written by `make docs` from the models in gasp/study/config/. Change those, not this page. -->

A study file is written in YAML. It needs `inputs` and a `simulator`, or else `data`, and everything else
has a default. Paths are relative to the file. `1e-3` is read as a number, and only `true` and `false` are
read as truth values. `gasp check` lists every mistake with its line.

In the tables, `{name: number}` stands for a mapping from names of your choice to numbers, such as
`{depth: 2, width: 5}`.

For completion and checks in an editor with a YAML language server, copy
[study.schema.json](../study.schema.json) beside the study and start the file with:

```yaml
# yaml-language-server: $schema=study.schema.json
```
"""
# Loading a file fills these in, so the model's own default would mislead.
_DERIVED_DEFAULTS = {("Study", "name")}


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Study.model_json_schema()}


def reference_page() -> str:
    schema = json_schema()
    models = {"Study": schema, **schema["$defs"]}
    lines = [_INTRODUCTION]
    for name in sorted(models, key=list(_SECTIONS).index):
        guide = f" See {_GUIDES[name]}." if name in _GUIDES else ""
        lines += [f"## {_SECTIONS[name]}\n", f"{models[name]['description']}{guide}\n"]
        lines += ["| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
        for key, entry in models[name]["properties"].items():
            default = "" if (name, key) in _DERIVED_DEFAULTS else _default(entry)
            default = "required" if key in models[name].get("required", ()) else default
            cells = [f"`{key}`", _takes(entry), default, entry["description"]]
            lines.append(f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |")
        lines.append("")
    return "\n".join(lines)


def _default(entry: dict[str, Any]) -> str:
    value = entry.get("default")
    if value is None or value == [] or isinstance(value, dict):
        return ""
    return f"`{json.dumps(value).replace(chr(34), '')}`"


def _takes(entry: dict[str, Any]) -> str:
    if "$ref" in entry:
        heading = _SECTIONS[entry["$ref"].rpartition("/")[2]]
        return f"[{heading}](#{heading.lower().replace('.', '').replace(' ', '-')})"
    if "anyOf" in entry:
        first, *others = dict.fromkeys(filter(None, map(_takes, entry["anyOf"])))
        if first.startswith("`"):  # a long list of choices is given once
            others = [other.replace(first, "those") for other in others]
        return ", or ".join([first, *others])
    if choices := entry.get("enum") or ("const" in entry and [entry["const"]]):
        return ", ".join(f"`{choice}`" for choice in choices)
    if "prefixItems" in entry:
        return "two numbers" if len(entry["prefixItems"]) == 2 else "[input, input, number]"
    if entry.get("type") == "array":
        return f"list of ({inner})" if ", or " in (inner := _takes(entry["items"])) else f"list of {inner}"
    if entry.get("type") == "object":
        return f"{{name: {_takes(entry['additionalProperties'])}}}"
    return _TYPES.get(entry.get("type", ""), "")


def documents() -> dict[str, str]:
    schema = json.dumps(json_schema(), indent=1, ensure_ascii=False)
    return {"reference/study-file.md": reference_page(), "study.schema.json": f"{schema}\n"}


if __name__ == "__main__":
    for file_name, text in documents().items():
        Path(sys.argv[1], file_name).write_text(text, encoding="utf-8")
