"""Turn the flags of `gasp analyze` and `gasp predict` into the settings that a study file would give."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gasp.emulator.options import Options
from gasp.errors import GaspError
from gasp.ingest.settings import Data
from gasp.io.tables.options import TableOptions, option
from gasp.study.config.mistakes import explain
from gasp.study.config.schema import Study, parse_study

Model = TypeVar("Model", bound=BaseModel)

_LISTS = ("outputs", "inputs", "ignore", "names", "missing", "success")


def table_options(flags: Mapping[str, Any]) -> TableOptions:
    return _section(TableOptions, flags)


def study_from_flags(flags: Mapping[str, Any]) -> Study:
    fields = {}
    for field in flags["fields"] or ():
        name, _, columns = field.partition("=")
        if not name or not columns or name in fields:
            raise GaspError(f"--field {field}: give each field its own name, like --field 'casualties=day*'.")
        fields[name] = _split(columns)
    sections = {
        "data": _section(Data, {**flags, "fields": fields or None}),
        "emulator": _section(Options, {**flags, "outputs": None, "seed": None}),
    }
    settings = {key: section.model_dump(exclude_unset=True) for key, section in sections.items()}
    name = re.sub(r"\.(\w{1,4}|parquet|R[Dd]ata)(\.(gz|bz2|xz))?$", "", Path(flags["table"]).name).replace(
        "\\", "_"
    )
    return parse_study(
        {"name": name.strip(". ")[:100] or "runs", "seed": flags["seed"], **settings},
        Path.cwd(),
        "The command",
    )


def _split(names: str) -> list[str]:
    """At commas, except within double quotes."""
    return [name.strip() for name in next(csv.reader([names], skipinitialspace=True), []) if name.strip()]


def _section(model: type[Model], flags: Mapping[str, Any]) -> Model:
    given = {key: flags[key] for key in model.model_fields if flags.get(key) is not None}
    given |= {key: _split(given[key]) for key in _LISTS if key in given}
    try:
        return model.model_validate(given)
    except ValidationError as error:
        found = explain(error, model, given)
        lines = [
            f"{option(str(keys[0]))}: {text}" if keys else text[0].upper() + text[1:] for keys, text in found
        ]
        raise GaspError("\n".join(lines)) from None
