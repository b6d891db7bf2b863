"""What becomes of an ensemble that another version of gasp gathered."""

from contextlib import suppress

from gasp.errors import GaspError
from gasp.phrases import counted
from gasp.simulation.running.runner import Runner
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import Plan


def renew_ensemble(plan: Plan, campaign: Campaign) -> list[str]:
    """Have it gathered again, by today's readers, unless that would lose runs. Returns notes for the user.

    Snakemake deletes ensemble.nc before it gathers, and the user may have deleted the files it came from.
    """
    if not plan.is_gathered_by_another_version:
        return []
    _note_reads(plan, campaign)
    obstacle = "" if campaign.pending else _obstacle(plan, campaign)
    if not (campaign.pending or obstacle):
        plan.gather_again()
        return []
    past = plan.provenance("gather")
    assert past
    plan.write_stamp("gather", None, past.read, past.runs)
    return [
        f"{plan.results.ensemble} is kept as an earlier gasp gathered it, because {obstacle} To gather it "
        "again regardless, move it away."
    ] * bool(obstacle)


def _note_reads(plan: Plan, campaign: Campaign) -> None:
    """Runs of gasp 0.2.0 and earlier did not record what they read. Their imports and scripts tell most."""
    if any((plan.results.runs / plan.versions[0]).glob("read-*.json")):
        return
    run, store, files = campaign.runs[0], campaign.store, campaign.batch().files
    # This machine may lack the simulator's libraries.
    with suppress(GaspError), Runner(plan.simulator, plan.study.folder, store) as runner:
        runner.load(run)
        reads = runner.trace.collect(store.folder(run), files.scripts, has_run=False)
        # A named file that is younger than the first run may be one that the runs write.
        first = min((record.finished for record in campaign.records.values()), default=0) * 1e9
        reads.opened = {
            name: file
            for name, file in reads.opened.items()
            if not file.is_named or file.signature[1] < first
        }
        files.note(reads, has_worked=True)


def _obstacle(plan: Plan, campaign: Campaign) -> str:
    from gasp.io.ensemble import open_ensemble

    with open_ensemble(plan.results.ensemble) as ensemble:
        was_whole = ensemble.ok
    try:
        lost = [failure for run, failure in campaign.failures().items() if was_whole[run]]
    except GaspError as error:
        return f"its runs cannot be read now: {error}"
    return f"{counted(len(lost), 'run')} of it cannot be read now ({lost[0].reason})." if lost else ""
