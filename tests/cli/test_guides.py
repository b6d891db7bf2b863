"""The examples in the guides to outputs and clusters work as printed."""

import re
import shlex
import subprocess
import sys
from typing import get_args

import pytest
import xarray as xr
import yaml
from manual import DOCS, blocks, write_files
from studies import Bench
from typer.testing import CliRunner

from gasp.cli import commands
from gasp.cli.app import app
from gasp.simulation.outputs.settings import Format
from gasp.study.config.schema import Output
from gasp.study.execution.launch import assign_runs
from gasp.study.execution.options import Execution


def test_the_guides_ways_to_read_an_output():
    table = (DOCS / "guides/outputs.md").read_text(encoding="utf-8").partition("## Shaping")[0]
    formats = {Output(**yaml.safe_load(text)).format for text in re.findall(r"`(\{.*?\})`", table)}
    assert formats == set(get_args(Format))


def test_the_cluster_guides_settings_and_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = yaml.safe_load(blocks("guides/clusters.md", "yaml")[0])
    bench = Bench(tmp_path, inputs={"depth": [0, 1]}, outputs={"y": {"file": "y"}}, **settings)
    bench.write("solver", "#!/bin/sh")
    assign_runs(plan := bench.plan(), list(range(10)), Execution(profile="slurm"))
    assert (
        plan.job_resources().items() >= {"runtime": 455, "mem_mb": 16220, "slurm_partition": "batch"}.items()
    )

    from snakemake.cli import get_argument_parser

    executions = []
    monkeypatch.setattr(commands, "run_study", lambda _, execution, __: executions.append(execution))
    for command in blocks("guides/clusters.md", "sh"):
        CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
    assert [execution.profile for execution in executions] == ["slurm", "slurm", None]
    parsed = [get_argument_parser().parse_args(execution.options) for execution in executions]
    assert "fit" in parsed[1].set_threads and parsed[2].targets == ["gather"]


def test_the_cluster_guides_recipes_are_valid_studies(tmp_path):
    recipes = blocks("guides/clusters.md", "yaml")[1:]
    assert len(recipes) == 4
    for recipe in recipes:
        bench = Bench(
            tmp_path, inputs={"depth": [0, 1]}, outputs={"y": {"file": "y"}}, **yaml.safe_load(recipe)
        )
        for name in ("solver", "solver.sif"):
            bench.write(name, "content")
        assert bench.plan().versions


@pytest.mark.slow
def test_a_study_runs_as_a_module_from_a_folder_with_spaces_and_accents(tmp_path):
    bench = Bench(tmp_path / "mon étude")
    bench.set_simulator(runs_per_job=5)
    write_files("guides/clusters.md", bench.folder)
    command = [sys.executable, "-m", "snakemake", "--cores", "2", "archive"]
    result = subprocess.run(command, cwd=bench.folder, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    runs = xr.load_dataset(bench.folder / "archive/runs.nc")
    assert runs.y.equals(runs.a + 2 * runs.b) and len(bench.calls) == 10
