# The data files are no inputs here: the step's provenance holds their contents, so touching them repeats nothing.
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
