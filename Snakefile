# psimbo's workflow. `snakemake --cores 8` makes all results, and `snakemake paper --cores 8` makes
# only the paper's figures and claims. The stages run in this order:
#
#   configuration → instances → optima → runs → tables → figures → report


include: "workflow/rules/common.smk"
include: "workflow/rules/job.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/draw.smk"


report: "workflow/report/workflow.rst"


rule all:
    """Make the report, with all tables and figures of the configuration."""
    default_target: True
    input:
        "results/report.html",
        PLAN.paper_if_covered,
        PLAN.kept_if_shipped,
    message:
        "Done"


rule paper:
    """Make only the paper's figures, and the verdicts on its claims."""
    input:
        DIAGRAMS,
        PLOTS,
    message:
        "Done"


rule spec:
    """Write a job's spec, which holds its settings and the checksums of its code and data."""
    output:
        "results/jobs/{job}.json",
    log:
        "results/logs/specs/{job}.log",
    wildcard_constraints:
        job=r"[\w/-]+",
    priority: 3000
    localrule: True
    threads: 0
    params:
        job=PLAN.spec,
    message:
        "Planning {wildcards.job}"
    run:
        params.job.write(output[0])


onsuccess:
    PLAN.console.finish(succeeded=True)


onerror:
    PLAN.console.finish(succeeded=False)
