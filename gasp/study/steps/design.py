"""Write the design: every run's inputs."""

from gasp.io.tables.table import write_table
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    write_design(plan, Campaign(plan, save=True))


def write_design(plan: Plan, campaign: Campaign) -> None:
    is_test = [str(flag).lower() for flag in campaign.is_test]
    write_table(campaign.inputs_table().assign(run_is_test=is_test).rename_axis("run"), plan.results.design)
