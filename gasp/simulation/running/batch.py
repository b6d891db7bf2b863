"""Work through a list of runs, beside any other jobs that work on the same ones."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gasp import progress
from gasp.errors import GaspError
from gasp.simulation.claims import Claim
from gasp.simulation.failures import Failure, check_first_runs, check_share
from gasp.simulation.outputs.readers import read_outputs, returned_outputs
from gasp.simulation.outputs.settings import Reading
from gasp.simulation.running.runner import Runner
from gasp.simulation.running.simulator_files import SimulatorFiles
from gasp.simulation.settings import Simulator
from gasp.simulation.store import Record, Run, RunStore

SIMULATING = "Simulating"
_POLL_SECONDS = 0.2


@dataclass
class Batch:
    simulator: Simulator
    outputs: Mapping[str, Reading]
    folder: Path
    store: RunStore
    design: list[Run]
    files: SimulatorFiles
    cell_weights: Mapping[str, str] = field(default_factory=dict)
    # Is shown the first runs that work, with their outputs, until it returns True. It may raise, and then
    # no further run starts.
    vet: Callable[[Run, dict[str, Any]], bool] = lambda *_: True
    _is_vetted: bool = False
    _shown: set[str] = field(default_factory=set)
    _contended: dict[str, Claim] = field(default_factory=dict)
    _one_has_worked: bool = False
    _first_failures: dict[str, Failure] = field(default_factory=dict)

    def work(self, runs: list[Run], threads: int = 1) -> None:
        """Return once every run has a record. One that another live process holds is waited for."""
        done, total, last_failed = 0, len(runs), True
        with Runner(self.simulator, self.folder, self.store, threads) as runner:
            while runs:
                taken = []
                for run in runs:
                    if self.store.record(run):
                        continue
                    self._check_failures(count=last_failed)
                    if record := self.attempt(run, runner, wait=False):
                        done, last_failed = done + 1, not record.ok
                        progress.report(SIMULATING, done, total)
                    else:
                        taken.append(run)
                if runs := taken:
                    time.sleep(_POLL_SECONDS)

    def attempt(self, run: Run, runner: Runner, wait: bool = True) -> Record | None:
        """Carry out the run, unless someone else has it or has just finished it."""
        claim = self._contended.pop(run.key, None) or self.store.claim(run)
        if not claim.acquire(wait):
            self._contended[run.key] = claim  # it remembers how long its owner has been silent
            return None
        try:
            if self.store.record(run):
                return None
            self.files.check()
            record = runner.run(run)
            self.files.note(runner.trace.collect(record.folder, self.files.scripts), record.ok)
            if not claim.is_held():
                return None
            self.store.finish(record)
            return record
        finally:
            claim.release()

    def _check_failures(self, count: bool) -> None:
        if not self._is_vetted:
            self._look_at_first_runs()
        if not self._one_has_worked:
            check_first_runs(list(self._first_failures.values()), self.simulator.stop_after)
        if count and len(failed := self.store.failed()) / len(self.design) > self.simulator.max_failed:
            records = [self.store.record(run) for run in self.design if run.key in failed]
            failures = [Failure(record.reason, record) for record in records if record and not record.ok]
            # While nothing has worked, the rule above is about to say more.
            if self._one_has_worked or len(failures) >= self.simulator.stop_after:
                check_share(failures, len(self.design), self.simulator.max_failed)

    def _look_at_first_runs(self) -> None:
        unseen = self.store.started() - self._first_failures.keys() - self._shown
        for run in self.design:
            if run.key not in unseen or (record := self.store.record(run)) is None:
                continue
            try:
                if not record.ok:
                    raise GaspError(record.reason)
                values = read_outputs(
                    self.outputs or returned_outputs([record], self.cell_weights), record, self.folder
                )
            except GaspError as error:
                self._first_failures[run.key] = Failure(str(error), record)
            else:
                self._one_has_worked, self._is_vetted = True, self.vet(run, values)
                self._shown.add(run.key)
                if self._is_vetted:
                    return
