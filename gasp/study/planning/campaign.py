"""A study's runs: its design, matched with the run store."""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from gasp.errors import GaspError
from gasp.simulation.failures import Failure
from gasp.simulation.outputs.readers import read_outputs
from gasp.simulation.running.batch import Batch
from gasp.simulation.running.simulator_files import SimulatorFiles
from gasp.simulation.store import Record, Run, RunStore, list_runs
from gasp.study.planning.designs import design_points
from gasp.study.planning.journal import Journal
from gasp.study.planning.plan import Plan

if TYPE_CHECKING:
    from pandas import DataFrame


class Campaign:
    def __init__(self, plan: Plan, *, save: bool = False) -> None:
        self._plan, study, root = plan, plan.study, plan.results.runs.absolute()
        self.points = design_points(study, root)
        training = [point for point in self.points.training for _ in range(study.design.replicates)]
        first = training + self.points.test
        self.first_count = len(first)
        self.journal = Journal.open(study, root, plan.versions, training) if study.design.adapt else None
        # These come last, so that a run keeps its number as more are chosen.
        chosen = [point for batch in self.journal.batches for point in batch] if self.journal else []
        chosen = [{name: point[name] for name in study.inputs} for point in chosen]
        self.runs = list_runs(first + chosen, study.seed if plan.seeded else None)
        self.is_test = [len(training) <= run.number < len(first) for run in self.runs]
        self.store = RunStore(root, plan.versions, plan.retry)
        if save:
            self.save()

    def save(self) -> None:
        """Enter the design and the simulator in the store. Only the study's owner may."""
        if refusal := self._plan.refusal():
            raise GaspError(refusal)
        self.points.save()
        self._plan.known_versions().use(self._plan.versions)

    @cached_property
    def records(self) -> dict[int, Record]:
        """Of the runs that have finished, by run number."""
        started = self.store.started()
        found = ((run.number, self.store.record(run)) for run in self.runs if run.key in started)
        return {number: record for number, record in found if record}

    @property
    def pending(self) -> list[Run]:
        return [run for run in self.runs if run.number not in self.records]

    @property
    def runs_to_choose(self) -> int:
        """At most, in the rounds that an adaptive study has yet to make."""
        journal = self.journal
        return 0 if journal is None or journal.stopped else max(journal.adapt.max_runs - journal.runs, 0)

    def inputs_table(self) -> "DataFrame":
        import pandas as pd

        return pd.DataFrame([run.inputs for run in self.runs])

    def batch(self) -> Batch:
        plan = self._plan
        return Batch(
            plan.simulator,
            plan.study.outputs,
            plan.study.folder,
            self.store,
            self.runs,
            SimulatorFiles(plan.known_versions(), plan.versions[0]),
            plan.study.analysis.cell_weights,
        )

    def failures(self) -> dict[int, Failure]:
        """Of the finished runs, those that crashed or lack an output. It reads all their outputs."""
        from gasp.simulation.outputs.survey import Survey

        return Survey(self.records, self._plan.study.outputs, self._plan.study.folder).failures

    def has_some_output(self, run: int) -> bool:
        for name, output in self._plan.study.outputs.items():
            with suppress(GaspError):
                return bool(read_outputs({name: output}, self.records[run], self._plan.study.folder, False))
        return False
