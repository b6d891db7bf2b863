"""Carry out one job's runs. Such jobs are many, so this loads nothing heavy."""

from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan
from gasp.study.steps.first_runs import FirstRuns


def run(plan: Plan, job: int, threads: int = 1) -> None:
    campaign = Campaign(plan)
    runs = [campaign.runs[number] for number in plan.runs_of(job)]
    plan.clear_stamps("gather")
    batch, needs = campaign.batch(), plan.simulator.resources
    if plan.wants_emulators:
        first_runs = FirstRuns(plan)
        batch.vet = lambda run, values: not campaign.is_test[run.number] and first_runs.check(values)
    # The job's threads are those of all its tasks.
    batch.work(runs, needs.threads if needs.tasks > 1 else threads)
