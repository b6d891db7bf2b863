import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from studies import skip_or_fail

from gasp.simulation import claims
from gasp.simulation.claims import STALE_SECONDS, Claim


def abandoned(path):
    code = f"from gasp.simulation.claims import *; assert Claim(Path({str(path)!r})).acquire()"
    subprocess.run([sys.executable, "-c", code], check=True)
    return path


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_live_owner_is_respected_until_it_lets_go(tmp_path):
    first, second = Claim(tmp_path / "c"), Claim(tmp_path / "c")
    assert first.acquire() and not second.acquire()
    second.release()
    assert second.owner()["pid"] == os.getpid()
    first.release()
    assert second.acquire()


def test_one_of_many_takes_over_from_a_dead_owner(tmp_path):
    dead = abandoned(tmp_path / "c").read_bytes()
    with ThreadPoolExecutor(8) as pool:
        for round_ in range(20):
            (path := tmp_path / str(round_)).write_bytes(dead)
            rivals = [Claim(path) for _ in range(8)]
            assert sum(pool.map(Claim.acquire, rivals)) == 1
            for claim in rivals:
                claim.release()


def test_a_reused_process_id_is_not_the_owner(tmp_path):
    edit(path := abandoned(tmp_path / "c"), pid=os.getpid(), born=-100)
    assert Claim(path).acquire()


@pytest.mark.parametrize("elsewhere", [{"host": "another-node"}, {"pids": "another container"}])
def test_an_owner_that_we_cannot_see_lives_while_it_touches_the_file(tmp_path, monkeypatch, elsewhere):
    monkeypatch.setattr(claims, "WATCH_SECONDS", 0.1)
    edit(path := abandoned(tmp_path / "c"), **elsewhere)
    assert not Claim(path).acquire()
    os.utime(path, (0, time.time() - STALE_SECONDS - 1))
    assert not (patient := Claim(path)).acquire(wait=False)
    assert patient.acquire()


@pytest.mark.parametrize("skew", [200, -200, 7200])
def test_a_wrong_clock_takes_no_live_claim(tmp_path, monkeypatch, skew):
    monkeypatch.setattr(claims, "HEARTBEAT_SECONDS", 0.05)
    live = Claim(tmp_path / "c")
    assert live.acquire()
    now = time.time
    monkeypatch.setattr(claims.time, "time", lambda: now() + skew)
    monkeypatch.setattr(claims.socket, "gethostname", lambda: "another-node")
    assert not Claim(live.path).acquire() and live.is_held()
    live.release()


def test_a_process_in_another_pid_namespace_takes_no_live_claim(tmp_path):
    apart = ["unshare", "--pid", "--fork", "--mount-proc"]
    if sys.platform != "linux" or subprocess.run([*apart, "true"], check=False).returncode:
        skip_or_fail("no PID namespace can be made here")
    live = Claim(tmp_path / "c")
    assert live.acquire()
    code = f"from gasp.simulation.claims import *; print(Claim(Path({str(live.path)!r})).acquire())"
    assert subprocess.check_output([*apart, sys.executable, "-c", code], text=True) == "False\n"
    assert live.is_held()


def test_the_claim_of_a_dead_process_of_the_first_release_is_taken_at_once(tmp_path):
    owner = json.loads((path := abandoned(tmp_path / "c")).read_text())
    del owner["pids"]
    path.write_text(json.dumps(owner))
    assert Claim(path).acquire(wait=False)


def test_a_claim_from_before_a_restart_lapses_early(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "WATCH_SECONDS", 0.1)
    edit(path := abandoned(tmp_path / "c"), pids="the last boot")
    monkeypatch.setattr(claims.psutil, "boot_time", lambda: path.stat().st_mtime + 1 if path.exists() else 0)
    assert Claim(path).acquire()
