"""Runs are whole after a power cut, under NFS's memory of absent names, and with files left open."""

import os
import sys
from pathlib import Path

import pytest
from studies import Bench

from gasp.simulation import store as store_module
from gasp.simulation.store import RECORD, Record, RunStore, list_runs

[RUN] = list_runs([{"a": 1}], None)


def finish(store, seconds):
    (store.begin(RUN) / "out").mkdir()
    (store.folder(RUN) / "out/y").write_text("1")
    store.finish(Record(RUN.inputs, None, "ok", "", "", seconds, 1, 0, "", store.folder(RUN)))


@pytest.mark.skipif(sys.platform != "linux", reason="it finds a descriptor's file through /proc")
@pytest.mark.parametrize("seconds", [0.001, 100])
def test_outputs_and_their_names_reach_the_disk_before_the_record_exists(tmp_path, monkeypatch, seconds):
    store, before, after = RunStore(tmp_path, ["v"]), set(), set()
    folder = store.folder(RUN)

    def note(descriptor):
        (after if (folder / RECORD).exists() else before).add(Path(f"/proc/self/fd/{descriptor}").readlink())

    monkeypatch.setattr(os, "fsync", note)
    finish(store, seconds)
    assert before >= {folder, folder / "out", folder / "out/y"}
    assert after == ({folder, folder.parent} if seconds > 1 else set())


def test_a_record_that_the_cache_of_names_hides_is_found(tmp_path, monkeypatch):
    """As NFS does, this client holds to what it knew of a folder until it opens that folder again."""
    finish(store := RunStore(tmp_path, ["v"]), 1)
    stale, read, scandir = {tmp_path / "v", store.folder(RUN)}, store_module.read_record, os.scandir
    monkeypatch.setattr(store_module, "read_record", lambda path: None if stale else read(path))
    monkeypatch.setattr(os, "scandir", lambda folder: stale.discard(folder) or scandir(folder))
    assert store.record(RUN).ok


NETCDF = """
    import netCDF4
    out = netCDF4.Dataset("out", "w")
    out.createVariable("y", "f8")[...] = a
"""
HELD = """
    sys.held = open("out", "w")
    sys.held.write(repr(a))
"""


@pytest.mark.parametrize("body", [NETCDF, HELD], ids=["as garbage", "in a global"])
def test_a_file_that_the_function_leaves_open_is_whole_as_it_would_be_after_a_script(tmp_path, body):
    bench = Bench(tmp_path, body, design={"runs": 3}, outputs={"y": {"file": "out"}})
    assert bench.run() == 3
    assert list(bench.ensemble().y) == list(bench.ensemble().a)
