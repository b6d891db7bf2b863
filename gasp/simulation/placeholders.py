"""`{name}` in a command, an environment variable or a file's name."""

import re
from collections.abc import Collection, Mapping
from itertools import pairwise
from pathlib import PurePath
from typing import Any

from gasp.errors import GaspError, suggestion

BUILT_IN = ("study", "seed", "threads", "tasks", "run_folder")

_PLACEHOLDER = re.compile(r"\{\{|\}\}|(\$?)\{([^{}:]+)(?::([^{}]*))?\}")
_SHELLS = {"sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish"}


def names_in(text: str) -> list[str]:
    """The names that `text` asks for. `${NAME}` is left to whatever shell the user calls."""
    return [found[2] for found in _PLACEHOLDER.finditer(text) if found[2] and not found[1]]


def unknown_name(name: str, known: Collection[str]) -> str:
    hint = suggestion(name, known) or " Write {{ and }} for braces that should stay."
    return f"{{{name}}} is not an input or a parameter.{hint}"


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Put the values in, at full precision unless a format such as `{x:.3f}` is given."""

    def replace(found: re.Match[str]) -> str:
        dollar, name, spec = found.groups()
        if name is None:
            return found[0][0]
        if dollar:
            return found[0]
        if name not in values:
            raise GaspError(unknown_name(name, values))
        try:
            return format(values[name], spec or "")
        except ValueError as error:
            raise GaspError(
                f"{found[0]} cannot write {values[name]!r}: {error}. Change its format."
            ) from None

    return _PLACEHOLDER.sub(replace, text)


def shell_script(arguments: list[str]) -> str | None:
    """The argument that a shell would run as code, if the command is like `sh -c '...'`."""
    in_shell = False
    for word, following in pairwise(arguments):
        if in_shell and re.fullmatch(r"-[a-z]*c", word):
            return following
        in_shell = PurePath(word).name in _SHELLS or (in_shell and word.startswith(("-", "pipefail")))
    return None


def fill_command(arguments: list[str], values: Mapping[str, Any]) -> list[str]:
    for name in names_in(shell_script(arguments) or ""):
        if name != "study" and not re.fullmatch(r"[\w.+/=:,@%-]+", str(values.get(name))):
            raise GaspError(
                f"The value {values[name]!r} of {name} would be read by the shell as code. Pass it as an "
                f"argument instead: sh -c 'program \"$1\"' sh {{{name}}}"
            )
    return [fill(word, values) for word in arguments]
