"""An upgrade repeats the analysis, and never a run."""

import shutil
import subprocess
import sys

import pytest
from studies import ROOT, Bench

from gasp.study.execution.status import outdated_steps, runs_to_start
from gasp.study.execution.trial import try_one_run
from gasp.study.execution.upgrade import renew_ensemble
from gasp.study.planning import plan as plan_module
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.catalogue import STEPS


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Gathered by this version, and opened by a later one."""
    bench = Bench(tmp_path, design={"runs": 5})
    bench.run()
    monkeypatch.setattr(plan_module, "__version__", "99.0")
    return bench


def start(bench):
    """What `gasp run` settles before Snakemake: the runs to start, its notes and the first step."""
    campaign = Campaign(plan := bench.plan(), save=True)
    return runs_to_start(plan, campaign), renew_ensemble(plan, campaign), outdated_steps(plan)[0]


def test_the_stamps_of_the_runs_have_the_names_that_the_first_release_gave_them(tmp_path, monkeypatch):
    bench = Bench(tmp_path, outputs={"y": {"units": "m"}}, design={"runs": 10, "test_runs": 2})
    before = bench.plan().digests
    monkeypatch.setattr(plan_module, "__version__", "99.0")
    monkeypatch.setitem(STEPS, "gather", STEPS["gather"]._replace(uses=("new", *STEPS["gather"].uses)))
    after = bench.plan().digests
    assert (after["design"], after["gather"]) == ("27b04eb3ae88e2db", "d0439d06dc65c409")
    assert after["fit"] != before["fit"] and after["indices"] != before["indices"]


def test_runs_that_are_there_are_read_again(bench):
    assert start(bench) == ([], [], "gather")
    assert not bench.plan().is_current("gather")


def test_an_ensemble_is_kept_if_its_runs_have_been_cleared_away(bench):
    shutil.rmtree(bench.results / "runs")
    bench.results.joinpath("design.csv").unlink()
    assert "No run was tried" in try_one_run(bench.plan())[0]
    assert start(bench) == ([], [], "fit")
    assert len(bench.calls) == 5


def test_an_ensemble_is_kept_if_its_runs_have_been_thinned_out(bench):
    for path in bench.records()[2].folder.glob("gasp-returned*"):
        path.unlink()
    runs, [note], first_step = start(bench)
    assert (runs, first_step) == ([], "fit") and "1 run of it cannot be read now" in note


def test_plain_snakemake_cannot_delete_the_ensemble_of_cleared_runs(bench):
    shutil.rmtree(bench.results / "runs")
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c1", "--forceall", "gather"]
    subprocess.run([*command, "--config", "study=study.yaml"], cwd=bench.folder, check=True)
    assert len(bench.calls) == 5 and bench.ensemble().run_ok.all()
