"""All that a step's results were made from. They are current for as long as none of it has changed."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gasp.simulation.reads.files import SeenFiles, as_records, changed, from_records
from gasp.simulation.reads.trace import UNKNOWN, Trace, way
from gasp.simulation.records import read_record, write_record
from gasp.simulation.store import RECORD
from gasp.study.layout import Results

_IN_A_RUN = re.compile(r"[0-9a-f]{16}/[0-9a-f]{16}/.+")


@dataclass(frozen=True)
class Provenance:
    # A digest of each setting, and of the results of each step that it needs.
    settings: dict[str, Any]
    # None once the step has been started again.
    finished: float | None
    gasp_version: str
    # From the study's folder, from the run store, and from the results folder.
    read: SeenFiles = field(default_factory=dict)
    runs: SeenFiles = field(default_factory=dict)
    wrote: list[str] = field(default_factory=list)
    # Of an ensemble, the version that made its runs.
    simulator: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, results: Results, step: str) -> "Provenance | None":
        if stored := read_record(results.provenance / f"{step}.json"):
            return cls(read=from_records(stored.pop("read")), runs=from_records(stored.pop("runs")), **stored)
        return None

    def save(self, results: Results, step: str) -> None:
        files = {"read": as_records(self.read), "runs": as_records(self.runs)}
        write_record(results.provenance / f"{step}.json", vars(self) | files)

    def changes(self, settings: Mapping[str, Any], folder: Path, results: Results) -> list[str]:
        """The settings and files that differ today."""
        if self.finished is None:
            return ["results"]
        # The files of runs may be thinned out to free space, once they have been read.
        edited = changed(self.runs, results.runs, results.hashes)
        return [
            *(key for key in {**self.settings, **settings} if self.settings.get(key) != settings.get(key)),
            *changed(self.read, folder, results.hashes),
            *(name for name in edited if (path := results.runs / name).is_file() and path.stat().st_size),
            *(name for name in self.wrote if not (results.root / name).exists()),
        ]


def traced(
    work: Callable[[], None], folder: Path, results: Results, named: list[Path]
) -> tuple[SeenFiles, SeenFiles]:
    """Do the work, and return what it read: of the user's files beside those `named`, and of the runs'."""
    trace = Trace(results.state, folder)
    try:
        with trace.following_this_process():
            work()
        reads = trace.collect()
    finally:
        trace.close()
    read, runs, known = SeenFiles(), SeenFiles(), set(map(os.path.abspath, named))
    stores = {os.path.abspath(results.runs), os.path.realpath(results.runs)}
    for name, file in reads.opened.items():
        in_store = min((way(file.path, store) for store in stores), key=len)
        if file.path in known:
            continue
        if not in_store.startswith(os.pardir) and not os.path.isabs(in_store):
            if _IN_A_RUN.fullmatch(in_store) and not (file.is_listing or in_store.endswith(RECORD)):
                runs[in_store] = reads.hashed(file, results.hashes)
        # What came and went during the work was a program's scratch file.
        elif (seen := reads.hashed(file, results.hashes)).content != UNKNOWN or not reads.is_new(file):
            read[name] = seen
    return read, runs
