rule figures:
    input:
        needed_by("figures"),
    output:
        directory(results.figures),
        plan.stamp("figures"),
    log:
        plan.log("figures"),
    threads: all_cores
    run:
        plan.run("figures", log, threads)


rule report:
    input:
        needed_by("report"),
    output:
        results.report,
        plan.stamp("report"),
    log:
        plan.log("report"),
    threads: all_cores
    run:
        plan.run("report", log, threads)
