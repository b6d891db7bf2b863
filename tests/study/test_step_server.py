"""Steps that are forked from one process behave as those that start afresh."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from studies import Bench, gasp, wait_for

from gasp import GaspError
from gasp.study.execution import step_server
from gasp.study.execution.dispatch import run_step

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks steps")]


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(step_server, "running", server := step_server.StepServer())
    yield server
    server.process.kill()
    server.process.wait()


def test_a_step_that_fails_or_is_killed_harms_no_other(tmp_path, server):
    plan, log = Bench(tmp_path).plan(), [tmp_path / "log"]
    with pytest.raises(GaspError, match=r"(?s)gather ended with code 1\..*The records of 10 runs"):
        run_step(plan, "gather", log)

    # The step waits for ever to read this.
    (history := plan.results.runs / "history.json").parent.mkdir(exist_ok=True)
    os.mkfifo(history)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(run_step, plan, "design", log)
        with history.open("w"):
            watchers = psutil.Process(server.process.pid).children()
            wait_for(lambda: [step for watcher in watchers for step in watcher.children()], 20)[0].kill()
            with pytest.raises(GaspError, match="design ended with code -9"):
                waiting.result()
    history.unlink()
    run_step(plan, "design", log)
    assert plan.is_current("design") and server.process.poll() is None


def test_without_the_server_a_step_starts_afresh(tmp_path, server):
    server.process.kill()
    run_step(plan := Bench(tmp_path).plan(), "design", [tmp_path / "log"])
    assert plan.is_current("design")


def test_the_users_code_never_runs_in_a_fork(tmp_path, monkeypatch):
    monkeypatch.setattr(step_server, "running", "a server that fails whoever calls it")
    bench = Bench(tmp_path, "Path('y').write_text(repr(a))", design={"runs": 3})
    bench.write("reader.py", "def read(path):\n    return float(path.read_text())")
    bench.set(outputs={"y": {"file": "y", "python": "reader.py:read"}})
    bench.run()
    run_step(plan := bench.plan(), "gather", [tmp_path / "log"])
    assert plan.is_current("gather")


def test_a_study_ends_without_waiting_out_snakemakes_limit_on_the_rate_of_jobs(tmp_path):
    bench = Bench(tmp_path, design={"runs": 3})
    gasp("run", "study.yaml", "--", "gather", "--max-jobs-per-timespan", "100/1h", cwd=tmp_path)
    assert len(bench.calls) == 3
