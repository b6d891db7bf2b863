# The contents of the data files are in the stamp's digest, so touching or moving them repeats nothing.
rule import_runs:
    output:
        results.design,
        results.ensemble,
        plan.stamp("import_runs"),
    log:
        plan.log("import_runs"),
    resources:
        **placement,
    run:
        run_step(plan, "import_runs", log)
