"""The run store under a power cut, and under NFS's memory of absent names."""

import os
import sys
from pathlib import Path

import pytest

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
