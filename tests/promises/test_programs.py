"""A program or study file that was written against a release keeps working."""

import ast
import re
import runpy
import shlex
from pathlib import Path

import pytest
import yaml
from promises import surface
from promises.in_process import command

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("release-*")), ids=lambda folder: folder.name
)

# These sections take the very keys of another, where they are all used.
SAME_KEYS = {"outputs.NAME.emulator.": "emulator.", "outputs.NAME.table.": "data.", "design.table.": "data."}


def test_no_name_argument_default_flag_or_key_has_gone(release):
    frozen = surface.frozen(
        release, "name", "argument", "position", "default", "command", "flag", "key", "choice"
    )
    assert frozen - {*surface.of_library(), *surface.of_command(), *surface.of_study_file()} == set()


def test_the_program_works_and_its_results_keep_their_variables(release, tmp_path):
    results = runpy.run_path(release / "library.py")["main"](tmp_path)
    assert surface.frozen(release, "result") - set(surface.of_results(results)) == set()


def test_the_commands_work_and_use_every_flag(release, tmp_path, monkeypatch):
    used = set()

    def recorded(line):
        words = shlex.split(line)
        name = "gasp" if words[0].startswith("-") else words[0]
        used.update([f"command {name}", *(f"flag {name} {word}" for word in words)])
        return command(line)

    monkeypatch.chdir(tmp_path)
    runpy.run_path(release / "commands.py")["main"](recorded)
    assert surface.frozen(release, "command", "flag") - used == set()


def test_the_program_uses_every_name_argument_and_fit_option(release):
    positions, used = surface.frozen(release, "position"), set()
    for node in ast.walk(ast.parse((release / "library.py").read_bytes())):
        if isinstance(node, ast.Attribute):
            used.add(f"name {ast.unparse(node)}")
        elif isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            places = tuple(f"position {name} {place} " for place in range(len(node.args)))
            arguments = [line.split()[-1] for line in positions if line.startswith(places)]
            arguments += [keyword.arg for keyword in node.keywords]
            used.update(f"argument {name} {argument}" for argument in arguments)
    keys = surface.frozen(release, "key")
    options = {
        line.replace("key emulator.", "argument gasp.fit ") for line in keys if "key emulator." in line
    }
    assert options
    assert (surface.frozen(release, "name", "argument") | options) - used == set()


def test_the_study_files_use_every_key(release):
    def paths(settings, prefix=""):
        for key, value in settings.items() if isinstance(settings, dict) else ():
            name = "NAME" if re.fullmatch(r"(inputs|outputs|outputs\.NAME\.grid)\.", prefix) else key
            yield prefix + name
            yield from paths(value, f"{prefix}{name}.")

    def at_home(path):
        section = path.rpartition(".")[0] + "."
        return path.replace(section, SAME_KEYS.get(section, section))

    used = {path for file in release.rglob("*.yaml") for path in paths(yaml.safe_load(file.read_bytes()))}
    keys = {line.removeprefix("key ") for line in surface.frozen(release, "key")}
    assert set(map(at_home, keys)) - set(map(at_home, used)) == set()
