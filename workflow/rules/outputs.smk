# On a cluster, outputs that are large enough are fitted and analysed by jobs of their own. Only the ensemble
# tells their names and sizes, hence the checkpoint. The later steps compute whatever these jobs have not.
checkpoint divide:
    localrule: True
    input:
        needed_by("divide"),
    output:
        plan.division,
    log:
        plan.log("divide"),
    run:
        run_step(plan, "divide", log)


rule fit_outputs:
    input:
        plan.division,
    output:
        plan.output_receipt("{job}"),
    log:
        plan.log("fit_outputs-{job}"),
    wildcard_constraints:
        job=r"\d+",
    threads: all_cores
    resources:
        **placement,
    run:
        run_step(plan, "fit_outputs", log, threads, wildcards.job)
