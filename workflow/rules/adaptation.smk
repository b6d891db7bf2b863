# The rounds of an adaptive study. Each is a checkpoint, so that no job is queued for runs that are never needed.
from itertools import count


def round_receipts(number):
    """Snakemake comes back to whatever calls this once the round's runs have been chosen."""
    checkpoints.adapt.get(round=number)
    return [plan.round_receipt(number, job) for job in range(len(plan.round_batches(number)))]


def earlier_runs(wildcards):
    number = int(wildcards.round)
    return round_receipts(number - 1) if number > 1 else first_receipts


def last_round(wildcards):
    for number in count(1):
        if not round_receipts(number):
            return plan.round_file(number)


checkpoint adapt:
    input:
        needed_by("adapt"),
        earlier_runs,
    output:
        plan.round_file("{round}"),
    log:
        plan.log("adapt-{round}"),
    wildcard_constraints:
        round=r"\d+",
    threads: all_cores
    resources:
        **placement,
    run:
        run_step(plan.in_round(wildcards.round), "adapt", log, threads)


rule simulate_round:
    input:
        plan.round_file("{round}"),
    output:
        plan.round_receipt("{round}", "{job}"),
    log:
        plan.log("simulate-round-{round}-{job}"),
    wildcard_constraints:
        round=r"\d+",
        job=r"\d+",
    threads: plan.jobs.run_threads()
    resources:
        **plan.round_resources(),
    run:
        run_step(plan.in_round(wildcards.round), "simulate", log, threads, wildcards.job)
