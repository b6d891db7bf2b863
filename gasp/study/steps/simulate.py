"""Carry out one job's runs. Such jobs are many, so this loads nothing heavy."""

from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


def run(plan: Plan, job: int, threads: int = 1) -> None:
    campaign = Campaign(plan)
    runs = [campaign.runs[number] for number in plan.batches[job]]
    plan.clear_stamps("gather")
    needs = plan.simulator.resources
    # The job's threads are those of all its tasks.
    campaign.batch().work(runs, needs.threads if needs.tasks > 1 else threads)
