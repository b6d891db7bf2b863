"""Carry out one job's runs. Such jobs are many, so this loads nothing heavy."""

from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


def run(plan: Plan, job: int, threads: int = 1) -> None:
    campaign = Campaign(plan)
    runs = [campaign.runs[number] for number in plan.batches[job]]
    plan.clear_stamps("gather")
    campaign.batch().work(runs, threads)
