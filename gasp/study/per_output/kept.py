"""Each output's results, kept where Snakemake does not delete them, so that a step that runs again redoes
only the outputs that have changed. The files are hard links to the results, and take no room of their own.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gasp import __version__
from gasp.core.arrays import slices
from gasp.emulator.data.outputs import BLOCK_VALUES
from gasp.io.atomic import atomic_path
from gasp.io.ensemble import Ensemble
from gasp.io.names import file_stem
from gasp.simulation.reads.files import content_hash
from gasp.simulation.records import read_record, write_record
from gasp.study.fitted import usable_runs
from gasp.study.layout import Results

# In place of an output's name.
WHOLE_STUDY = ""
_RECORD = ".kept.json"


@dataclass(frozen=True)
class Kept:
    """What is kept for one of the results' folders."""

    results: Results
    folder: Path
    # For a step that divides an output's work further.
    part: str = ""

    def provide(self, name: str, basis: Any, work: Callable[[Path], Any]) -> Any:
        """Put the files of `name` into the folder, and return what `work` returned, which must suit JSON.

        `work` writes them into the folder that it is given. It is called unless they were made from the same
        `basis`, which must hold everything that they depend on, and are still as they were written.
        """
        own = self._place(name)
        if (record := self._record(name, basis)) is None:
            shutil.rmtree(own, ignore_errors=True)
            value = work(own)
            files = {path.name: content_hash(path) for path in own.glob("[!.]*")}
            record = {"basis": _digest(basis), "files": files, "value": value}
            write_record(own / _RECORD, record, durable=False)
        for file in record["files"]:
            link(own / file, self.folder / file)
        return record["value"]

    def has(self, name: str, basis: Any) -> bool:
        return self._record(name, basis) is not None

    def key(self, name: str) -> str | None:
        """The digest of the basis that is kept for."""
        return (read_record(self._place(name) / _RECORD) or {}).get("basis")

    def _place(self, name: str) -> Path:
        return self.results.kept / file_stem(name) / self.folder.name / self.part

    def _record(self, name: str, basis: Any) -> dict[str, Any] | None:
        own = self._place(name)
        record = read_record(own / _RECORD)
        if not record or record.get("basis") != _digest(basis):
            return None
        return record if all(content_hash(own / f) == known for f, known in record["files"].items()) else None


def forget_other_outputs(results: Results, names: Iterable[str]) -> None:
    for place in set(results.kept.glob("*")) - {
        results.kept / file_stem(name) for name in (WHOLE_STUDY, *names)
    }:
        shutil.rmtree(place, ignore_errors=True)


def link(source: Path, target: Path) -> None:
    """Or copy, on a disk without hard links."""
    with atomic_path(target, sync=False) as draft:
        try:
            os.link(source, draft)
        except OSError:
            shutil.copyfile(source, draft)


def file_digests(results: Results, paths: Iterable[Path]) -> list[str | None]:
    return [content_hash(path, results.hashes) for path in paths]


def runs_digest(ensemble: Ensemble, name: str) -> str:
    """Of all that the ensemble says of this output, and of nothing that it says of any other."""
    output = ensemble.output(name)
    usable = usable_runs(ensemble, output)
    labels = [
        [key, own.dims, own.attrs, str(own.dtype)] for key, own in [(name, output), *output.coords.items()]
    ]
    about = [labels, output.shape, ensemble.specs, ensemble.inputs.to_dict("list"), ensemble.is_test, usable]
    about.append(ensemble.adaptation and ensemble.adaptation["batches"])
    hashed = hashlib.sha256(_digest(about).encode())
    for coordinate in output.coords.values():
        values = coordinate.values
        hashed.update(_digest(values).encode() if values.dtype == object else values.tobytes())
    for rows in slices(len(output), max(1, BLOCK_VALUES * len(output) // output.size)):
        hashed.update(output.variable[rows].values[usable[rows]].tobytes())
    return hashed.hexdigest()


def _digest(basis: Any) -> str:
    """The order of keys counts, as that of inputs and groups does."""

    def plain(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else repr(item)

    return hashlib.sha256(json.dumps([__version__, basis], default=plain).encode()).hexdigest()
