"""Try a study's first run and read its outputs. The run is kept, and counts towards the study."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from gasp.errors import GaspError
from gasp.io.notices import listening
from gasp.phrases import counted
from gasp.simulation.failures import Failure
from gasp.simulation.outputs.readers import read_outputs
from gasp.simulation.running.runner import Runner
from gasp.simulation.store import Record
from gasp.study.execution.rehearsal import rehearse_fit
from gasp.study.execution.status import duration
from gasp.study.layout import Results
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan
from gasp.study.steps.first_runs import FirstRuns


def try_one_run(plan: Plan) -> list[str]:
    if plan.runs_are_cleared:  # one new run would make all the others count as missing
        return ["No run was tried: the runs are in ensemble.nc, and their folders have been removed."]
    campaign = Campaign(plan)
    rehearse_fit(plan, campaign.points.training, on_this_machine=False)
    campaign.save()
    record = next((record for record in campaign.records.values() if record.ok), None)
    lines = ["A finished run was checked; none had to be started."] if record else []
    if record is None:
        run = campaign.runs[0]
        retry = campaign.store.retry_tokens([run]) if run.number in campaign.records else {}
        campaign = Campaign(replace(plan, retry=retry))
        with Runner(
            plan.simulator, plan.study.folder, campaign.store, plan.simulator.resources.threads
        ) as runner:
            record = campaign.batch().attempt(run, runner)
    if record is None:
        raise GaspError(
            "A job from an earlier start of this study is still at the first run. Try again later."
        )
    with listening():
        values = _read(plan, record)
    plan.study.analysis.check_outputs(values)
    (first_runs := FirstRuns(plan)).check(values)
    return [
        *lines,
        f"The run took {duration(record.seconds)}, in {record.folder}",
        *(f"  {name}: {_summary(value)}" for name, value in values.items()),
        *(f"Unless the cells at fault are the same in every run: {doubt}" for doubt in first_runs.doubts),
        f"The study has {counted(len(campaign.runs), 'run')}: about "
        f"{duration(record.seconds * len(campaign.runs))} of simulator time.",
    ]


def try_existing_runs(plan: Plan) -> list[str]:
    from gasp.io.ensemble import open_ensemble
    from gasp.study.dependence import study_dependence
    from gasp.study.steps import import_runs

    with tempfile.TemporaryDirectory() as folder:
        import_runs.run(replace(plan, results=(results := Results(Path(folder)))))
        with open_ensemble(results.ensemble) as ensemble:
            doubts = study_dependence(plan.study, ensemble)[1]
            return [
                f"{counted(len(ensemble.ok), 'run')}, of which {(~ensemble.ok).sum()} failed.",
                f"Inputs: {', '.join(ensemble.inputs)}",
                f"Outputs: {', '.join(ensemble.output_names)}",
                *doubts,
            ]


def _read(plan: Plan, record: Record) -> dict[str, Any]:
    """As the whole study will be read, so that it gives the same warnings."""
    from gasp.simulation.outputs.survey import Survey

    if not record.ok:
        raise GaspError(f"The trial run failed: {Failure(record.reason, record).in_full()}")
    survey = Survey({0: record}, plan.study.outputs, plan.study.folder, plan.study.analysis.cell_weights)
    if survey.failures:
        # The survey stops at the first output that it cannot read.
        problems = {survey.failures[0].reason: None}
        for name, output in list(survey.outputs.items())[1:]:
            try:
                read_outputs({name: output}, record, plan.study.folder, is_alone=False)
            except GaspError as error:
                problems[str(error)] = None
        raise GaspError(
            "The trial run ended, but not every output can be read:\n"
            + Failure("\n".join(problems), record).in_full()
            + "\nCorrect `outputs`; the run is not repeated for that. If the cause lay outside the study, "
            "remove the run's folder to try again."
        )
    survey.check_markers()
    return dict(survey.whole_runs())[0]


def _summary(value: Any) -> str:
    if not getattr(value, "dims", ()):
        return f"{float(value):.6g}"
    shape = " × ".join(f"{size} {dimension}" for dimension, size in value.sizes.items())
    return f"{shape}, from {float(value.min()):.4g} to {float(value.max()):.4g}"
