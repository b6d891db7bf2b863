"""Tell Snakemake which steps are current. It orders the others, and decides nothing by the files' times."""

import shutil

from gasp.errors import GaspError
from gasp.simulation.records import write_record
from gasp.study.execution.status import outdated_steps
from gasp.study.execution.upgrade import renew_ensemble
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


def set_stamps(plan: Plan) -> list[str]:
    """Give each current step its stamp, and take those of the others away. Returns notes for the user."""
    if not plan.is_owned and plan.claim.owner():  # they belong to a study that is running
        return []
    if refusal := plan.refusal():
        raise GaspError(refusal)
    notes = renew_ensemble(plan, Campaign(plan)) if plan.is_gathered_by_another_version else []
    outdated = outdated_steps(plan)
    for step in plan.steps:
        if step in outdated:
            plan.stamp(step).unlink(missing_ok=True)
        elif not plan.stamp(step).exists():
            write_record(plan.stamp(step), {}, durable=False)
    if "fit" in outdated:
        shutil.rmtree(plan.division.parent, ignore_errors=True)
    return notes
