"""The manual's Python runs as printed, and its links lead somewhere."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
@pytest.mark.parametrize("page", ["README.md", "docs/guides/python.md", "docs/guides/adaptive.md"])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text()):
        exec(block, names)
    assert names["indices"]["total"].idxmax() == "span"


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/guides/python.md").read_text()
    members = [name for name in dir(gasp.Emulator) if not name.startswith("_")]
    assert [name for name in [*gasp.__all__, *members] if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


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
