"""A run that is ended from outside says nothing about the simulator, and is tried again if that can help."""

import itertools
import json
import signal
from types import SimpleNamespace

import pytest
from studies import Bench

from gasp import GaspError
from gasp.io.ensemble import open_ensemble
from gasp.simulation.causes import Cause, Kind
from gasp.simulation.failures import Failure, alike
from gasp.simulation.running import runner
from gasp.simulation.running.ranks import first_cause
from gasp.simulation.store import RECORD
from gasp.study.execution.status import describe
from gasp.study.failed_runs import failure_account, killed_runs


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    clock = {name: getattr(runner.time, name) for name in ("time", "monotonic")}
    monkeypatch.setattr(runner, "time", SimpleNamespace(sleep=lambda _: None, **clock))


def bench_with(folder, mishap):
    """One run of five meets the mishap, until a file `mended` exists."""
    return Bench(
        folder,
        f"if a < 0.2 and not (HERE / 'mended').exists():\n    {mishap}\nreturn {{'y': a}}",
        design={"runs": 5},
    )


def failed(bench):
    [record] = [record for record in bench.records() if not record.ok]
    return record


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        (1, Kind.EXIT_CODE),
        (-signal.SIGSEGV, Kind.CRASH),
        (128 + signal.SIGFPE, Kind.EXIT_CODE),
        (-signal.SIGKILL, Kind.KILLED),
        (137, Kind.KILLED),
        (143, Kind.TERMINATED),
        (-signal.SIGXFSZ, Kind.LIMIT),
    ],
)
def test_an_exit_status_tells_the_simulators_failure_from_a_kill(code, kind):
    assert Cause.of_exit(code).kind is kind


@pytest.mark.parametrize("mishap", ["os.kill(os.getpid(), signal.SIGKILL)", "bytearray(2**60)"])
def test_more_memory_repeats_just_the_runs_that_lacked_it(tmp_path, mishap):
    bench = bench_with(tmp_path, mishap)
    bench.set_simulator(resources={"mem_mb": 1000})
    assert bench.run() == 5 and failed(bench).cause.is_from_outside
    assert "Raise `simulator.resources.mem_mb`" in " ".join(describe(bench.plan()))
    bench.set_simulator(resources={"mem_mb": 900})
    assert bench.run() == 0
    bench.set_simulator(resources={"mem_mb": 2000})
    assert [bench.run(), bench.run()] == [1, 0]
    (tmp_path / "mended").touch()
    bench.set_simulator(resources={"mem_mb": 4000})
    assert bench.run() == 1 and bench.ensemble().run_ok.all()


def test_a_run_killed_under_the_first_release_gets_advice_that_works(tmp_path):
    (bench := bench_with(tmp_path, "os._exit(137)")).run()
    path = failed(bench).folder / RECORD
    stored = json.loads(path.read_text()) | {"reason": "exit code 137"}
    path.write_text(
        json.dumps({key: value for key, value in stored.items() if key not in ("cause", "mem_mb")})
    )
    assert "or lower --cores, and add --retry-failed" in " ".join(describe(bench.plan()))
    assert bench.run(retry_failed=True) == 1


def test_the_kernels_count_of_kills_confirms_a_lack_of_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "memory_kills", itertools.count().__next__)
    (bench := bench_with(tmp_path, "os._exit(137)")).run()
    assert failed(bench).reason == "out of memory: exit code 137"


def test_more_memory_does_not_repeat_the_simulators_own_failure(tmp_path):
    (bench := bench_with(tmp_path, "os._exit(3)")).run()
    bench.set_simulator(resources={"mem_mb": 4000})
    assert bench.run() == 0 and not failed(bench).cause.is_from_outside


def test_a_terminated_run_is_tried_again_at_once_but_not_for_ever(tmp_path):
    end = "os.kill(os.getpid(), signal.SIGTERM)"
    once = bench_with(tmp_path / "once", f"(HERE / 'mended').touch(); {end}")
    assert once.run() == 6 and once.ensemble().run_ok.all()
    always = bench_with(tmp_path / "always", end)
    assert [always.run(), always.run()] == [7, 0] and failed(always).cause.kind is Kind.TERMINATED


@pytest.mark.parametrize(
    "mishap", ["raise OSError(28, 'full')", "print(os.strerror(28), flush=True); os._exit(1)"]
)
def test_a_run_that_met_a_full_disk_is_tried_again_at_the_next_start(tmp_path, mishap):
    (bench := bench_with(tmp_path, mishap)).run()
    assert "out of disk space" in "".join(bench.ensemble().run_failure.values)
    (tmp_path / "mended").touch()
    assert bench.run() == 1 and bench.ensemble().run_ok.all()


def test_when_all_runs_are_killed_the_study_stops_and_names_the_remedy(tmp_path):
    with pytest.raises(GaspError, match=r"(?s)failed alike: out of memory.*resources.mem_mb"):
        Bench(tmp_path, "raise MemoryError").run()


@pytest.mark.parametrize(
    ("reason", "kind"),
    [
        ("exit code 3", Kind.EXIT_CODE),
        ("killed by signal 9 (Killed)", Kind.KILLED),
        ("killed by signal 11 (Segmentation fault)", Kind.CRASH),
        ("timed out after 1.5 s", Kind.TIME_OUT),
        ("ValueError: exit code 137", Kind.EXCEPTION),
    ],
)
def test_failures_that_the_first_release_recorded_load_and_are_not_repeated(tmp_path, reason, kind):
    (bench := Bench(tmp_path, design={"runs": 5})).run()
    path = bench.records()[0].folder / RECORD
    old = {
        key: value for key, value in json.loads(path.read_text()).items() if key not in ("cause", "mem_mb")
    }
    path.write_text(json.dumps(old | {"status": "failed", "reason": reason}))
    (index := path.parents[1] / "failed").mkdir()
    (index / path.parent.name).touch()
    bench.set_simulator(resources={"mem_mb": 4000})
    assert bench.run() == 0
    assert (failed(bench).reason, failed(bench).cause.kind) == (reason, kind)


def test_failures_are_grouped_by_their_facts():
    causes = [Cause.of_exit(1), Cause.of_exit(2), *(Cause.of_exception(ValueError(word)) for word in "abc")]
    groups = alike(Failure("the same words", SimpleNamespace(cause=cause)) for cause in causes)
    assert [len(group) for group in groups] == [3, 1, 1]


def test_only_the_simulators_own_failures_make_a_region(tmp_path):
    body = """
        if a > 0.8:
            raise MemoryError
        if b < 0.2:
            print("\\x1b[31mstep <7>\\x00 diverged", os.environ["KEY"])
            raise ValueError("no solution")
        return {"y": a}
    """
    bench = Bench(tmp_path, body, design={"runs": 60})
    bench.set_simulator(max_failed=0.5, environment={"KEY": "s3cret"})
    bench.run()
    with open_ensemble(bench.results / "ensemble.nc") as ensemble:
        assert list(killed_runs(ensemble)) == list(ensemble.inputs.a > 0.8)
        (own, killed), blamed = failure_account(ensemble)
        assert blamed == ["b"]
        first = ensemble.reasons.index("ValueError: no solution")
        assert ensemble.last_words[first].startswith("step <7> diverged (not recorded)\n")
    assert "lie where b ≤" in own and "in which 100% of the runs failed" in own and "a ≥" not in own
    assert (
        killed.startswith("12 of 60 runs were not allowed to finish (out of memory") and "a ≥" not in killed
    )


# As Slurm 22.05 prints them.
RANK = "srun: error: node1: task {}\n".format
STEP = "slurmstepd-node1: error: *** STEP 4.0 ON node1 CANCELLED AT 2026-12-20T07:23:35 ***\n"
ABORT = "MPI_ABORT was invoked on rank 1 in communicator MPI_COMM_WORLD\n"


@pytest.mark.parametrize(
    ("code", "stderr", "kind"),
    [
        (137, RANK("1: Exited with exit code 1") + STEP + RANK("0: Killed"), Kind.EXIT_CODE),
        (137, STEP + RANK("0: Killed") + RANK("1: Exited with exit code 3"), Kind.EXIT_CODE),
        (143, RANK("1: Segmentation fault (core dumped)") + STEP + RANK("0: Terminated"), Kind.CRASH),
        (137, ABORT + STEP + "srun: error: node1: tasks 0-1,4: Killed\n", Kind.EXCEPTION),
        (143, RANK("1: Killed") + STEP + RANK("0: Terminated"), Kind.KILLED),
        (137, RANK("1: Killed") + ABORT + RANK("0: Exited with exit code 1"), Kind.KILLED),
        (1, RANK("1: Out Of Memory"), Kind.MEMORY),
        (143, STEP + RANK("0: Terminated"), Kind.TERMINATED),
        (-signal.SIGTERM, RANK("1: Exited with exit code 1"), Kind.TERMINATED),
        (2, RANK("1: Killed"), Kind.EXIT_CODE),
    ],
)
def test_the_first_rank_to_end_decides_why_a_run_failed(code, stderr, kind):
    assert first_cause(Cause.of_exit(code), stderr).kind is kind


def test_a_crash_that_srun_reports_as_a_termination_is_the_simulators_own(tmp_path):
    stderr = RANK("1: Exited with exit code 1") + STEP + RANK("0: Terminated")
    bench = bench_with(tmp_path, f"os.write(2, {stderr.encode()!r}); os._exit(143)")
    assert bench.run() == 5
    assert failed(bench).reason == "exit code 1"
