rule job:
    """The template of every stage's rule, which is never run itself.

    A job is one Python process that reads its spec: a JSON file with its settings, and with the
    checksums of its code and data. Its memory and time double with each retry on a cluster.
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
