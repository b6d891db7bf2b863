"""The real command, with Snakemake under it."""

import json
import signal
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from studies import Bench, finish, gasp, require, start, wait_for

from gasp.study.execution.job import carry_out

# Holds up a process while a file of that name exists, and says that it has.
GATE = """\
    import os, time
    from pathlib import Path

    def wait(name):
        gate = Path(__file__).with_name(name)
        while gate.exists():
            gate.with_name(f"{name}.{os.getpid()}").touch()
            time.sleep(0.05)

    def read(path):
        if len(list(Path(__file__).parent.glob("results/test/runs/*/*/gasp-run.json"))) == 16:
            wait("reading")
        return float(path.read_text())
"""
BODY = """
    import gate
    calls = len((HERE / "calls").read_text().splitlines())
    Path("y").write_text("0.")
    if calls > 4:
        gate.wait("simulating")
    Path("y").write_text(repr(a + 0.1 * b**2))
"""


def gated_bench(folder):
    bench = Bench(folder, BODY, design={"runs": 12, "test_runs": 4})
    bench.set(outputs={"y": {"file": "y", "python": "gate.py:read"}})
    bench.write("gate.py", GATE)
    return bench


def stop(process, how):
    """Returns once nothing of the study is left running."""
    tree = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGINT if how == "Ctrl-C" else signal.SIGKILL)
    for member in tree if how == "kill all" else []:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    output = finish(process, 130 if how == "Ctrl-C" else -signal.SIGKILL)
    wait_for(lambda: not any(map(is_alive, tree)), 20)
    return output


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_a_study_killed_at_every_stage_ends_as_an_undisturbed_one(tmp_path):
    bench = gated_bench(tmp_path / "l'étude {1} à part")
    folder = bench.folder

    def run_until(condition):
        process = start("run", "study.yaml", "--cores", 2, "--results", bench.results, cwd=folder)
        wait_for(lambda: condition() or process.poll() is not None)
        assert process.poll() is None, finish(process)
        return process

    (folder / "simulating").touch()
    process = run_until(lambda: len(list(folder.glob("simulating.*"))) == 2)
    assert f"already running, as process {process.pid}" in gasp("run", "study.yaml", cwd=folder, code=1)
    assert "2 running" in gasp("status", "study.yaml", cwd=folder)
    stop(process, "kill gasp alone")
    assert len(bench.calls) - len(bench.records()) == 2

    process = run_until(lambda: len(list(folder.glob("simulating.*"))) == 4)
    assert "Finished runs are kept" in stop(process, "Ctrl-C")
    assert all(record.ok for record in bench.records())

    (folder / "simulating").unlink()
    (folder / "reading").touch()
    stop(run_until(lambda: list(folder.glob("reading.*")) and jobs_at("gather", bench)), "kill all")
    assert not (bench.results / "ensemble.nc").exists()

    (folder / "reading").unlink()
    stop(run_until(lambda: jobs_at("fit", bench)), "kill all")
    assert not bench.plan().is_current("fit")

    output = gasp("run", "study.yaml", "--cores", 2, cwd=folder)
    assert "Findings" in output and output.endswith("Report: results/test/report.html\n")
    assert len(bench.calls) == 16 + 4
    assert "Nothing to do" in gasp("run", "study.yaml", cwd=folder)

    calm = gated_bench(tmp_path / "calm")
    calm.run()
    for step in ("fit", "indices"):
        carry_out(calm.plan(), step)
    assert bench.ensemble().equals(calm.ensemble())
    ours, theirs = (xr.load_dataset(each.results / "indices/y.nc") for each in (bench, calm))
    xr.testing.assert_allclose(ours, theirs, atol=1e-6)
    # Var(a) = 1/12 and Var(b²) = 4/45.
    summary = json.loads((bench.results / "summary.json").read_text())
    assert abs(summary["outputs"]["y"]["total"]["a"] - (1 / 12) / (1 / 12 + 0.01 * 4 / 45)) < 0.002

    bench.write("new.csv", "b,a\n0.5,0.25\n")
    gasp("predict", "results/test", "new.csv", "-o", "out.csv", cwd=folder)
    assert abs(pd.read_csv(folder / "out.csv").y_mean[0] - 0.275) < 1e-3


def jobs_at(step, bench):
    return list(bench.results.glob(f".gasp/progress/{step}.*"))


@pytest.mark.slow
def test_a_steps_error_reaches_the_user_as_one_message_and_retrying_mends_it(tmp_path):
    bench = Bench(tmp_path, "return {'y': a * float((HERE / 'licence').read_text())}")
    output = gasp("run", "study.yaml", cwd=tmp_path, code=1)
    assert output.count("Error: Stopped early") == 1 and "FileNotFoundError" in output
    assert "Snakemake" not in output and "rule" not in output
    failed = len(bench.calls)
    bench.write("licence", "1")
    gasp("run", "study.yaml", "--retry-failed", "--", "gather", cwd=tmp_path)
    assert len(bench.calls) == failed + 10 and bench.ensemble().run_ok.all()


@pytest.mark.slow
def test_analyze_starts_the_workflow_from_existing_runs(tmp_path):
    x = np.random.default_rng(0).random((12, 2))
    runs = pd.DataFrame({"p": x[:, 0], "q": x[:, 1], "y": x[:, 0] + x[:, 1]})
    runs.to_csv(tmp_path / "old.csv", sep=";", decimal=",", index=False)
    gasp("analyze", "old.csv", "--outputs", "y", "--", "import_runs", cwd=tmp_path)
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "results/old/ensemble.nc").y, runs.y)


@pytest.mark.slow
def test_the_circuit_example_agrees_with_circuit_theory(tmp_path):
    require("ngspice")
    gasp("init", ".", "--example", "circuit", cwd=tmp_path)
    study = tmp_path / "study.yaml"
    study.write_text(study.read_text().replace("runs: 50, test_runs: 15", "runs: 10"))
    gasp("run", "study.yaml", "--", "gather", cwd=tmp_path)
    runs = xr.load_dataset(tmp_path / "results/circuit/ensemble.nc")
    s = 2j * np.pi * runs.frequency
    follower = 1 / (1 + 1e-5 + s / (2 * np.pi * runs.gbw))
    lag = s * (runs.C2 * (runs.R1 + runs.R2) + runs.R1 * runs.C1 * (1 - follower))
    exact = follower / (1 + lag + s**2 * runs.R1 * runs.R2 * runs.C1 * runs.C2)
    assert runs.run_ok.all() and runs.frequency.units == "Hz"
    assert abs(runs.gain - 20 * np.log10(abs(exact))).max() < 0.01
    assert abs(runs.gain.interp(frequency=runs.cutoff) + 3).max() < 0.2
