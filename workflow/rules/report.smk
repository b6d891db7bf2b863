rule figures:
    input:
        needed_by("figures"),
    output:
        report(
            directory(results.figures),
            patterns=["{name}.png"],
            caption="../report/figure.rst",
            category="Figures",
            subcategory=figure_output,
            labels=figure_labels,
        ),
        plan.stamp("figures"),
    log:
        plan.log("figures"),
    threads: all_cores
    resources:
        **placement,
    params:
        captions={kind: caption.reading for kind, caption in CAPTIONS.items()},
    run:
        run_step(plan, "figures", log, threads)


rule report:
    input:
        needed_by("report"),
    output:
        report(
            results.report,
            caption="../report/page.rst",
            category="Findings",
            labels={"page": "The full report"},
        ),
        plan.stamp("report"),
    log:
        plan.log("report"),
    threads: all_cores
    resources:
        **placement,
    run:
        run_step(plan, "report", log, threads)
