"""What becomes of an ensemble that another version of gasp gathered."""

from gasp.errors import GaspError
from gasp.phrases import counted
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


def renew_ensemble(plan: Plan, campaign: Campaign) -> list[str]:
    """Have it gathered again, by today's readers, unless that would lose runs. Returns notes for the user.

    Snakemake deletes ensemble.nc before it gathers, and the user may have deleted the files it came from.
    """
    if not plan.is_gathered_by_another_version:
        return []
    if campaign.pending:
        plan.write_stamp("gather")
        return []
    if obstacle := _obstacle(plan, campaign):
        plan.write_stamp("gather")
        return [
            f"{plan.results.ensemble} is kept as an earlier gasp gathered it, because {obstacle} To gather "
            "it again regardless, move it away."
        ]
    plan.gather_again()
    return []


def _obstacle(plan: Plan, campaign: Campaign) -> str:
    from gasp.io.ensemble import open_ensemble

    with open_ensemble(plan.results.ensemble) as ensemble:
        was_whole = ensemble.ok
    try:
        lost = [failure for run, failure in campaign.failures().items() if was_whole[run]]
    except GaspError as error:
        return f"its runs cannot be read now: {error}"
    return f"{counted(len(lost), 'run')} of it cannot be read now ({lost[0].reason})." if lost else ""
