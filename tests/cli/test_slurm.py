import os
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest
from studies import ROOT, Bench, finish, require, skip_or_fail, start, wait_for

BODY = """
    from contextlib import suppress
    with suppress(FileExistsError):
        if len((HERE / "calls").read_text().splitlines()) > 4:
            (HERE / "job").symlink_to(os.environ["SLURM_JOB_ID"])
            time.sleep(600)
    return {"y": a + b, "job": int(os.environ["SLURM_JOB_ID"]), "threads": int(os.environ["OMP_NUM_THREADS"])}
"""


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.fixture
def cluster(monkeypatch):
    require("slurmctld", "slurmd", "munged", "sbatch")
    if not find_spec("snakemake_executor_plugin_slurm"):
        skip_or_fail("the extra `slurm` is not installed")
    # A socket's path must be short, which pytest's own folders are not.
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["bash", ROOT / "tests/slurm.sh", "start", folder], check=True)
        monkeypatch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        monkeypatch.setenv("PATH", f"{folder}/bin", prepend=os.pathsep)
        monkeypatch.setenv("XDG_CONFIG_HOME", folder)
        yield Path(folder)
        subprocess.run(["bash", ROOT / "tests/slurm.sh", "stop", folder], check=True)


def test_a_study_completes_on_slurm_though_a_job_is_cancelled(cluster, tmp_path):
    for daemon in ("slurmctld", "slurmd"):
        sockets = psutil.Process(int((cluster / f"{daemon}.pid").read_text())).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}

    bench = Bench(tmp_path / "grappe d'été", BODY, design={"runs": 8}, outputs={})
    bench.set_simulator(runs_per_job=4, resources={"threads": 2, "mem_mb": 700, "runtime": "10m"})
    quickly = ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1]
    process = start("run", "study.yaml", "--profile", "slurm", "--", "gather", *quickly, cwd=bench.folder)
    try:
        wait_for(lambda: (bench.folder / "job").is_symlink() or process.poll() is not None)
        cancelled = str((bench.folder / "job").readlink())
        assert slurm("squeue", "-h", "-j", cancelled, "-o", "%C %m %l").split() == ["2", "700M", "45:00"]
        slurm("scancel", cancelled)
        finish(process)
    finally:
        process.kill()

    runs = bench.ensemble()
    assert runs.y.equals(runs.a + runs.b) and set(runs.threads.values) == {2}
    assert len(bench.calls) == 9 and len(set(runs.job.values)) >= 2
    assert sorted(slurm("squeue", "-h", "-t", "all", "-o", "%T").split()) == ["CANCELLED", *["COMPLETED"] * 3]
