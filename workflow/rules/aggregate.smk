# From runs to tables. These outputs keep their names, so a receipt says what they were made from.


rule summary:
    """Compare the algorithms with POGD. Reads the suite's runs, and its feeders."""
    input:
        unpack(PLAN.inputs("summary")),
    output:
        "results/plans/suite.json",
        captioned(SUMMARY, "Suite"),
        "results/jobs/summary.receipt.json",
    log:
        "results/logs/summary.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=PLAN.megabytes("summary"),
        runtime=PLAN.minutes("summary"),
    params:
        job=PLAN.command,
        title=PLAN.title("summary"),
    message:
        "{params.title}"
    shell:
        "{params.job:q} {input.spec:q} > {log:q} 2>&1"


rule claims:
    """Judge the paper's claims. Reads the runs on its scenario."""
    input:
        unpack(PLAN.inputs("claims")),
    output:
        "results/plans/paper.json",
        captioned(CLAIMS, "Paper"),
        "results/jobs/claims.receipt.json",
    log:
        "results/logs/claims.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=PLAN.megabytes("claims"),
        runtime=PLAN.minutes("claims"),
    params:
        job=PLAN.command,
        title=PLAN.title("claims"),
    message:
        "{params.title}"
    shell:
        "{params.job:q} {input.spec:q} > {log:q} 2>&1"
