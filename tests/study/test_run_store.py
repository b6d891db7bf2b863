"""No run is lost, repeated, or mixed with another simulator's."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from studies import Bench

from gasp import GaspError
from gasp.simulation.store import RECORD
from gasp.study.execution.status import describe, outdated_steps, runs_to_start
from gasp.study.planning import plan as plan_module
from gasp.study.planning.campaign import Campaign


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path / "study")
    assert bench.run() == 10
    return bench


def test_edits_that_leave_the_runs_alone_repeat_none(bench, monkeypatch):
    before = bench.ensemble()
    monkeypatch.setattr(plan_module, "__version__", "99.0")
    bench.set(
        outputs={"y": {"units": "m"}, "z": {}},
        inputs={"b": {"range": [0.0, 1.0], "units": "s"}, "a": {"range": [0, 1], "description": "first"}},
        emulator={"nugget": "estimate"},
    )
    bench.set_simulator(timeout="1h", retries=1, resources={"mem_mb": 100}, runs_per_job=3)
    assert bench.run() == 0
    after = bench.ensemble()
    np.testing.assert_array_equal(after.y, before.a + 2 * before.b)
    np.testing.assert_array_equal(after.z, before.a * before.b)
    assert (after.y.units, after.b.units) == ("m", "s")


@pytest.mark.parametrize(
    ("edit", "first"),
    [
        ({"report": {"title": "New"}}, "figures"),
        ({"analysis": {"main_threshold": 0.1}}, "validate"),
        ({"emulator": {"preset": "gasp"}}, "fit"),
        ({"outputs": {"y": {"emulator": {"nugget": "estimate"}}}}, "fit"),
        ({"outputs": {"y": {"emulator": {"preset": "auto"}}}}, "fit"),
        ({"simulator": {"python": "model.py:simulate", "timeout": 5}}, "report"),
        ({"outputs": {"y": {"key": "z"}}}, "gather"),
        ({"seed": 2}, "design"),
    ],
)
def test_a_setting_outdates_only_the_steps_that_use_it(tmp_path, edit, first):
    plan = (bench := Bench(tmp_path)).plan()
    for step in plan.steps:
        for path in plan.written_by(step):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        plan.write_stamp(step)
    assert outdated_steps(bench.plan()) == []
    bench.set(**edit)
    assert outdated_steps(bench.plan()) == plan.steps[plan.steps.index(first) :]


def test_a_grown_design_keeps_its_runs_fills_the_gaps_and_can_be_reproduced(bench, tmp_path):
    before = bench.ensemble()
    bench.set(design={"runs": 20, "test_runs": 3})
    assert bench.run() == 13
    bench.set(design={"runs": 20, "test_runs": 5})
    assert bench.run() == 2
    grown = bench.ensemble()
    np.testing.assert_array_equal(grown.a[:10], before.a)
    assert sorted((grown.a[:20].values * 20).astype(int)) == list(range(20))
    assert pdist(np.c_[grown.a, grown.b][:20]).min() > 0.1

    again = Bench(tmp_path / "again", design=json.loads(grown.settings)["design"])
    again.run()
    assert again.ensemble()[["a", "b", "run_is_test"]].equals(grown[["a", "b", "run_is_test"]])

    bench.set(design={"runs": 15})
    assert bench.run() == 0
    shrunk = Bench(tmp_path / "shrunk", design=json.loads(bench.ensemble().settings)["design"])
    shrunk.run()
    np.testing.assert_array_equal(shrunk.ensemble().a, grown.a[:15])


def test_a_stored_design_outlives_a_change_of_algorithm(bench, monkeypatch):
    monkeypatch.delattr("gasp.design.maximin.maximin_lhs")
    assert bench.run() == 0


@pytest.mark.parametrize("edit", [{"seed": 2}, {"inputs": {"a": [0, 2], "b": [0, 1]}}])
def test_other_points_are_run_afresh_and_going_back_costs_nothing(bench, edit):
    original, before = bench.settings | {"seed": 1}, bench.ensemble()
    bench.set(**edit)
    assert "10 finished runs at other points" in " ".join(describe(bench.plan()))
    assert bench.run() == 10
    bench.set(**original)
    assert bench.run() == 0
    assert bench.ensemble().equals(before)


def test_a_moved_study_repeats_nothing(tmp_path):
    simulator = {"command": "sh {study}/run.sh {a} {study}/calls", "parameters": {"mesh": f"{tmp_path}/mesh"}}
    (tmp_path / "mesh").write_text("outside the study")
    bench = Bench(tmp_path / "here", simulator=simulator, outputs={"y": {"pattern": "(.+)"}})
    bench.write("run.sh", 'echo "$1"; echo >> "$2"')
    assert bench.run() == 10
    bench.folder = Path(shutil.copytree(bench.folder, tmp_path / "over/there", copy_function=shutil.copyfile))
    assert bench.plan().is_current("gather")
    assert bench.run() == 0


def test_a_changed_simulator_is_never_mixed_in_unless_declared_the_same(bench):
    original = (bench.folder / "model.py").read_text()
    first = bench.plan().versions[0]
    bench.write("model.py", original.replace("2 * b", "3 * b"))
    assert f"changed (model.py) since 10 runs in {bench.results}/runs/{first}" in " ".join(
        describe(bench.plan())
    )
    assert bench.run() == 10
    changed = bench.ensemble()
    np.testing.assert_array_equal(changed.y, changed.a + 3 * changed.b)

    bench.write("model.py", f"{original}# a comment\n")
    bench.set(design={"runs": 12})
    assert bench.run(same_as=first[:8]) == 2
    assert bench.run() == 0
    declared = bench.ensemble()
    np.testing.assert_array_equal(declared.y, declared.a + 2 * declared.b)
    assert "10 runs come from another version" in declared.notices
    with pytest.raises(GaspError, match="does not name one version"):
        bench.plan(same_as="nonsense")


SOURCES = {
    "main.py": "import numpy, helper, far\nfrom package import part\nrun(HERE / 'go.sh')  # not unrelated.py",
    "go.sh": '"$HERE/bin/mesher" && Rscript $(dirname "$0")/post.R',
    "bin/mesher": "#!/bin/sh",
    "post.R": 'write(scan(file.path(here, "gains")), "out.txt")',
    "gains": "1",
    "helper.py": "def f():\n    import deeper\n",
    "deeper.py": "x = 1",
    "lib/far.py": "x = 1",
    "package/__init__.py": "",
    "package/part.py": "from .sibling import x",
    "package/sibling.py": "x = 1",
    "mesh.dat": "1",
    "deck.j2": "1",
    "tables/t.txt": "1",
    "extra.txt": "1",
    "bin/solver": "#!/bin/sh\necho 1 > out.txt",
}


def test_every_file_that_unobserved_scripts_name_counts_and_no_other(tmp_path, monkeypatch):
    bench, others = Bench(tmp_path, design={"runs": 3}), ["unrelated.py", "shared.txt", "out.txt"]
    for path, text in (SOURCES | dict.fromkeys(others, "1")).items():
        bench.write(path, text)
    for program in (tmp_path / "bin").iterdir():
        program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    command = "solver {study}/main.py --mesh={study}/mesh.dat {study}/shared.txt"
    files = {"templates": "deck.j2", "link": "tables", "watch": "extra.txt", "ignore": "shared.*"}
    bench.set(simulator={"command": command, **files}, outputs={"y": {"file": "out.txt"}})
    bench.run()
    before = bench.plan().versions
    for name in [*SOURCES, *others]:
        text = (tmp_path / name).read_text()
        bench.write(name, f"{text}\n# edited")
        assert (bench.plan().versions != before) == (name in SOURCES), name
        bench.write(name, text)


def test_results_can_be_analysed_where_the_program_is_absent(tmp_path, monkeypatch):
    bench = Bench(tmp_path, simulator={"command": "solver {a}"}, outputs={"y": {"pattern": "(.+)"}})
    bench.write("bin/solver", '#!/bin/sh\necho "$1"')
    (tmp_path / "bin/solver").chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
        bench.run()
    assert bench.plan().is_current("gather")


def test_an_edit_while_the_study_runs_stops_it(tmp_path):
    bench = Bench(tmp_path, "(HERE / 'table').write_text('edited')\nreturn {'y': a}")
    bench.write("table", "original")
    bench.set_simulator(watch="table")
    with pytest.raises(GaspError, match="table changed while the study ran"):
        bench.run()
    assert len(bench.calls) == 1


@pytest.mark.parametrize("damage", ["", '{"format": 1, "inputs": {"a": 0.', '{"format": 1}', "\0" * 100])
def test_a_damaged_record_costs_that_run_alone(bench, damage):
    before = bench.ensemble()
    (bench.records()[3].folder / RECORD).write_text(damage)
    assert "Damaged records, so these runs are repeated: 3." in describe(bench.plan())
    assert bench.run() == 1
    assert bench.ensemble().equals(before)


def test_a_newer_record_is_refused_and_not_repeated(bench):
    (bench.records()[0].folder / RECORD).write_text('{"format": 2}')
    with pytest.raises(GaspError, match="newer gasp"):
        bench.run()
    assert len(bench.calls) == 10


def test_a_full_disk_is_reported_and_loses_no_other_run(tmp_path, monkeypatch):
    bench, replace = Bench(tmp_path), Path.replace

    def fill_up(self, target):
        if target.name == RECORD and len(bench.calls) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(self, target)

    with monkeypatch.context() as patch, pytest.raises(GaspError, match="No space left on device"):
        patch.setattr(Path, "replace", fill_up)
        bench.run()
    assert bench.run() == 7


def test_jobs_that_share_runs_do_each_once(tmp_path):
    bench = Bench(tmp_path, "time.sleep(0.02)\nreturn {'y': a}", design={"runs": 30})
    campaign = Campaign(bench.plan(), save=True)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: campaign.batch().work(campaign.runs), range(3)))
    assert len(bench.calls) == len(set(bench.calls)) == len(bench.records()) == 30


def test_clearing_the_runs_away_does_not_start_them_again(bench):
    shutil.rmtree(bench.results / "runs")
    assert runs_to_start(bench.plan(), Campaign(bench.plan(), save=True)) == []
    assert "Runs: 10 in ensemble.nc; their folders have been removed." in describe(bench.plan())


@pytest.mark.parametrize("edit", [{"design": {"runs": 12}}, {"outputs": {"y": {}, "z": {}}}])
def test_a_study_whose_runs_were_cleared_away_repeats_them_only_when_asked(bench, edit):
    original, before = bench.settings.copy(), bench.ensemble()
    shutil.rmtree(bench.results / "runs")
    bench.set(**edit)
    assert bench.plan().refusal() in describe(bench.plan())
    with pytest.raises(GaspError, match="none of them can be reused"):
        bench.run()
    bench.set(**original)
    assert bench.plan().runs_are_cleared and bench.ensemble().equals(before)
    bench.set(**edit)
    (bench.results / "ensemble.nc").unlink()
    assert bench.run() == bench.settings["design"]["runs"]


def test_a_design_file_is_run_as_written_and_rows_are_known_by_value(tmp_path):
    bench = Bench(tmp_path, design={"file": "points.csv"})
    bench.write("points.csv", "b;note;a\n0,5;x;0\n0,25;y;1\n0,75;z;0,5\n")
    bench.run()
    assert bench.calls == ["0.0 0.5", "1.0 0.25", "0.5 0.75"]
    assert "note" in bench.ensemble().notices
    bench.write("points.csv", "a,b,run_is_test\n0.1,0.1,true\n0.5,0.75,false\n1,0.25,false\n0,0.5,false\n")
    bench.set(seed=5)
    assert bench.run() == 1
    assert list(bench.ensemble().run_is_test) == [False, False, False, True]


def test_a_studys_design_csv_serves_as_a_design_file(bench):
    shutil.copy(bench.results / "design.csv", bench.folder)
    bench.set(design={"file": "design.csv"})
    assert bench.run() == 0
