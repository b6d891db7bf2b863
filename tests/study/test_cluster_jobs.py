"""What jobs ask for, and how their ends are seen. The tests on a real Slurm are in .ci/cluster."""

import asyncio
import random
from types import SimpleNamespace

import pytest
from studies import Bench

from gasp import GaspError, GaspWarning
from gasp.simulation.running import allocation
from gasp.simulation.settings import Simulator
from gasp.study.execution import launch
from gasp.study.execution.options import Execution
from gasp.study.execution.slurm import queries
from gasp.study.execution.slurm.endings import Ending, read_endings
from gasp.study.execution.slurm.watch import OpenJobs, QueueWatch
from gasp.study.planning.jobs import Jobs, analysis_threads


def jobs(limit=None, **settings):
    return Jobs(Simulator(command="solver", **settings), limit)


def test_long_runs_are_packed_to_fit_a_day():
    day = jobs(24 * 60, resources={"runtime": "2h"})
    batches = day.pack(range(2000))
    assert (len(batches), day.for_runs(len(batches[0]))) == (182, {"runtime": 11 * 120 + 5})


def test_any_packing_holds_each_run_once_and_has_time_for_them_within_the_limit():
    draw = random.Random(0).randint
    for _ in range(300):
        minutes, count = draw(1, 300), draw(1, 3000)
        limit = draw(minutes, 2000)
        stated = {"max_job_time": limit} if draw(0, 1) else {}
        sized = jobs(1 if stated else limit, timeout=60 * minutes, runs_per_job=draw(0, 50) or None, **stated)
        sized.check_limit()
        batches = sized.pack(range(count))
        assert [run for batch in batches for run in batch] == list(range(count))
        assert len(batches[0]) * minutes <= sized.for_runs(len(batches[0]))["runtime"] <= limit


def test_a_run_longer_than_any_job_is_refused():
    with pytest.raises(GaspError, match="may take 120 minutes, going by `timeout`"):
        jobs(100, timeout="1h", retries=1).check_limit()


def test_other_steps_get_the_place_but_not_the_needs_of_the_runs():
    place = {"slurm_account": "a", "slurm_partition": "p", "qos": "q"}
    study = jobs(30, resources={"gpus": 1, "tasks": 4, "executor": place | {"gres": "gpu:1"}})
    assert study.for_any_step() == place | {"runtime": 30}


def test_gpus_on_several_nodes_are_asked_for_by_the_node():
    asked = jobs(resources={"tasks": 8, "nodes": 2, "gpus": 3, "executor": {"gpu_model": "a100"}}).for_runs(1)
    assert asked["gres"] == "gpu:a100:2" and not {"gpu", "gpu_model"} & set(asked)


@pytest.mark.parametrize(
    ("tasks", "most", "nodes"), [(8, 4, 2), (6, 4, 2), (3, 1, 3)], ids=["even", "uneven", "one each"]
)
def test_slurms_plugin_takes_a_limit_on_the_tasks_of_a_node(tasks, most, nodes):
    plugin = pytest.importorskip("snakemake_executor_plugin_slurm.submit_string")
    from snakemake.iocontainers import Namedlist

    own = {"tasks_per_node": most, "slurm_extra": "--exclusive"}
    asked = jobs(resources={"tasks": tasks, "threads": 2, "executor": own}).for_runs(1)
    names = dict.fromkeys(["run_uuid", "slurm_logfile", "comment_str", "account", "partition", "workdir"], "")
    call = plugin.get_submit_command(SimpleNamespace(resources=Namedlist(fromdict=asked), threads=1), names)
    wanted = f"--ntasks={tasks} --nodes={nodes} --ntasks-per-node={most} --cpus-per-task=2 --exclusive"
    assert set(wanted.split()) <= set(call.split())


@pytest.mark.parametrize(
    ("executor", "needs", "expected"),
    [
        ("lsf", {}, {"ptile": 16, "mem_mb": 1000}),
        ("lsf", {"nodes": 2, "gpus": 3}, {"ptile": 8, "mem_mb": 2000, "lsf_extra": "-gpu num=2"}),
        (None, {"executor": {"ptile": 4}}, {"ptile": 4, "mem_mb": 4000}),
        ("lsf", {"executor": {"span": "hosts=1"}}, {"span": "hosts=1", "mem_mb": 1000}),
    ],
)
def test_lsf_is_asked_for_the_cores_and_memory_of_the_whole_job(executor, needs, expected):
    simulator = Simulator(command="solver", resources={"tasks": 8, "threads": 2, "mem_mb": 780} | needs)
    assert Jobs(simulator, None, executor).for_runs(1) == {"cpus_per_task": 16, "mpi": "mpirun"} | expected


def test_jobs_are_sized_for_the_executor_that_was_chosen(tmp_path):
    (bench := Bench(tmp_path)).set_simulator(resources={"tasks": 8})
    launch.ask_cluster(plan := bench.plan(), SimpleNamespace(executor="lsf"))
    assert plan.restore(plan.save(), bench.results).job_resources()["cpus_per_task"] == 8


def test_an_analysis_job_takes_the_cores_that_it_was_submitted_with(monkeypatch):
    login = SimpleNamespace(remote_exec=False, local_exec=False, cores=10**9)
    node = SimpleNamespace(remote_exec=True, local_exec=True, cores=64)
    assert analysis_threads(login, None) == analysis_threads(node, None) == 2
    monkeypatch.setattr(allocation.os, "environ", {"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1"})
    allocation.remember()
    assert analysis_threads(node, None) == 1


def test_runs_on_one_machine_share_it_by_all_their_tasks(tmp_path):
    (bench := Bench(tmp_path)).set_simulator(resources={"tasks": 2, "threads": 2})
    launch.assign_runs(plan := bench.plan(), list(range(10)), Execution(cores=8))
    assert len(plan.batches) == 2


@pytest.mark.parametrize(
    ("named", "minutes"), [(None, 2910), ("debug", 30), ("long", None), ("long,gpu", 240)]
)
def test_a_partitions_limit_is_read(monkeypatch, named, minutes):
    lines = ["CLUSTER: local", "main*|2-00:30:00", "debug|30:00", "long|infinite", "gpu|4:00:00"]
    monkeypatch.setattr(queries, "_ask", lambda *_: lines)
    assert queries.time_limit(named, None) == minutes


class ForgetfulPlugin:
    """As Slurm's plugin is when accounting does not answer: it reports nothing, and drops every job."""

    def __init__(self):
        self.reports = []

    async def check_active_jobs(self, active):
        for submitted in ():
            yield submitted

    def report_job_success(self, submitted):
        self.reports.append("success")

    def report_job_error(self, submitted, msg):
        self.reports.append("error")


@pytest.mark.parametrize(
    ("answer", "has_stamp", "reports", "endings"),
    [
        (["7|RUNNING|p|None"], False, [], []),
        (["7|PENDING|p,q|PartitionTimeLimit"], False, [], []),
        (None, False, [], []),
        (["7|COMPLETED|p|None"], True, ["success"], []),
        (["7|PREEMPTED|p|None"], False, ["error"], ["PREEMPTED"]),
        (["7|PENDING|p|PartitionTimeLimit"], False, ["error"], ["TOO_LONG"]),
        (["7|PENDING|p|AssocMaxCpuPerJobLimit"], False, ["error"], ["NOT_ALLOWED"]),
        (["7|PENDING|p|QOSMaxMemoryPerNode"], False, ["error"], ["NOT_ALLOWED"]),
        (["7|PENDING|p|QOSMinGRES"], False, ["error"], ["NOT_ALLOWED"]),
        (
            ["7|PENDING|p|Job's account not permitted to use this partition (p denies a)"],
            False,
            ["error"],
            ["NOT_ALLOWED"],
        ),
        (["7|PENDING|p|QOSMaxJobsPerUserLimit"], False, [], []),
        (["7|PENDING|p|AssocMaxJobsLimit"], False, [], []),
        (["7|PENDING|p|AssocGrpCpuLimit"], False, [], []),
        (["7|PENDING|p|JobHeldUser"], False, [], []),
        ([], True, ["success"], []),
        ([], False, ["error"], ["VANISHED"]),
    ],
)
def test_the_queue_decides_what_became_of_a_job(tmp_path, monkeypatch, answer, has_stamp, reports, endings):
    monkeypatch.setattr(queries, "_ask", lambda *_: answer)
    executor = type("Executor", (QueueWatch, ForgetfulPlugin), {"state_folder": tmp_path})()
    job = SimpleNamespace(name="fit", resources={}, output=[tmp_path / "stamp"])
    if has_stamp:
        (tmp_path / "stamp").touch()

    async def watch(active):
        for _ in range(3):
            active = [submitted async for submitted in executor.check_active_jobs(active)]
        return active

    assert len(asyncio.run(watch([SimpleNamespace(external_jobid="7", job=job)]))) == 1 - len(reports)
    assert (executor.reports, [ending.state for ending in read_endings(tmp_path)]) == (reports, endings)


@pytest.mark.parametrize(
    ("state", "reason", "is_stalled"),
    [
        *(("PENDING", why, False) for why in ("None", "Priority", "QOSGrpCpuLimit", "MaxGRESPerAccount")),
        *(("PENDING", why, False) for why in ("AssocGrpCPURunMinutesLimit", "QOSMaxCpuPerUserLimit")),
        *(("PENDING", why, True) for why in ("AssocGrpBillingMinutes", "QOSGrpWallLimit", "PartitionDown")),
        ("PENDING", "ReqNodeNotAvail, UnavailableNodes:node[1-2]", True),
        ("PENDING", "Job's QOS not permitted to use this partition (p allows a not b)", True),
        ("PENDING", "Words that a later Slurm may choose", True),
        ("REQUEUE_HOLD", "None", True),
        ("RUNNING", "NonZeroExitCode", False),
    ],
)
def test_only_a_wait_that_ends_by_itself_passes_in_silence(state, reason, is_stalled):
    job = queries.QueuedJob(state, reason, ["p", "q"])
    assert (job.is_stalled, job.can_never_start) == (is_stalled, False)


def test_an_interrupt_cancels_every_open_job_and_any_that_is_still_being_submitted():
    class Plugin(ForgetfulPlugin):
        def run_job(self, job):
            self.report_job_submission(job)

        def report_job_submission(self, submitted):
            self.reports.append(submitted.external_jobid)

        def cancel_jobs(self, active):
            cancelled.update(submitted.external_jobid for submitted in active)

    executor, cancelled = type("Executor", (OpenJobs, Plugin), {})(), set()
    done, running, late, backlog = (SimpleNamespace(external_jobid=number) for number in "1234")
    executor.run_job(done)
    executor.run_job(running)
    executor.report_job_success(done)
    executor.cancel()
    executor.report_job_submission(late)
    executor.run_job(backlog)
    assert cancelled == {"2", "3"} and "4" not in executor.reports


def test_jobs_that_run_out_of_time_are_submitted_for_as_long_as_they_advance(tmp_path):
    plan, done = Bench(tmp_path).plan(), [2, 1, 0]

    def snakemake(command, on_tick):
        news = {"step": "simulate", "state": "running", "done": done.pop(0)}
        launch.write_record(plan.results.state / "progress" / str(len(done)), news)
        Ending(str(len(done)), "simulate", "TIMEOUT").save(plan.results.state)
        return 1

    with pytest.raises(GaspError, match=r"ended as TIMEOUT. Raise `simulator.resources.runtime`"):
        launch.launch(plan, Execution(), snakemake, print)
    assert done == []


@pytest.mark.parametrize(("state", "starts"), [("TIMEOUT", 1), ("PREEMPTED", 2)])
def test_other_jobs_earn_no_more_tries_for_a_run_that_is_too_long(tmp_path, state, starts):
    plan, calls = Bench(tmp_path).plan(), []

    def snakemake(command, on_tick):
        calls.append(command)
        for name, done in (("finished", 3), ("running", 0)):
            news = {"step": "simulate", "state": name, "done": done}
            launch.write_record(plan.results.state / "progress" / name, news)
        Ending("7", "simulate", state).save(plan.results.state)
        return 1

    with pytest.raises(GaspError, match=f"ended as {state}"):
        launch.launch(plan, Execution(), snakemake, print)
    assert len(calls) == starts


def test_the_user_hears_once_of_jobs_that_wait_for_somebody_to_act(tmp_path, monkeypatch):
    plan, reasons = Bench(tmp_path).plan(), ["Priority", "JobHeldAdmin", "JobHeldAdmin", "Resources"]
    monkeypatch.setattr(queries, "_ask", lambda *_: [f"{n}|PENDING|p|{why}" for n, why in enumerate(reasons)])
    executor = type("Executor", (QueueWatch, ForgetfulPlugin), {"state_folder": plan.results.state})()
    job = SimpleNamespace(name="gather", resources={})

    async def watch():
        active = [SimpleNamespace(external_jobid=str(number), job=job) for number in range(4)]
        return [submitted async for submitted in executor.check_active_jobs(active)]

    def snakemake(command, on_tick):
        for _ in range(2):
            assert len(asyncio.run(watch())) == 4
            on_tick()
        return 0

    with pytest.warns(GaspWarning, match="job 1, for the step gather, cannot start.*JobHeldAdmin") as notes:
        launch.launch(plan, Execution(), snakemake, lambda _: None)
    assert len(notes) == 1
