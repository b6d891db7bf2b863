# A sensitivity study, from its design to its report.
#
#   snakemake --cores 2                                          the borehole study
#   snakemake --cores 2 --config study=STUDY.yaml results=DIR    any other


include: "workflow/rules/common.smk"


rule all:
    default_target: True
    input:
        [products(step) for step in plan.steps if not (step == "design" and runs_are_cleared)],


if runs_are_cleared:

    include: "workflow/rules/cleared.smk"

elif plan.study.simulator:

    include: "workflow/rules/simulation.smk"

else:

    include: "workflow/rules/existing.smk"


include: "workflow/rules/outputs.smk"
include: "workflow/rules/analysis.smk"
include: "workflow/rules/report.smk"


onstart:
    plan.own()
