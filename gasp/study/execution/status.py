"""Where a study stands, in plain sentences. Nothing here changes its results."""

from collections import Counter
from datetime import timedelta
from typing import Any

from gasp.phrases import counted
from gasp.report.text.adaptation import leading_indices, outcome, round_in_brief
from gasp.simulation.failures import Failure, remedy
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.catalogue import STEPS
from gasp.study.planning.plan import Plan

_MOST_SHOWN = 5


def duration(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 90 else str(timedelta(seconds=round(seconds)))


def runs_to_start(plan: Plan, campaign: Campaign) -> list[int]:
    """None if the user has cleared runs/ away from a study whose ensemble is still current."""
    if plan.is_current("gather") and campaign.store.started().isdisjoint(run.key for run in campaign.runs):
        return []
    return [run.number for run in campaign.pending]


def store_notes(plan: Plan, campaign: Campaign, is_running: bool = False) -> list[str]:
    """Why runs that the user may expect to be reused are not."""
    if not runs_to_start(plan, campaign):
        return []
    if refusal := plan.refusal():
        return [refusal]
    notes, versions = [], plan.known_versions()
    if damaged := [str(run.number) for run in campaign.pending if campaign.store.is_damaged(run)]:
        notes.append(f"Damaged records, so these runs are repeated: {', '.join(damaged[:20])}.")
    if retried := [run for run in campaign.pending if run.key in plan.retry]:
        notes.append(f"{counted(len(retried), 'failed run')} will be tried again.")
    others = [
        (other, count)
        for other in versions.others(plan.versions[0])
        if (count := versions.count_finished(other))
    ]
    for other, count in others[:_MOST_SHOWN]:
        changed = versions.differences(other)
        notes.append(
            f"The simulator has changed ({', '.join(changed[:_MOST_SHOWN])}) since {counted(count, 'run')} "
            f"in {plan.results.runs / other}. They are kept but not used. If the change affects no result, "
            f"reuse them with `gasp run --same-as {other[:8]}`."
        )
    unused = (
        sum(map(versions.count_finished, plan.versions)) - len(campaign.records) - len(retried) - len(damaged)
    )
    if unused > 0 and not is_running:  # or the runs that finished just now would be among them
        notes.append(
            f"{counted(unused, 'finished run')} at other points or seeds are kept but not used. They count "
            "again if the inputs, the design and the seed go back to what they were."
        )
    if plan.results.ensemble.exists() and not (campaign.store.started() or others):
        notes.append(
            "The folders of the runs in ensemble.nc have been removed, and it will be replaced. To keep "
            "it, stop now and copy it, or undo the change to the study."
        )
    return notes


def outdated_steps(plan: Plan, simulating: bool = False) -> list[str]:
    """Those whose settings or files have changed, and those that read their results."""
    outdated: list[str] = ["simulate"] * simulating
    kept = ("design", "gather") if plan.runs_are_cleared else ()
    for step in [step for step in plan.steps if step not in kept]:
        is_renewed = step == "gather" and plan.is_gathered_by_another_version
        if is_renewed or set(STEPS[step].needs) & set(outdated) or not plan.is_current(step):
            outdated.append(step)
    return [step for step in outdated if step != "simulate"]


def describe(plan: Plan) -> list[str]:
    owner = plan.claim.owner()
    state = f"running as process {owner['pid']} on {owner['host']}" if owner else "not running"
    lines, simulating = [f"{plan.study.name}: {state}. Results: {plan.results.root}"], False
    if plan.study.simulator:
        campaign = Campaign(plan)
        lines += _describe_runs(plan, campaign) + store_notes(plan, campaign, bool(owner))
        lines += _describe_rounds(plan, campaign)
        simulating = bool(runs_to_start(plan, campaign))
    if outdated := outdated_steps(plan, simulating):
        return [*lines, f"Steps to do: {', '.join(outdated)}."]
    return [*lines, f"Everything is up to date. Report: {plan.results.report}"]


def _describe_rounds(plan: Plan, campaign: Campaign) -> list[str]:
    if campaign.journal is None:
        return []
    adaptation = _gathered_adaptation(plan) if plan.runs_are_cleared else campaign.journal.account()
    lines = []
    for one in adaptation["rounds"]:
        lines.append(f"  {round_in_brief(one)}")
        lines += [f"    {line}" for line in leading_indices(one)]
    return [*(["Rounds:"] if lines else []), *lines, *outcome(adaptation)]


def _gathered_adaptation(plan: Plan) -> dict[str, Any]:
    from gasp.io.ensemble import open_ensemble

    with open_ensemble(plan.results.ensemble) as ensemble:
        assert ensemble.adaptation
        return ensemble.adaptation


def _describe_runs(plan: Plan, campaign: Campaign) -> list[str]:
    if campaign.pending and not runs_to_start(plan, campaign):
        chosen = sum(_gathered_adaptation(plan)["batches"]) if campaign.journal else 0
        count = campaign.first_count + chosen
        return [f"Runs: {count} in ensemble.nc; their folders have been removed."]
    records = campaign.records
    reasons = {run: record.reason for run, record in records.items() if not record.ok}
    if records and not plan.is_current("gather"):
        reasons = {run: failure.reason for run, failure in campaign.failures().items()}
    elif records:
        from gasp.io.ensemble import open_ensemble

        with open_ensemble(plan.results.ensemble) as ensemble:
            reasons = {
                run: reason for run, reason in enumerate(ensemble.reasons) if reason and run in records
            }
    running = sum(campaign.store.claim(run).owner() is not None for run in campaign.pending)
    lines = [
        f"Runs: {len(campaign.runs)} in all, {len(records) - len(reasons)} ok, {len(reasons)} failed, "
        f"{running} running, {len(campaign.pending) - running} to do."
    ]
    if records:
        mean = sum(record.seconds for record in records.values()) / len(records)
        left = f"; about {duration(mean * len(campaign.pending))} of simulator time is left" * bool(
            campaign.pending
        )
        lines.append(f"A run takes {duration(mean)} on average{left}.")
    for reason, count in Counter(reasons.values()).most_common(_MOST_SHOWN):
        example = records[next(run for run, text in reasons.items() if text == reason)]
        lines.append(f"  {count} failed: {reason} (as in {example.folder})")
        failure = Failure(reason, example)
        if failure.cause.exception is None:  # a traceback ends with the reason itself
            lines += [f"    whose log ends: {line[:200]}" for line in failure.log_tail().splitlines()[-1:]]
        if failure.cause.is_from_outside:
            lines.append(f"    {remedy(failure)}")
    return lines
