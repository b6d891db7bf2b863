"""Run by `tests/slurm.sh accounting`."""

import json
import os
import sys
from collections import Counter

import numpy as np
import pytest
import xarray as xr
import yaml
from studies import Bench, gasp, wait_for

from gasp.study.bundle import PROFILES

PLACE = {"slurm_account": "study", "slurm_partition": "batch"}

# The example's program, but the calls named here hang on both ranks after saying which job they are in.
HELD = """
import os, time
here = Path(__file__).parent
if world.rank == 0:
    with open(here / "calls", "a") as calls:
        print(*sys.argv[1:], file=calls)
world.Barrier()
if (call := len((here / "calls").read_text().splitlines())) in (2, 4, 6):
    if world.rank == 0:
        (here / f"held.{call}").symlink_to(os.environ["SLURM_JOB_ID"])
    time.sleep(3600)
"""


def mpi_example(folder, runs, resources, **simulator):
    gasp("init", ".", "--example", "mpi", cwd=folder)
    study = yaml.safe_load((folder / "study.yaml").read_text())
    study["design"]["runs"] = runs
    study["simulator"] |= simulator
    study["simulator"]["resources"] |= {"executor": PLACE, **resources}
    (folder / "study.yaml").write_text(json.dumps(study))


def hosts_of_exact_runs(folder):
    """The runs agree with the heat equation's solution. Returns where each one's ranks were."""
    runs = xr.load_dataset(folder / "results/mpi/ensemble.nc")
    exact = 100 * np.exp(-10 * (runs.diffusivity * (np.pi / runs.length) ** 2 + runs.loss))
    np.testing.assert_allclose(runs.peak, exact, rtol=0.005)
    return [json.loads(path.read_text())["hosts"] for path in folder.glob("results/mpi/runs/*/*/result.json")]


def test_an_mpi_study_survives_cancellation_preemption_and_a_time_limit(cluster, tmp_path):
    mpi_example(tmp_path, 8, {"runtime": 2}, timeout=None)
    program = (tmp_path / "rod.py").read_text()
    (tmp_path / "rod.py").write_text(program.replace("\nwidth =", f"{HELD}\nwidth ="))
    process = cluster.run(tmp_path)

    def held(call):
        cluster.wait((tmp_path / f"held.{call}").is_symlink, process)
        return str((tmp_path / f"held.{call}").readlink())

    cluster.ask("scancel", held(2))
    held(4)
    cluster.ask("sbatch", "--partition=main", "--nodes=2", "--exclusive", "--output=/dev/null", "--wrap=true")
    cluster.ask("scontrol", "update", f"JobId={held(6)}", "TimeLimit=1")
    assert "Report:" in cluster.finish(process)

    assert [len(hosts) for hosts in hosts_of_exact_runs(tmp_path)] == [2] * 8
    calls = (tmp_path / "calls").read_text().splitlines()
    assert len(calls) == 8 + 3
    assert {call for call, count in Counter(calls).items() if count > 1} == {calls[1], calls[3], calls[5]}
    states = [state for (state,) in cluster.jobs("%T")]
    assert states[:3] == ["CANCELLED", "PREEMPTED", "TIMEOUT"] and set(states[3:]) == {"COMPLETED"}
    assert len(states) >= 4 + 10 and set(cluster.jobs("%a", "%P")) == {("study", "batch")}
    recorded = cluster.ask("sacct", "-nPX", "--accounts=study", "--format=State").splitlines()
    assert {"CANCELLED by 0", "PREEMPTED", "TIMEOUT"} <= set(recorded)


def test_a_run_that_gives_up_when_warned_of_preemption_has_not_failed(cluster, tmp_path):
    """In the grace time Slurm signals the ranks, and not yet the job around them."""
    bench = Bench(tmp_path, design={"runs": 3}, outputs={"y": {"pattern": "y=(.+)"}})
    hold = """trap 'exit 1' TERM; if mkdir "$2/held"; then while :; do sleep 1; done; fi"""
    bench.write("solver.sh", f'[ "$SLURM_PROCID" = 0 ] || exit 0\n{hold}\necho "y=$1"')
    simulator = {"command": "srun sh {study}/solver.sh {a} {study}", "runs_per_job": 3}
    bench.set(simulator=simulator | {"resources": {"tasks": 2, "executor": PLACE}})
    cluster.ask("scontrol", "update", "PartitionName=batch", "GraceTime=600")
    try:
        cluster.wait((tmp_path / "held").exists, process := cluster.run(tmp_path, "gather"))
        cluster.ask("sbatch", "--partition=main", "-N2", "--exclusive", "--output=/dev/null", "--wrap=true")
        cluster.finish(process)
    finally:
        cluster.ask("scontrol", "update", "PartitionName=batch", "GraceTime=0")
    runs = bench.ensemble()
    assert runs.run_ok.all() and runs.y.equals(runs.a)


@pytest.mark.parametrize(
    ("launcher", "spread"),
    [
        ("mpirun -n {tasks} --bind-to none", {"nodes": 2}),
        ("srun --mpi=pmix", {"executor": PLACE | {"tasks_per_node": 1}}),
    ],
)
def test_one_run_spans_two_nodes_with_gpus(cluster, tmp_path, launcher, spread):
    command = launcher + " python {study}/rod.py {length} {diffusivity} {loss}"
    mpi_example(tmp_path, 3, spread | {"gpus": 1}, command=command)
    with (tmp_path / "rod.py").open("a") as program:
        program.write("import os\nassert os.environ['CUDA_VISIBLE_DEVICES'] == '0'\n")
    cluster.finish(cluster.run(tmp_path, "gather"))
    assert hosts_of_exact_runs(tmp_path) == [["node1", "node2"]] * 3
    assert cluster.jobs("%D", "%C", "%m")[0] == ("2", "2", "720M")


def test_jobs_fit_the_partition_and_get_their_gpu_and_no_more_cores_than_they_asked_for(cluster, tmp_path):
    body = "return {'y': a + b * len(os.environ['CUDA_VISIBLE_DEVICES'].split(','))}"
    bench = Bench(tmp_path, body, design={"runs": 6})
    resources = {"runtime": 8, "gpus": 1, "threads": 2, "executor": PLACE}
    bench.set_simulator(runs_per_job=6, resources=resources)
    cluster.finish(cluster.run(tmp_path, "fit", "--cores", 1))
    assert cluster.jobs("%l", "%C", "%T") == [
        (time, "1", "COMPLETED") for time in ["29:00"] * 2 + ["30:00"] * 2
    ]
    runs = bench.ensemble()
    assert runs.y.equals(runs.a + runs.b)


def test_a_job_that_could_never_start_is_not_waited_for(cluster, tmp_path):
    bench = Bench(tmp_path)
    bench.set_simulator(runs_per_job=10, resources={"runtime": 31, "executor": PLACE})
    assert "a job may take only 30" in cluster.finish(cluster.run(tmp_path), code=1)
    assert cluster.jobs() == []

    # An account's own limit shows only once a job is in the queue.
    limit = ["sacctmgr", "-i", "modify", "user", "where", "account=study", "set"]
    cluster.ask(*limit, "MaxWall=20")
    try:
        bench.set_simulator(resources={"runtime": 2, "executor": PLACE})
        assert "`simulator.max_job_time`" in cluster.finish(cluster.run(tmp_path, "gather"), code=1)
        bench.set_simulator(max_job_time=20)
        cluster.finish(cluster.run(tmp_path, "gather"))
    finally:
        cluster.ask(*limit, "MaxWall=-1")
    assert len(bench.calls) == 10


def test_a_job_that_its_partition_will_not_have_is_not_waited_for(cluster, tmp_path):
    """Slurm gives a sentence as the reason, and no code."""
    bench, partition = Bench(tmp_path), ["scontrol", "update", "PartitionName=batch"]
    bench.set_simulator(runs_per_job=10, resources={"executor": PLACE})
    cluster.ask(*partition, "DenyQos=normal")
    try:
        assert "not permitted" in cluster.finish(cluster.run(tmp_path, "gather"), code=1)
    finally:
        cluster.ask(*partition, "DenyQos=")
    assert {state for (state,) in cluster.jobs("%T")} == {"CANCELLED"} and not bench.calls


def test_a_study_without_a_home_folder_cancels_its_jobs_when_terminated(cluster, tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    bench = Bench(tmp_path / "l'étude {1} à part", "time.sleep(3600)")
    bench.set_simulator(runs_per_job=5, resources={"executor": PLACE})
    cluster.wait(lambda: len(bench.calls) == 2, process := cluster.run(bench.folder))
    process.terminate()
    cluster.finish(process, code=130)
    wait_for(lambda: not cluster.ask("squeue", "-h"))
    assert cluster.jobs("%T") == [("CANCELLED",)] * 2


def test_an_adaptive_study_queues_only_the_rounds_that_it_needs(cluster, tmp_path):
    adapt = {"max_runs": 100, "error": 0.3, "batch": 6}
    bench = Bench(tmp_path, "return {'y': a + b**2}", design={"runs": 16, "adapt": adapt})
    bench.set_simulator(runs_per_job=16, resources={"executor": PLACE, "mem_mb": 500, "runtime": "1m"})
    cluster.finish(cluster.run(bench.folder, "gather"))

    runs = bench.ensemble()
    assert json.loads(runs.attrs["adaptation"])["stopped"] == "tolerance"
    assert runs.y.equals(runs.a + runs.b**2) and len(bench.calls) == len(set(bench.calls)) == 22
    # Two jobs that simulate, two that judge, and one that gathers.
    assert cluster.jobs("%T") == [("COMPLETED",)] * 5


# These outputs take seconds, so they must pass for large.
ALL_ARE_LARGE = """
import sys
if "gasp.study.execution.job" in sys.orig_argv:
    from gasp.study.per_output import demand
    demand.LEAST_JOB_SECONDS = 0.1
"""


def test_large_outputs_get_jobs_of_their_own_and_only_once(cluster, tmp_path, monkeypatch):
    body = "return {'u': a + b, 'v': 2 * a + b, 'w': 3 * a + b, 'x': 4 * a + b}"
    bench = Bench(tmp_path, body, design={"runs": 16}, outputs={"u": {}, "v": {}})
    bench.set_simulator(runs_per_job=16, resources={"executor": PLACE})
    bench.write("hook/sitecustomize.py", ALL_ARE_LARGE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "hook"), prepend=os.pathsep)

    def rules():
        return Counter(comment.partition("_wildcards")[0] for (comment,) in cluster.jobs("%k"))

    def written(folder, name):
        return (bench.results / folder / f"{name}.nc").stat().st_mtime_ns

    cluster.finish(cluster.run(tmp_path, "indices"))
    assert rules()["rule_fit_outputs"] == 2 and set(cluster.jobs("%a", "%T")) == {("study", "COMPLETED")}
    last_job = max(path.stat().st_mtime_ns for path in bench.results.glob(".gasp/receipts/outputs/job-*"))
    before = {(folder, name): written(folder, name) for folder in ("emulators", "indices") for name in "uv"}
    assert max(before.values()) < last_job

    bench.set(outputs={name: {} for name in "uvwx"})
    cluster.finish(cluster.run(tmp_path, "indices"))
    assert rules()["rule_fit_outputs"] == 4 and len(bench.calls) == 16
    assert before == {key: written(*key) for key in before}
    for slope, name in enumerate("uvwx", 1):
        total = xr.load_dataset(bench.results / f"indices/{name}.nc").total.sel(input="a")
        assert abs(total - slope**2 / (slope**2 + 1)) < 0.01

    jobs = rules()
    cluster.finish(cluster.run(tmp_path, "indices"))
    assert rules() == jobs


def test_a_module_under_plain_snakemake_divides_its_outputs_and_then_rests(cluster, tmp_path, monkeypatch):
    bench = Bench(tmp_path, design={"runs": 16}, outputs={"y": {}, "z": {}})
    bench.set_simulator(runs_per_job=16)
    bench.write("hook/sitecustomize.py", ALL_ARE_LARGE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "hook"), prepend=os.pathsep)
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
    monkeypatch.chdir(tmp_path)
    quickly = ["--slurm-init-seconds-before-status-checks=1", "--seconds-between-status-checks=1"]
    for _ in range(2):
        cluster.ask(sys.executable, "-m", "snakemake", "gasp_fit", "--profile", PROFILES / "slurm", *quickly)
        # One job simulates, one gathers, two fit an output each, and one collects those.
        assert cluster.jobs("%T") == [("COMPLETED",)] * 5
