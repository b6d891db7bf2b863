"""The work of a round. All that it decides is in the run store before any job hears of it."""

import shutil
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gasp import progress
from gasp.analysis.adaptive.assessment import BatchTest, index_error, relative_error
from gasp.analysis.verdict import leading_index
from gasp.emulator.fitted_model import FEWEST_TO_TELL
from gasp.errors import GaspWarning
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset
from gasp.report.text.adaptation import round_in_brief
from gasp.simulation.records import write_record
from gasp.study.config.schema import Study
from gasp.study.dependence import stored_dependence
from gasp.study.fitted import Fitted, result_file
from gasp.study.layout import Results
from gasp.study.per_output.analysing import analyse_all
from gasp.study.planning import stopping
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.designs import as_points
from gasp.study.planning.plan import Plan
from gasp.study.planning.stopping import Round
from gasp.study.proposals import next_runs
from gasp.study.steps import fit, indices
from gasp.study.steps.adapt.last_batch import cross_validation
from gasp.study.steps.design import write_design
from gasp.study.steps.gather import gather_into


def run(plan: Plan) -> None:
    campaign = Campaign(plan)
    assert campaign.journal and plan.round
    if not (campaign.pending or campaign.journal.stopped):
        _choose(plan, campaign)
        campaign = Campaign(plan)
    write_design(plan, campaign)
    batches = plan.share_out([run.number for run in campaign.pending])
    write_record(plan.round_file(plan.round), {"batches": batches})


def _choose(plan: Plan, campaign: Campaign) -> None:
    study, journal, draft = plan.study, campaign.journal, plan.results.draft("round")
    assert journal
    shutil.rmtree(draft.root, ignore_errors=True)
    gather_into(draft.ensemble, plan, campaign)
    latest, points = _assess(replace(plan, results=draft), journal.runs), []
    if not stopping.reason_to_stop(journal.adapt, latest):
        seed = int(np.random.default_rng([study.seed, latest.runs]).integers(2**32))
        with warnings.catch_warnings(action="ignore", category=GaspWarning):
            table = next_runs(draft, stopping.next_batch(journal.adapt, latest), seed)
        points = as_points(table.to_dict("list"), study)
        latest = replace(latest, is_exhausted=not points)
    journal.record(latest, points)
    shutil.rmtree(draft.root, ignore_errors=True)
    progress.report(round_in_brief(vars(latest), len(points)), 0, 0)


def _assess(draft: Plan, runs: int) -> Round:
    """By the study's own steps, so that its results are what the stopping rule saw."""
    study, results = draft.study, draft.results
    fit.run(draft)
    indices.run(draft)
    analyse_all("validate", _validate, study, results)
    return summed_up(runs, {name: _facts(results, name) for name in Fitted.load(results).inputs})


def _validate(study: Study, results: Results, name: str, emulator: Any, inputs: Any) -> dict[str, xr.Dataset]:
    with open_ensemble(results.ensemble) as ensemble:
        return {
            "": cross_validation(study, ensemble, name, emulator, inputs, stored_dependence(results, name))
        }


def _facts(results: Results, name: str) -> dict[str, Any]:
    with (
        open_dataset(result_file(results.validation, name)) as validation,
        open_dataset(result_file(results.indices, name)) as found,
    ):
        return output_facts(validation, found)


def output_facts(validation: xr.Dataset, found: xr.Dataset) -> dict[str, Any]:
    test = BatchTest.kept_in(validation)
    return {
        "error": _number(relative_error(validation)),
        "index_error": _number(index_error(found, test)),
        "batch": test and vars(test),
        "is_confirmed": bool(
            test and not test.has_failed and validation.attrs["independent_runs"] >= FEWEST_TO_TELL
        ),
        **{
            kind: {str(name): _number(value) for name, value in found[kind].to_series().items()}
            for kind in (leading_index(found) + end for end in ("", "_lower", "_upper"))
        },
    }


def summed_up(runs: int, outputs: dict[str, dict[str, Any]]) -> Round:
    def worst(measure: str) -> float | None:
        values = [facts[measure] for facts in outputs.values()]
        return None if None in values else max(values)

    is_confirmed = all(facts["is_confirmed"] for facts in outputs.values())
    return Round(runs, worst("error"), worst("index_error"), is_confirmed, outputs)


def _number(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None
