rule fit:
    input:
        needed_by("fit"),
        output_receipts,
    output:
        directory(results.emulators),
        plan.stamp("fit"),
    log:
        plan.log("fit"),
    threads: all_cores
    resources:
        **placement,
    run:
        run_step(plan, "fit", log, threads)


rule validate:
    input:
        needed_by("validate"),
    output:
        directory(results.validation),
        plan.stamp("validate"),
    log:
        plan.log("validate"),
    threads: useful_cores
    resources:
        **placement,
    run:
        run_step(plan, "validate", log, threads)


rule indices:
    input:
        needed_by("indices"),
    output:
        directory(results.indices),
        plan.stamp("indices"),
    log:
        plan.log("indices"),
    # It takes longest, and two other steps wait for it.
    priority: 1
    threads: useful_cores
    resources:
        **placement,
    run:
        run_step(plan, "indices", log, threads)


rule screen:
    input:
        needed_by("screen"),
    output:
        directory(results.screening),
        plan.stamp("screen"),
    log:
        plan.log("screen"),
    threads: useful_cores
    resources:
        **placement,
    run:
        run_step(plan, "screen", log, threads)


rule effects:
    input:
        needed_by("effects"),
    output:
        directory(results.effects),
        plan.stamp("effects"),
    log:
        plan.log("effects"),
    threads: useful_cores
    resources:
        **placement,
    run:
        run_step(plan, "effects", log, threads)


rule distribution:
    input:
        needed_by("distribution"),
    output:
        directory(results.distribution),
        plan.stamp("distribution"),
    log:
        plan.log("distribution"),
    threads: useful_cores
    resources:
        **placement,
    run:
        run_step(plan, "distribution", log, threads)


rule summarise:
    input:
        needed_by("summarise"),
    output:
        results.summary,
        plan.stamp("summarise"),
    log:
        plan.log("summarise"),
    threads: all_cores
    resources:
        **placement,
    run:
        run_step(plan, "summarise", log, threads)
