"""The run store: one folder a run, complete once its record is in place. Nothing in it is ever deleted."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from gasp.io.atomic import cannot_write, sync_folder
from gasp.simulation.causes import Cause, Kind
from gasp.simulation.claims import Claim
from gasp.simulation.records import digest, read_record, write_record

RECORD = "gasp-run.json"
# A quicker run is cheaper to repeat after a power cut than it is to wait for its record to reach the disk.
_DURABLE_FROM_SECONDS = 0.5
_REQUIRED = ("inputs", "seed", "status", "reason", "log_tail", "seconds", "tries", "finished", "host")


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
    # The facts behind `reason`, which is for people.
    cause: Cause | None = None
    # What the study allowed the run: 0 if it named no amount, None in the records of gasp 0.1.0.
    mem_mb: int | None = None

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        content = read_record(folder / RECORD)
        if not content or not content.keys() >= set(_REQUIRED):
            return None
        cause = Cause.restore(content["cause"]) if content.get("cause") else None
        if cause is None and content["status"] != "ok":
            cause = Cause.of_first_release(content["reason"])
        required = {name: content[name] for name in _REQUIRED}
        return cls(**required, folder=folder, cause=cause, mem_mb=content.get("mem_mb"))

    def may_work_now(self, mem_mb: int | None) -> bool:
        """Whether the run lacked something that it may have by now: room on the disk, or memory."""
        if self.cause is None or self.mem_mb is None:
            return False
        return self.cause.kind is Kind.DISK or (self.cause.may_be_memory and (mem_mb or 0) > self.mem_mb)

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
        self.retry = retry or {}

    def record(self, run: Run) -> Record | None:
        """The run's outcome; None while it is still to be done."""
        records = self._records(run.key)
        if not records or self.last_finished(records) == self.retry.get(run.key):
            return None
        return _best(records)

    def retry_tokens(self, runs: Iterable[Run]) -> dict[str, float]:
        return {run.key: self.last_finished(self._records(run.key)) for run in runs}

    def worth_retrying(self, mem_mb: int | None) -> dict[str, float]:
        """Retry tokens of the runs that were ended from outside, where another try can help."""
        keys = {path.name for home in self._homes for path in home.glob("failed/*")}
        found = {key: records for key in sorted(keys) if (records := self._records(key))}
        return {key: self.last_finished(rs) for key, rs in found.items() if _best(rs).may_work_now(mem_mb)}

    @staticmethod
    def last_finished(records: list[Record]) -> float:
        return max(record.finished for record in records)

    def is_damaged(self, run: Run) -> bool:
        return not self._records(run.key) and any((home / run.key / RECORD).exists() for home in self._homes)

    def started(self) -> set[str]:
        """Keys of the runs that have a folder, from one listing a version."""
        return {name for home in self._homes if home.is_dir() for name in os.listdir(home)}

    def has_records(self) -> bool:
        return any(any(home.glob(f"*/{RECORD}")) for home in self._homes)

    def failed(self) -> set[str]:
        """Keys of the runs that crashed or timed out, without reading every record."""
        index = self._homes[0] / "failed"
        return set(os.listdir(index)) - set(self.retry) if index.is_dir() else set()

    def claim(self, run: Run) -> Claim:
        return Claim(self._homes[0] / "claims" / run.key)

    def folder(self, run: Run) -> Path:
        return self._homes[0] / run.key

    def begin(self, run: Run) -> Path:
        """An empty folder for the run. What an earlier try left is moved to `earlier/`."""
        folder = self.folder(run)
        if folder.exists():
            (self._homes[0] / "failed" / run.key).unlink(missing_ok=True)
            (earlier := self._homes[0] / "earlier").mkdir(exist_ok=True)
            folder.rename(next(p for n in count(1) if not (p := earlier / f"{run.key}.{n}").exists()))
        folder.mkdir(parents=True)
        return folder

    def finish(self, record: Record) -> None:
        content = {key: value for key, value in asdict(record).items() if key != "folder"}
        durable = record.seconds >= _DURABLE_FROM_SECONDS
        try:
            _flush(record.folder)
            if not record.ok:
                (index := self._homes[0] / "failed").mkdir(exist_ok=True)
                (index / record.folder.name).touch()
        except OSError as error:
            raise cannot_write(record.folder, error) from None
        write_record(record.folder / RECORD, content, durable)
        if durable:
            sync_folder(record.folder.parent)

    def _records(self, key: str) -> list[Record]:
        found = (Record.read(home / key) or _read_past_cache(home / key) for home in self._homes)
        return [record for record in found if record]


def _best(records: list[Record]) -> Record:
    return max(records, key=lambda record: (record.ok, record.finished))


def _read_past_cache(folder: Path) -> Record | None:
    """NFS remembers for up to a minute that a name was absent, unless the folder that holds it is opened."""
    with suppress(FileNotFoundError):
        for each in (folder.parent, folder):
            os.scandir(each).close()
        return Record.read(folder)
    return None


def _flush(folder: Path) -> None:
    """After a power cut, no record may vouch for files that never reached the disk."""
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            if path.is_file() and not path.is_symlink() and path.stat().st_size and os.access(path, os.R_OK):
                with path.open("rb") as file:
                    os.fsync(file.fileno())
        sync_folder(Path(parent))
