"""Small studies for tests, run in this process or through the real command."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
import xarray as xr

from gasp.study.config.schema import load_study
from gasp.study.execution.job import carry_out
from gasp.study.execution.launch import runs_to_retry
from gasp.study.execution.status import runs_to_start
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan

ROOT = Path(__file__).resolve().parents[1]
GASP = str(Path(sys.executable).with_name("gasp"))

MODEL = """\
import os, signal, subprocess, sys, time
from pathlib import Path

HERE = Path(__file__).parent


def simulate({signature}):
    with open(HERE / "calls", "a") as calls:
        calls.write(f"{{a!r}} {{b!r}}\\n")
{body}
"""


class Bench:
    """A study of two inputs, a and b, whose simulator counts its calls."""

    def __init__(self, folder, body="return {'y': a + 2 * b, 'z': a * b}", signature="a, b", **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.write(
            "model.py", MODEL.format(signature=signature, body=textwrap.indent(textwrap.dedent(body), "    "))
        )
        self.settings = {
            "name": "test",
            "inputs": {"a": [0, 1], "b": [0, 1]},
            "design": {"runs": 10},
            "simulator": {"python": "model.py:simulate"},
            "outputs": {"y": {}},
            "emulator": {"preset": "robustgasp"},
        }
        self.set(**settings)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(textwrap.dedent(text))

    def set(self, **settings):
        self.settings |= settings
        self.write("study.yaml", json.dumps(self.settings, indent=1))

    def set_simulator(self, **settings):
        self.set(simulator=self.settings["simulator"] | settings)

    @property
    def results(self):
        return self.folder / "results" / "test"

    @property
    def calls(self):
        path = self.folder / "calls"
        return path.read_text().splitlines() if path.exists() else []

    def plan(self, same_as=None):
        return Plan.of(load_study(self.folder), self.results, same_as)

    def records(self):
        return list(Campaign(self.plan()).records.values())

    def run(self, retry_failed=False, same_as=None):
        """Up to ensemble.nc, without Snakemake. Returns the number of new simulator calls."""
        before, plan = len(self.calls), self.plan(same_as)
        carry_out(plan, "design")
        if retry_failed:
            plan.retry = runs_to_retry(Campaign(plan))
        plan.batches = [runs_to_start(plan, Campaign(plan))]
        carry_out(plan, "simulate", 0)
        carry_out(plan, "gather")
        return len(self.calls) - before

    def ensemble(self):
        return xr.load_dataset(self.results / "ensemble.nc")


def start(*arguments, cwd, **options):
    """The installed command, as a user whose environment is not activated would call it."""
    path = [entry for entry in os.environ["PATH"].split(os.pathsep) if entry != str(Path(GASP).parent)]
    environment = os.environ | {"PATH": os.pathsep.join(path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    return subprocess.Popen([GASP, *map(str, arguments)], cwd=cwd, env=environment, **pipes, **options)


def finish(process, code=0):
    try:
        output = process.communicate(timeout=280)[0]
    finally:
        process.kill()
    assert process.returncode == code, output
    assert "Traceback" not in output
    return output


def gasp(*arguments, cwd, code=0):
    return finish(start(*arguments, cwd=cwd), code)


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)
    return result


def require(*programs):
    """Skip where a program is absent, except under .ci/run, which installs them all."""
    path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
    if absent := [program for program in programs if not shutil.which(program, path=path)]:
        skip_or_fail(f"{', '.join(absent)} not installed")


def skip_or_fail(reason):
    (pytest.fail if os.environ.get("GASP_REQUIRE_PROGRAMS") else pytest.skip)(reason)
