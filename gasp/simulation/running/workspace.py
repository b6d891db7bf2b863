"""Lay out a run's folder before the simulator starts."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gasp.errors import GaspError, suggestion
from gasp.simulation.settings import Simulator


class Template:
    """A user's input file. Its encoding and line ends come out as they went in."""

    def __init__(self, path: Path) -> None:
        from jinja2 import StrictUndefined, TemplateSyntaxError, meta
        from jinja2.sandbox import ImmutableSandboxedEnvironment

        self.path = path
        text = path.read_bytes().decode(errors="surrogateescape")
        environment = ImmutableSandboxedEnvironment(
            undefined=StrictUndefined,
            keep_trailing_newline=True,
            newline_sequence="\r\n" if "\r\n" in text else "\n",
        )
        try:
            self.names = meta.find_undeclared_variables(environment.parse(text))
            self._template = environment.from_string(text)
        except TemplateSyntaxError as error:
            raise GaspError(
                f"{path.name}, line {error.lineno}: {error.message}. Put text that is not meant for the "
                "template between {% raw %} and {% endraw %}."
            ) from None

    def check_names(self, known: list[str]) -> None:
        if unknown := sorted(self.names - {*known, "inputs"}):
            raise GaspError(
                " ".join(
                    f"{self.path.name} uses {name!r}, which is not an input or a parameter."
                    + suggestion(name, known)
                    for name in unknown
                )
            )

    def render(self, values: Mapping[str, Any], inputs: Mapping[str, Any]) -> bytes:
        try:
            return self._template.render({"inputs": inputs, **values}).encode(errors="surrogateescape")
        except Exception as error:
            raise GaspError(f"The template {self.path.name} cannot be filled in: {error}.") from None


class Workspace:
    def __init__(self, simulator: Simulator, study_folder: Path) -> None:
        self._simulator, self._source = simulator, study_folder
        self._templates = {name: Template(study_folder / path) for name, path in simulator.templates.items()}

    def prepare(self, folder: Path, values: Mapping[str, Any], inputs: Mapping[str, Any]) -> None:
        for name, path in self._simulator.copy_files.items():
            source = self._source / path
            if source.is_dir():
                shutil.copytree(source, _place(folder, name), dirs_exist_ok=True)
            else:
                shutil.copy2(source, _place(folder, name))
        for name, template in self._templates.items():
            target = _place(folder, name)
            target.unlink(missing_ok=True)
            target.write_bytes(template.render(values, inputs))
            target.chmod(template.path.stat().st_mode | 0o200)
        # Last, so that nothing above is written through a link into the user's own files.
        for name, path in self._simulator.link.items():
            _place(folder, name).symlink_to(self._source / path)


def _place(folder: Path, name: str) -> Path:
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    return folder / name
