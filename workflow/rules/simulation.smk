rule design:
    localrule: True
    output:
        results.design,
        plan.stamp("design"),
    log:
        plan.log("design"),
    run:
        run_step(plan, "design", log)


# The runs themselves go into the run store, which Snakemake knows nothing of and so never deletes.
rule simulate:
    input:
        needed_by("simulate"),
    output:
        plan.receipts / "{job}",
    log:
        plan.log("simulate-{job}"),
    wildcard_constraints:
        job=r"\d+",
    threads: plan.jobs.run_threads()
    resources:
        **plan.job_resources(),
    run:
        run_step(plan, "simulate", log, threads, wildcards.job)


first_receipts = [plan.receipt(job) for job in range(len(plan.batches))]
# Without their files, Snakemake would go through the rounds again to learn the inputs of a finished ensemble.
has_rounds = plan.study.design.adapt and (plan.round_file(1).exists() or not plan.stamp("gather").exists())

if plan.study.design.adapt:

    include: "adaptation.smk"


rule gather:
    input:
        needed_by("gather"),
        first_receipts,
        last_round if has_rounds else [],
    output:
        results.ensemble,
        plan.stamp("gather"),
    log:
        plan.log("gather"),
    resources:
        **placement,
    run:
        run_step(plan, "gather", log)
