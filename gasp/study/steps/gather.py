"""Read every finished run's outputs into ensemble.nc."""

import shutil
from pathlib import Path
from typing import Any

import xarray as xr

from gasp import progress
from gasp.errors import GaspError
from gasp.io.ensemble import write_ensemble
from gasp.io.notices import listening
from gasp.io.tables.table import write_table
from gasp.simulation.failures import check_share
from gasp.simulation.outputs.readers import forget_readers
from gasp.simulation.outputs.survey import Survey
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    forget_readers()
    gather_into(plan.results.ensemble, plan, Campaign(plan))


def gather_into(path: Path, plan: Plan, campaign: Campaign) -> None:
    study = plan.study
    if pending := campaign.pending:
        shutil.rmtree(plan.results.state / "receipts", ignore_errors=True)
        raise GaspError(
            f"The records of {len(pending)} runs, the first being run {pending[0].number}, are missing or "
            "damaged. Run the study again: only those are repeated."
        )
    with listening() as heard:
        survey = Survey(campaign.records, study.outputs, study.folder, study.analysis.cell_weights)
        _write_index(plan, campaign, {run: failure.reason for run, failure in survey.failures.items()})
        check_share(list(survey.failures.values()), len(campaign.runs), plan.simulator.max_failed)
        survey.check_markers()
    with write_ensemble(
        path,
        campaign.inputs_table(),
        specs={name: spec.spec() for name, spec in study.inputs.items()},
        seed=study.seed,
        settings=_settings(plan, campaign),
        designed=not study.design.file,
        is_test=campaign.is_test,
        run_ids=[run.key for run in campaign.runs],
        adaptation=campaign.journal.account() if campaign.journal else None,
    ) as ensemble:
        ensemble.notices += campaign.points.notices + _simulator_notices(plan, campaign)
        ensemble.tell(heard)
        for run, failure in survey.failures.items():
            words = failure.last_words(plan.simulator.environment.values())
            ensemble.fail(run, failure.reason, killed=failure.cause.is_from_outside, last_words=words)
        for done, (run, values) in enumerate(survey.whole_runs(), 1):
            for name, value in values.items():
                if done == 1:
                    value = xr.DataArray(value).assign_attrs(survey.outputs[name].labels)
                ensemble.put(name, run, value)
            progress.report("Writing ensemble.nc", done, len(campaign.runs) - len(survey.failures))


def _settings(plan: Plan, campaign: Campaign) -> dict[str, Any]:
    """The sections that made the ensemble, as a study file that reproduces it would give them."""
    settings = plan.study.published_settings(campaign.points.grown_from)
    return {key: value for key, value in settings.items() if key not in ("emulator", "analysis", "report")}


def _simulator_notices(plan: Plan, campaign: Campaign) -> list[str]:
    notices = [
        f"{name} grew during the runs, so it was taken for a log and not for a part of the simulator."
        for name in sorted(plan.known_versions().logs & plan.simulator_files.keys())
    ]
    if older := sum(record.folder.parent.name != plan.versions[0] for record in campaign.records.values()):
        notices.append(
            f"{older} runs come from another version of the simulator, declared to give the same results."
        )
    return notices


def _write_index(plan: Plan, campaign: Campaign, reasons: dict[int, str]) -> None:
    records = [campaign.records[run.number] for run in campaign.runs]
    columns = {
        "run_folder": [str(record.folder.relative_to(campaign.store.root)) for record in records],
        "run_seed": [record.seed for record in records],
        "run_seconds": [round(record.seconds, 3) for record in records],
        "run_failure": [reasons.get(run.number, "") for run in campaign.runs],
    }
    write_table(campaign.inputs_table().assign(**columns).rename_axis("run"), plan.results.runs / "index.csv")
