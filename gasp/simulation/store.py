"""The run store: one folder a run, complete once its record is in place. Nothing in it is ever deleted."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from itertools import count
from pathlib import Path
from typing import Any

from gasp.simulation.claims import Claim
from gasp.simulation.records import digest, read_record, write_record

RECORD = "gasp-run.json"
# Waiting for the disk would dominate a quicker run, which is also cheap to repeat.
_DURABLE_FROM_SECONDS = 0.5


@dataclass(frozen=True)
class Run:
    number: int
    inputs: dict[str, Any]
    seed: int | None
    key: str


@dataclass(frozen=True)
class Record:
    inputs: dict[str, Any]
    seed: int | None
    status: str
    reason: str
    log_tail: str
    seconds: float
    tries: int
    finished: float
    host: str
    folder: Path = field(default=Path(), compare=False)

    @property
    def ok(self) -> bool:
        return self.status == "ok"


def list_runs(points: Iterable[dict[str, Any]], study_seed: int | None) -> list[Run]:
    """Key each point by its values, never by its place in the design. A simulator may take no seed."""
    seen: Counter[str] = Counter()
    runs = []
    for number, inputs in enumerate(points):
        # 2 and 2.0 are the same point.
        point = digest(
            {k: int(v) if isinstance(v, float) and v.is_integer() else v for k, v in inputs.items()}
        )
        replicate = seen[point]
        seen[point] += 1
        # From 1 to 2³¹ - 1, which every generator takes.
        seed = (
            None if study_seed is None else int(digest([point, replicate, study_seed]), 16) % (2**31 - 1) + 1
        )
        runs.append(Run(number, inputs, seed, digest([point, replicate, seed])))
    return runs


class RunStore:
    """The runs of one simulator. New ones go under the first of `versions`; the others count as the same."""

    def __init__(self, root: Path, versions: list[str], retry: Mapping[str, float] | None = None) -> None:
        """`retry` maps the key of each run to repeat to the `finished` time of its last try."""
        self.root = root
        self._homes = [root / version for version in versions]
        self._retry = retry or {}

    def record(self, run: Run) -> Record | None:
        """The run's outcome; None while it is still to be done."""
        records = self._records(run)
        if not records or self.last_finished(records) == self._retry.get(run.key):
            return None
        return max(records, key=lambda record: (record.ok, record.finished))

    def retry_tokens(self, runs: Iterable[Run]) -> dict[str, float]:
        return {run.key: self.last_finished(self._records(run)) for run in runs}

    @staticmethod
    def last_finished(records: list[Record]) -> float:
        return max(record.finished for record in records)

    def is_damaged(self, run: Run) -> bool:
        return not self._records(run) and any((home / run.key / RECORD).exists() for home in self._homes)

    def started(self) -> set[str]:
        """Keys of the runs that have a folder, from one listing a version."""
        return {name for home in self._homes if home.is_dir() for name in os.listdir(home)}

    def has_records(self) -> bool:
        return any(any(home.glob(f"*/{RECORD}")) for home in self._homes)

    def failed(self) -> set[str]:
        """Keys of the runs that crashed or timed out, without reading every record."""
        index = self._homes[0] / "failed"
        return set(os.listdir(index)) - set(self._retry) if index.is_dir() else set()

    def claim(self, run: Run) -> Claim:
        return Claim(self._homes[0] / "claims" / run.key)

    def begin(self, run: Run) -> Path:
        """An empty folder for the run. What an earlier try left is moved to `earlier/`."""
        folder = self._homes[0] / run.key
        if folder.exists():
            (self._homes[0] / "failed" / run.key).unlink(missing_ok=True)
            (earlier := self._homes[0] / "earlier").mkdir(exist_ok=True)
            folder.rename(next(p for n in count(1) if not (p := earlier / f"{run.key}.{n}").exists()))
        folder.mkdir(parents=True)
        return folder

    def finish(self, record: Record) -> None:
        durable = record.seconds >= _DURABLE_FROM_SECONDS
        if durable:
            _flush(record.folder)
        content = {key: value for key, value in asdict(record).items() if key != "folder"}
        write_record(record.folder / RECORD, content, durable)
        if not record.ok:
            (index := self._homes[0] / "failed").mkdir(exist_ok=True)
            (index / record.folder.name).touch()

    def _records(self, run: Run) -> list[Record]:
        names = [entry.name for entry in fields(Record) if entry.name != "folder"]
        found = ((home / run.key, read_record(home / run.key / RECORD)) for home in self._homes)
        return [
            Record(**{name: content[name] for name in names}, folder=folder)
            for folder, content in found
            if content and content.keys() >= set(names)
        ]


def _flush(folder: Path) -> None:
    """After a power cut, no record may vouch for files that never reached the disk."""
    for path in folder.rglob("*"):
        if path.is_file() and not path.is_symlink() and os.access(path, os.R_OK):
            with path.open("rb") as file:
                os.fsync(file.fileno())
