import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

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
            claims = [Claim(path) for _ in range(8)]
            assert sum(pool.map(Claim.acquire, claims)) == 1
            for claim in claims:
                claim.release()


def test_a_reused_process_id_is_not_the_owner(tmp_path):
    edit(path := abandoned(tmp_path / "c"), pid=os.getpid(), born=-100)
    assert Claim(path).acquire()


def test_an_owner_on_another_host_lives_while_it_touches_the_file(tmp_path):
    edit(path := abandoned(tmp_path / "c"), host="another-node")
    assert not Claim(path).acquire()
    os.utime(path, (0, time.time() - STALE_SECONDS - 1))
    assert Claim(path).acquire()
