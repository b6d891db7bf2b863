"""Whole studies on a disk that fills up, and without the calls that Windows lacks. Mounting needs root."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies import Bench, gasp

# The fifth call fills the disk, and then ends in the way that `ending` gives.
FILLING = """
    from contextlib import suppress
    if len((HERE / "calls").read_text().splitlines()) == 5:
        with suppress(OSError), open(HERE / "results/ballast", "wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(4096))
        {ending}
    Path("y.json").write_text(f'{{{{"y": {{a + b!r}}}}}}')
"""


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "results").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "gasp-test", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("ending", ["pass", "os._exit(1)", "return"], ids=["raises", "exits", "says nothing"])
def test_a_full_disk_loses_no_finished_run_and_fails_none(small_disk, tmp_path, ending):
    bench = Bench(tmp_path, FILLING.format(ending=ending), outputs={"y": {"file": "y.json"}})
    command = ["run", "study.yaml", "--cores", 1, "--", "gather"]
    for _ in range(2):
        assert "No space left on device" in gasp(*command, cwd=tmp_path, code=1)
        assert len(bench.calls) == 5 and [record.ok for record in bench.records()] == [True] * 4
    (small_disk / "ballast").unlink()
    gasp(*command, cwd=tmp_path)
    runs = bench.ensemble()
    assert runs.run_ok.all() and runs.y.equals(runs.a + runs.b)
    assert len(bench.calls) == 11 and bench.calls[4] == bench.calls[5]


def test_existing_runs_are_analysed_without_process_groups(tmp_path, monkeypatch):
    lacking = "os.killpg, os.setsid, os.sched_getaffinity, signal.SIGHUP, signal.SIGXCPU"
    (tmp_path / "sitecustomize.py").write_text(f"import os, psutil, signal\ndel {lacking}")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert subprocess.run([sys.executable, "-c", "import os; os.killpg"], check=False).returncode
    x = np.random.default_rng(0).random((12, 2))
    pd.DataFrame({"p": x[:, 0], "q": x[:, 1], "y": x[:, 0] + x[:, 1]}).to_csv(
        tmp_path / "old.csv", index=False
    )
    assert "Report:" in gasp("analyze", "old.csv", "--outputs", "y", "--preset", "robustgasp", cwd=tmp_path)
