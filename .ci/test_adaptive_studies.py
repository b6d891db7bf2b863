"""Whole adaptive studies: killed, under plain Snakemake, and as a module."""

import json
import os
import signal
import subprocess
import sys

import pytest
import xarray as xr
from studies import Bench, finish, gasp, start, wait_for

from gasp import SNAKEFILE

# It hangs once, in the second round's third run, if asked to.
BODY = """
    import math
    if len((HERE / "calls").read_text().splitlines()) == 11 and (HERE / "hang").exists():
        (HERE / "hang").rename(HERE / "hanging")
        time.sleep(3600)
    return {"y": math.sin(4 * a) + a * b**2}
"""
# Holds the study between choosing its second batch and storing it.
HANG_IN_PROPOSING = """
import pathlib, sys, time
if {"gasp.study.execution.job", "gasp.study.execution.step_server"} & set(sys.orig_argv):
    from gasp.study.planning.journal import Journal
    record = Journal.record
    def slowly(self, *arguments):
        if self.stored_batches:
            pathlib.Path(__file__).with_name("hanging").touch()
            time.sleep(3600)
        record(self, *arguments)
    Journal.record = slowly
"""
RUN = ("run", "study.yaml", "--cores", 1, "--", "gather")


def study(folder):
    bench = Bench(folder, BODY, design={"runs": 8, "adapt": {"max_runs": 18, "batch": 5}})
    bench.set_simulator(runs_per_job=8)
    return bench


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    bench = study(tmp_path_factory.mktemp("undisturbed"))
    gasp(*RUN, cwd=bench.folder)
    assert len(set(bench.calls)) == len(bench.calls) == 18
    assert "No step had to run" in gasp(*RUN, cwd=bench.folder)
    return bench.ensemble()


def assert_same(runs, undisturbed):
    xr.testing.assert_equal(runs, undisturbed)
    assert json.loads(runs.attrs["adaptation"]) == json.loads(undisturbed.attrs["adaptation"])


def kill_when_hanging(bench):
    process = start(*RUN, cwd=bench.folder, start_new_session=True)
    try:
        wait_for(lambda: (bench.folder / "hanging").exists() or process.poll() is not None)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
    finish(process, -signal.SIGKILL)


def test_a_kill_while_simulating_costs_only_the_run_under_way(tmp_path, undisturbed):
    bench = study(tmp_path)
    bench.write("hang", "")
    kill_when_hanging(bench)
    assert "After 8 runs" in gasp("status", "study.yaml", cwd=tmp_path)
    gasp(*RUN, cwd=tmp_path)
    assert_same(bench.ensemble(), undisturbed)
    assert len(bench.calls) == 19 and bench.calls[10] == bench.calls[11]


def test_a_kill_while_proposing_costs_no_run(tmp_path, undisturbed, monkeypatch):
    bench = study(tmp_path)
    bench.write("sitecustomize.py", HANG_IN_PROPOSING)
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path))
        kill_when_hanging(bench)
    assert len(bench.calls) == 13
    gasp(*RUN, cwd=tmp_path)
    assert_same(bench.ensemble(), undisturbed)
    assert len(bench.calls) == 18


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", "--cores", "1", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_plain_snakemake_goes_on_when_the_budget_is_raised(tmp_path, undisturbed):
    bench = study(tmp_path)
    arguments = ("gather", "--snakefile", str(SNAKEFILE), "--config", "study=study.yaml")
    for budget in (13, 18):
        bench.set(design={"runs": 8, "adapt": {"max_runs": budget, "batch": 5}})
        snakemake(tmp_path, *arguments)
        assert len(bench.calls) == budget
    assert_same(bench.ensemble(), undisturbed)
    assert "Nothing to be done" in snakemake(tmp_path, *arguments)


def test_a_module_with_renamed_rules(tmp_path, undisturbed):
    bench = study(tmp_path / "mon étude")
    bench.write(
        "Snakefile",
        """
        import gasp

        module sensitivity:
            snakefile: gasp.SNAKEFILE
            config: {"study": "study.yaml", "results": "sensitivity"}

        use rule * from sensitivity as gasp_*
        """,
    )
    snakemake(bench.folder, "sensitivity/ensemble.nc")
    assert_same(xr.load_dataset(bench.folder / "sensitivity/ensemble.nc"), undisturbed)
    assert len(bench.calls) == 18
