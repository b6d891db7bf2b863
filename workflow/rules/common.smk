from snakemake.exceptions import WorkflowError

from gasp.errors import GaspError
from gasp.report.text.captions import CAPTIONS, name_parts
from gasp.simulation.records import read_record
from gasp.simulation.running import allocation
from gasp.study.execution.dispatch import run_step
from gasp.study.execution.slurm.watch import watch_the_queue
from gasp.study.execution.stamps import set_stamps
from gasp.study.planning.catalogue import STEPS
from gasp.study.planning.jobs import analysis_threads, divides_outputs
from gasp.study.planning.plan import Plan

try:
    plan = Plan.from_config(config, workflow.configfiles)
    if workflow.is_main_process:
        for note in set_stamps(plan):
            logger.warning(note)
except GaspError as error:
    raise WorkflowError(str(error)) from None

results = plan.results
runs_are_cleared = plan.runs_are_cleared
fit_is_due = not plan.stamp("fit").exists()
placement = plan.jobs.for_any_step()

if workflow.remote_exec:
    allocation.remember()
else:
    watch_the_queue(results.state)


def all_cores(wildcards):
    return analysis_threads(workflow, plan.cores)


def useful_cores(wildcards):
    """Snakemake asks again once the job's inputs are there."""
    useful = (read_record(results.useful_cores) or {}).get("cores")
    return min(all_cores(wildcards), useful or all_cores(wildcards))


def products(step):
    return [*plan.written_by(step), plan.stamp(step)]


def needed_by(step):
    """The results of the steps that this one reads. The stamps say what is current, so times do not count."""

    def files(wildcards):
        asked = workflow.dag_settings  # which Snakemake sets after it has read this file
        # It carries a forced step on to the later ones only through inputs that are not ancient.
        is_forced = asked and (asked.forceall or asked.forcerun or asked.forcetargets)
        return [
            str(path) if is_forced and other != "design" else ancient(str(path))
            for other in STEPS[step].needs
            if other in plan.steps
            for path in products(other)
        ]

    return files


def output_receipts(wildcards):
    """Snakemake comes back to whatever calls this once the outputs have been shared out."""
    # A finished fit must keep the inputs that it had, or plain Snakemake would repeat it.
    was_divided = plan.division.exists() and not workflow.remote_exec
    if not (divides_outputs(workflow) if fit_is_due else was_divided):
        return []
    checkpoints.divide.get()
    return [plan.output_receipt(job) for job in range(len(plan.output_jobs()))]


def figure_output(wildcards):
    return name_parts(wildcards.name)[0] or "The whole study"


def figure_labels(wildcards):
    _, kind, variants = name_parts(wildcards.name)
    return {"figure": CAPTIONS[kind].title, "view": ", ".join(variants).replace("_", " ") or "all"}
