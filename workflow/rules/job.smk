rule job:
    """Every stage's rule inherits from this template, which never runs itself.

    A job is one Python process that reads its spec: a JSON file with its settings, and with the
    checksums of its code and data. On a cluster, each retry doubles the requested memory and time.
    """
    log:
        "results/logs/job.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=PLAN.megabytes,
        runtime=PLAN.minutes,
    params:
        job=PLAN.command,
        title=PLAN.title,
    message:
        "{params.title}"
    shell:
        "{params.job:q} {input.spec:q} > {log:q} 2>&1"
