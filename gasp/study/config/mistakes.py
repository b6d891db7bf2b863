"""A study file's mistakes in its author's terms: the line, the key and the remedy."""

import re
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from gasp.errors import suggestion
from gasp.io.yaml import Document, KeyPath

Mistake = tuple[KeyPath, str]

_MOST_LISTED = 50
_WANTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text",
    "bool": "true or false",
    "list": "a list, like [a, b]",
    "tuple": "a list, like [a, b]",
    "dict": "keys and values, like {key: value}",
    "model": "keys and values, like {key: value}",
}


def explain(error: ValidationError, model: type[BaseModel], settings: Any) -> list[Mistake]:
    by_key: dict[KeyPath, list[Any]] = {}
    for detail in error.errors():
        by_key.setdefault(_key_path(detail, settings), []).append(detail)
    # Where a value may take several forms, the form that got furthest is the one that was meant.
    parents = {keys[:depth] for keys in by_key for depth in range(len(keys))}
    return [
        (keys, _describe(keys, details, model))
        for keys, details in by_key.items()
        if keys not in parents or any(detail["type"] == "value_error" for detail in details)
    ]


def listing(source: str, document: Document, found: list[Mistake]) -> str:
    entries = list(document.mistakes)
    for keys, text in found:
        line, key = document.line(keys), ".".join(map(str, keys))
        place = ", ".join(filter(None, [f"line {line}" if line else "", key]))
        entries.append(f"{place}: {text}" if place else text)
    entries = sorted(dict.fromkeys(entries), key=_line_of)
    heading = f"{source} has {len(entries)} mistake{'s' * (len(entries) > 1)}:"
    return "\n  ".join([heading, *entries[:_MOST_LISTED], *["..."] * (len(entries) > _MOST_LISTED)])


def _line_of(entry: str) -> float:
    return int(found[1]) if (found := re.match(r"line (\d+)", entry)) else float("inf")


def _key_path(detail: Any, value: Any) -> KeyPath:
    """The error's location, less the labels that pydantic adds for the members of a union."""
    keys = []
    for key in detail["loc"]:
        in_list = isinstance(value, list) and isinstance(key, int) and key < len(value)
        if in_list or (isinstance(value, dict) and key in value):
            keys.append(key)
            value = value[key]
    return (*keys, detail["loc"][-1]) if detail["type"] == "missing" else tuple(keys)


def _describe(keys: KeyPath, details: list[Any], model: type[BaseModel]) -> str:
    given = details[0]["input"]
    for detail in details:
        if detail["type"] == "extra_forbidden":
            return f"unknown key.{_hint(keys, model)}"
        if detail["type"] == "missing":
            return "this key is needed; add it."
        if detail["type"] == "value_error":
            text = detail["msg"].removeprefix("Value error, ")
            return text if text.endswith((".", "?")) else f"{text}."
    limits = [detail for detail in details if re.search("_than|too_", detail["type"])]
    wanted = [_expectation(detail) for detail in limits or details]
    choices = re.findall(
        r"'([^']*)'", " ".join(d["ctx"]["expected"] for d in details if d["type"] == "literal_error")
    )
    shown = "nothing is given" if given is None else f"this is {given!r:.60}"
    return f"expected {', or '.join(dict.fromkeys(wanted))}, but {shown}.{suggestion(str(given), choices)}"


def _expectation(detail: Any) -> str:
    phrase = re.sub(r"^\w+ should (be |have )?", "", detail["msg"])
    return (
        f"a number {phrase}"
        if "_than" in detail["type"]
        else _WANTED.get(detail["type"].split("_")[0], phrase)
    )


def _hint(keys: KeyPath, model: type[BaseModel]) -> str:
    known = _keys_at(model, keys[:-1])
    for section in _keys_at(model, ()):
        if len(keys) == 1 and keys[0] in _keys_at(model, (section,)):
            return f" It belongs under `{section}:`; indent it there."
    if len(keys) > 1 and keys[-1] in _keys_at(model, ()):
        return " It belongs at the top level; remove its indent."
    return suggestion(str(keys[-1]), known) or f" The keys here are {', '.join(known)}."


def _keys_at(kind: Any, keys: KeyPath) -> list[str]:
    """The keys allowed under a path, going by the models' annotations."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = {field.alias or name: field.annotation for name, field in kind.model_fields.items()}
        return _keys_at(fields.get(str(keys[0])), keys[1:]) if keys else list(fields)
    if get_origin(kind) in (dict, list):
        return _keys_at(get_args(kind)[-1], keys[1:]) if keys else []
    return [key for member in get_args(kind) for key in _keys_at(member, keys)]
