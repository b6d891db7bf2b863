rule design:
    localrule: True
    output:
        results.design,
        plan.stamp("design"),
    log:
        plan.log("design"),
    run:
        plan.run("design", log)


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
        plan.run("simulate", log, threads, wildcards.job)


rule gather:
    input:
        needed_by("gather"),
        [plan.receipts / str(job) for job in range(len(plan.batches))],
    output:
        results.ensemble,
        plan.stamp("gather"),
    log:
        plan.log("gather"),
    resources:
        **placement,
    run:
        plan.run("gather", log)
