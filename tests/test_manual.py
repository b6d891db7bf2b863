"""The manual's code runs and prints what it shows, its lists are whole, and its links lead somewhere."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from manual import DOCS, PAGES, ROOT, follow, has_code, shows
from typer.main import get_command

import gasp
from gasp.cli.app import app


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[] if page.name == "README.md" else [pytest.mark.slow])
        for page in PAGES
        if has_code(page)
    ],
)
def test_a_page_works_as_printed(page, tmp_path):
    for _, figure in follow(page, tmp_path):
        assert figure.stat().st_size > 0


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("flow leads (40%)\nin 90 runs", True),
        ("flow ... error 0.50", True),
        ("waste leads", False),
        ("flow leads (30%)", False),
        ("in 91 runs", False),
        ("0 runs", False),
        ("error 0.60", False),
        ("runs ... flow", False),
    ],
)
def test_what_a_page_shows_is_compared_with_what_was_printed(shown, agrees):
    assert shows(shown, "  flow leads (42%) in 90 runs,\n with error 0.52") is agrees


def test_the_api_page_names_everything_public():
    text = (DOCS / "reference/api.md").read_text(encoding="utf-8")
    members = [name for name in dir(gasp.Emulator) if not name.startswith("_")]
    assert [name for name in [*gasp.__all__, *members] if f"`{name}`" not in text] == []
    assert {*re.findall(r"::: gasp\.(\w+)", text)} == {*gasp.__all__} - {"plot", "SNAKEFILE"}


def test_the_page_of_figures_lists_them_all():
    text = (DOCS / "reference/plots.md").read_text(encoding="utf-8")
    assert [name for name in gasp.plot.__all__ if f"| `{name}` |" not in text] == []


def test_the_page_of_commands_names_every_command_and_flag():
    text = (DOCS / "reference/commands.md").read_text(encoding="utf-8")
    for name, command in get_command(app).commands.items():
        assert f"## gasp {name}\n" in text
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        assert [flag for flag in flags if not re.search(rf"`{flag}[` ]", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            text = target.read_text(encoding="utf-8")
            headings = re.findall(r"(?m)^#+ (.*)", text)
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in [*anchors, *re.findall(r"(?m)^::: (.*)", text)]


@pytest.mark.slow
def test_the_readmes_commands_run(tmp_path):
    blocks = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "README.md").read_text())
    commands = re.findall(r"(?m)^gasp ([^#\n]*)", "".join(blocks))
    for command in commands:
        done = subprocess.run(
            [sys.executable, "-m", "gasp", *command.split()], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
    flow = json.loads((tmp_path / "results/borehole/summary.json").read_text())["outputs"]["flow"]
    assert flow["total"]["rw"] == pytest.approx(0.867, abs=0.01)
    assert flow["inert"] == ["r", "Tu", "Tl"] and max(flow["total"][name] for name in flow["inert"]) < 0.001
    predicted = pd.read_csv(tmp_path / "predictions.csv")["flow_mean"]
    np.testing.assert_allclose(
        predicted, xr.load_dataset(tmp_path / "results/borehole/ensemble.nc")["flow"], rtol=0.01
    )
