"""An upgrade repeats the analysis, and never a run."""

import shutil
import subprocess
import sys

import pytest
from studies import ROOT, Bench

from gasp.simulation.reads.files import content_hash
from gasp.simulation.records import write_record
from gasp.study.config.schema import load_study
from gasp.study.execution.status import outdated_steps, runs_to_start
from gasp.study.execution.trial import try_one_run
from gasp.study.execution.upgrade import renew_ensemble
from gasp.study.planning import plan as plan_module
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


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


@pytest.mark.parametrize("has_plan", [True, False], ids=["gasp run", "plain Snakemake"])
def test_an_earlier_releases_cleared_runs_are_known_and_never_repeated_unasked(tmp_path, has_plan):
    folder = shutil.copytree(ROOT / "tests/promises/release-0.2.0/stored/function", tmp_path / "study")
    study, results = folder / "study.yaml", folder / "results/beam"
    shutil.rmtree(results / "runs")
    if not has_plan:
        (results / ".gasp/plan.json").unlink()
    assert Plan.of(load_study(study), results).runs_are_cleared
    study.write_text(study.read_text().replace("runs: 14", "runs: 16"))
    assert Plan.of(load_study(study), results).refusal()


def test_the_modules_that_an_earlier_release_listed_still_count(tmp_path, monkeypatch):
    bench = Bench(tmp_path / "study", "import near, far\nreturn {'y': a}")
    bench.write("near.py", "x = 1")
    bench.write("../library/far.py", "x = 2")
    monkeypatch.syspath_prepend(tmp_path / "library")
    modules = {"near.py": bench.folder / "near.py", "../far.py": tmp_path / "library/far.py"}
    parts = bench.plan().parts | {name: content_hash(path) for name, path in modules.items()}
    write_record(bench.results / "runs/old/simulator.json", {"parts": parts, "same_as": []})
    for path in modules.values():
        assert bench.plan().versions == ["old"]
        text = path.read_text()
        path.write_text("x = 3")
        assert bench.plan().versions != ["old"]
        path.write_text(text)


def test_an_upgrade_learns_what_a_function_imports_without_running_it(tmp_path, monkeypatch):
    bench = Bench(tmp_path / "study", design={"runs": 3})
    model = (bench.folder / "model.py").read_text()
    bench.write("model.py", f"{model}\nsys.path.append(str(HERE.parent / 'lib'))\nimport physics")
    bench.write("../lib/physics.py", "k = 1")
    bench.run()
    for note in bench.results.glob("runs/*/read-*.json"):  # which gasp 0.2.0 did not write
        note.unlink()
    monkeypatch.setattr(plan_module, "__version__", "99.0")
    assert start(bench)[0] == [] and len(bench.calls) == 3
    bench.write("../lib/physics.py", "k = 2")
    assert len(start(bench)[0]) == 3


@pytest.mark.parametrize("is_function", [True, False])
def test_an_upgrade_counts_the_data_that_a_script_names_but_not_what_it_writes(
    tmp_path, monkeypatch, is_function
):
    bench = Bench(tmp_path, "return {'y': a * float((HERE / 'gain').read_text())}", design={"runs": 3})
    if not is_function:
        bench.write("run.sh", 'cd "$(dirname "$0")"; echo $1 >> calls; cat gain')
        bench.set(simulator={"command": "sh {study}/run.sh {a} {b}"}, outputs={"y": {"pattern": "(.+)"}})
    bench.write("gain", "1")
    bench.run()
    for note in bench.results.glob("runs/*/read-*.json"):
        note.unlink()
    monkeypatch.setattr(plan_module, "__version__", "99.0")
    assert start(bench)[0] == [] and len(bench.calls) == 3
    bench.write("calls", "")
    assert start(bench)[0] == []
    bench.write("gain", "2")
    assert len(start(bench)[0]) == 3


@pytest.mark.slow
def test_snakemake_repeats_a_step_for_an_edit_or_by_force_and_never_for_a_files_time(tmp_path):
    bench = Bench(tmp_path, design={"runs": 6})

    def repeated(*options):
        plan, steps = bench.plan(), ("gather", "fit")
        before = [plan.provenance(step) for step in steps]
        command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c1", "fit", *options]
        subprocess.run([*command, "--config", "study=study.yaml"], cwd=tmp_path, check=True)
        return [step for step, past in zip(steps, before, strict=True) if plan.provenance(step) != past]

    bench.run()
    assert repeated() == ["fit"]
    for name in ("ensemble.nc", "design.csv"):
        (bench.results / name).touch()
    assert repeated() == []
    assert repeated("--forcerun", "gather") == ["gather", "fit"]
    runs = bench.ensemble()
    runs.assign(y=runs.y * 2).to_netcdf(bench.results / "ensemble.nc")
    assert repeated() == ["fit"] and len(bench.calls) == 6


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
