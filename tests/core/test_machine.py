"""Quotas of the machine, and a compile cache that cannot be trusted."""

import os
import subprocess
import sys
from functools import cache

import pytest

from gasp.core import machine, threads

V1, V2 = "3:cpu,cpuacct:/job/step\n2:memory:/job/step\n", "0::/job/step\n"


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}")

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return lay_out


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        (V2, {"job/step/cpu.max": "max 100000\n"}, 64),
        (V2, {"job/step/cpu.max": "800000 100000", "job/cpu.max": "250000 100000"}, 3),
        (V2, {"cpu.max": "50000 100000"}, 1),
        (V1, {"cpu,cpuacct/job/cpu.cfs_quota_us": 200000, "cpu,cpuacct/job/cpu.cfs_period_us": 100000}, 2),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_cores_follow_the_tightest_quota(cgroups, membership, files, cores):
    cgroups(membership, files)
    assert machine.available_cores() == cores


@pytest.mark.parametrize(
    ("membership", "name"), [(V2, "job/step/memory.events"), (V1, "memory/job/step/memory.oom_control")]
)
def test_kills_for_memory_are_counted(cgroups, membership, name):
    cgroups(membership, {name: "oom_kill_disable 0\noom 7\noom_kill 2\n"})
    assert machine.memory_kills() == 2


@pytest.mark.parametrize(("given", "expected"), [("", 8), ("3", 3), ("64", 8)])
def test_threads_are_counted_and_limited_without_a_blas_that_can_be_seen(monkeypatch, given, expected):
    monkeypatch.setattr(threads.ThreadpoolController, "_load_libraries", lambda _: None)
    monkeypatch.setattr(threads, "_blas", cache(threads._blas.__wrapped__))
    monkeypatch.setattr(threads, "_cores", lambda: 8)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", given)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threads.single_threaded():
        assert threads.available() == 1
    assert threads.available() == expected
    threads.use(2)
    assert threads.available() == 2


PROGRAM = """
import resource, signal, sys
from pathlib import Path
from gasp.core.compiling import compiled

def double(x):
    return 2 * x

def cached():
    return sorted(path.suffix for path in Path("cache").rglob("*.nb?"))

# No file may pass 2 kB: the index fits, and the code does not.
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
_, most = limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, most))
assert compiled()(double)(1) == 2 and cached() == []
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
assert compiled()(double)(2) == 4 and cached() == [".nbc", ".nbi"]
(again := compiled()(double))(2)
assert again.stats.cache_hits
for path in Path("cache").rglob("*.nb?"):
    path.write_bytes(path.read_bytes()[:50])
assert compiled()(double)(3) == 6
"""


def test_a_compile_cache_that_cannot_be_written_or_read_costs_only_time(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    variables = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    subprocess.run([sys.executable, "-B", "program.py"], cwd=tmp_path, env=variables, check=True)
