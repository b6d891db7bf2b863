"""Study files as people type them.

YAML 1.1, which PyYAML follows, reads `1e-3` as text, `on` and `no` as booleans, `010` as 8 and `1:30` as
90, and lets a repeated key replace the first. So PyYAML only parses here, and the values are ours.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from gasp.errors import GaspError
from gasp.io.text import decode, read_bytes

MAX_BYTES = 2**20
MAX_DEPTH = 40
MAX_VALUES = 200_000

KeyPath = tuple[str | int, ...]

_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,30}|[1-9]\d{0,2}(_\d{3}){1,9})")
_FLOAT = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eEdD][-+]?\d+)?|\d+([eE][-+]?|[dD][-+])\d+)")
_CURLY_QUOTES = re.compile(r"[“„‘](.*)[”“’]")
_HINTS = {
    "mapping values are not allowed": "Check the indentation, and put text that holds ': ' in quotes.",
    "unknown escape": "Write a Windows path with / or in single quotes.",
    "escape sequence": "Write a Windows path with / or in single quotes.",
    "expected ',' or": "Close every bracket, and put text that holds brackets, commas or ': ' in quotes.",
    "could not find expected ':'": "Follow each key with a colon and a space.",
    "expected <block end>": "Check the indentation, and put text that starts with a bracket in quotes.",
    "cannot start any token": "Indent with spaces, and put text that starts with a symbol in quotes.",
    "alias": "Put text that starts with * in quotes.",
    "end of stream": "Close the quote.",
}


@dataclass
class Document:
    """A YAML file's content, and where each part of it stands."""

    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    mistakes: list[str] = field(default_factory=list)

    def line(self, keys: Sequence[str | int]) -> int | None:
        """The line of the key at this path, or else of the nearest key above it."""
        paths = (tuple(keys[:depth]) for depth in range(len(keys), 0, -1))
        return next((self.lines[path] for path in paths if path in self.lines), None)


def load_yaml(path: str | Path) -> Document:
    """Read a YAML file. Keys are always text, and only `true` and `false` are booleans.

    Repeated keys are left in `mistakes`, for the caller to report along with its own.
    """
    path = Path(path)
    content = read_bytes(path, MAX_BYTES, "Is it the study file? Data belongs in files that it names.")
    text = decode(content, path, None, "Save it as UTF-8.")
    builder = _Builder(path)
    try:
        builder.document.data = builder.build(_compose(text, path), ())
    except yaml.YAMLError as error:
        raise GaspError(_syntax_message(error, text, path)) from None
    except RecursionError:
        raise GaspError(
            f"{path} is nested more than {MAX_DEPTH} levels deep, which no study needs."
        ) from None
    return builder.document


def _compose(text: str, path: Path) -> yaml.Node | None:
    text = re.sub("[\u00a0\u202f]", " ", text)  # as pasted from a web page
    text = re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)
    text = re.sub(r"(?m)^```(ya?ml)?$", "", text)
    try:
        return _parse(text, path)
    except yaml.scanner.ScannerError:
        # YAML forbids tabs as spacing. They have one reading unless indents mix them with spaces.
        if "\t" not in text or (re.search(r"(?m)^ *\t", text) and re.search(r"(?m)^\t* +[^\s#]", text)):
            raise
        return _parse(text.replace("\t", "  "), path)


def _parse(text: str, path: Path) -> yaml.Node | None:
    documents = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value]
    if len(documents) > 1:
        line = documents[1].start_mark.line + 1
        raise GaspError(f"{path}, line {line}: a second document starts here. Remove the `---` above it.")
    return documents[0] if documents else None


def _syntax_message(error: yaml.YAMLError, text: str, path: Path) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        return f"{path}, line {line}: remove the control character from this line."
    said = f"{error.context or ''} {error.problem}"
    unclosed = error.context_mark and re.search("flow|quoted|simple key", said)
    line = (error.context_mark if error.context_mark and unclosed else error.problem_mark).line
    hint = next((hint for sign, hint in _HINTS.items() if sign in said), "")
    shown = text.split("\n")[min(line, text.count("\n"))].strip()[:120]
    return f"{path}, line {line + 1}: this is not valid YAML ({error.problem}). {hint}\n    {shown}"


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path, self.document, self.count = path, Document(), 0

    def build(self, node: yaml.Node | None, keys: KeyPath) -> Any:
        self._spend(len(keys))
        if isinstance(node, yaml.MappingNode):
            data = {}
            for name, (line, value) in self._entries(node, len(keys)).items():
                self.document.lines[*keys, name] = line
                data[name] = self.build(value, (*keys, name))
            return data
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self.document.lines[*keys, index] = item.start_mark.line + 1
            return [self.build(item, (*keys, index)) for index, item in enumerate(node.value)]
        return _scalar(node) if isinstance(node, yaml.ScalarNode) else None

    def _spend(self, depth: int) -> None:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            raise GaspError(
                f"{self.path} expands to more than {MAX_VALUES:,} values or {MAX_DEPTH} levels. "
                "Check for an alias (*name) that repeats itself."
            )

    def _entries(self, node: yaml.MappingNode, depth: int) -> dict[str, tuple[int, yaml.Node]]:
        """The keys with their lines and values, those merged in with `<<` included."""
        merged: dict[str, tuple[int, yaml.Node]] = {}
        own: dict[str, tuple[int, yaml.Node]] = {}
        for key, value in node.value:
            self._spend(depth)
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                self._mistake(line, "a key must be a name. Put text that holds brackets in quotes.")
            elif key.value == "<<":
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if isinstance(source, yaml.MappingNode):
                        merged = self._entries(source, depth + 1) | merged
                    else:
                        self._mistake(line, "`<<` needs an alias (*name) of a group of keys.")
            elif (name := _unquoted(key.value)) in own:
                self._mistake(line, f"{name!r} is already given on line {own[name][0]}. Keep one of the two.")
            else:
                own[name] = line, value
        return merged | own

    def _mistake(self, line: int, message: str) -> None:
        self.document.mistakes.append(f"line {line}: {message}")


def _unquoted(text: str) -> str:
    """Without the curly quotes that a word processor puts in place of straight ones."""
    return quoted[1] if (quoted := _CURLY_QUOTES.fullmatch(text)) else text


def _scalar(node: yaml.ScalarNode) -> Any:
    if node.style:
        return node.value
    if node.value.lower() in _WORDS:
        return _WORDS[node.value.lower()]
    number = node.value.replace("−", "-").replace("–", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number.lower().replace("d", "e"))
    if re.fullmatch(r"[-+]?\.(inf|nan)", number.lower()):
        return float(number.replace(".", ""))
    return _unquoted(node.value)
