# From runs to tables. A plan lists the cases of a study and the files that hold their runs.
PLANS = {
    "suite": PLAN.describe(CASES.suite) | {"claims": CASES.covers_paper},
    "paper": PLAN.describe(CASES.paper),
}
SUMMARY = layout.summaries(ROOT, layout.SUMMARY)
CLAIMS = layout.summaries(ROOT, layout.CLAIMS)


rule plan:
    output:
        ROOT / "plans/{study,suite|paper}.json",
    log:
        ROOT / "logs/plan-{study}.log",
    localrule: True
    params:
        hash=lambda wildcards: hashing.digest(PLANS[wildcards.study]),
    message:
        "Writing the plan of the {wildcards.study}"
    run:
        storage.write_json(output[0], PLANS[wildcards.study] | {"config": CONFIG.model_dump()})


rule summary:
    input:
        ROOT / "plans/suite.json",
        runs=RUNS["suite"],
    output:
        SUMMARY[:1] + SUMMARY[2:],
        report(SUMMARY[1], caption=caption("summary"), category="Suite"),
    log:
        ROOT / "logs/summary.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=aggregate_memory("suite"),
        runtime=aggregate_runtime("suite"),
    params:
        hash=source_hash("summary"),
        spec=lambda wildcards: "{}",
    message:
        "Aggregating the suite"
    shell:
        COMMAND.replace("{input:q}", "{input[0]:q}")  # the runs are too many for a command line


rule claims:
    input:
        ROOT / "plans/paper.json",
        runs=RUNS["paper"],
    output:
        report(CLAIMS[0], caption=caption("claims"), category="Paper"),
        CLAIMS[1:],
    log:
        ROOT / "logs/claims.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=aggregate_memory("paper"),
        runtime=aggregate_runtime("paper"),
    params:
        hash=source_hash("claims"),
        spec=lambda wildcards: "{}",
    message:
        "Judging the paper's claims"
    shell:
        COMMAND.replace("{input:q}", "{input[0]:q}")  # the runs are too many for a command line
