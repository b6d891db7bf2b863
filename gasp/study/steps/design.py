"""Write the design: every run's inputs."""

from gasp.io.tables.table import write_table
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    campaign = Campaign(plan, save=True)
    is_test = [str(flag).lower() for flag in campaign.is_test]
    write_table(campaign.inputs_table().assign(run_is_test=is_test).rename_axis("run"), plan.results.design)
