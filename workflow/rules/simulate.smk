# One job per batch of seeds. A directory's name ends in the hash of all that decides its content.
# Inputs are `ancient`, because that hash says when a result is stale and a time stamp does not.


wildcard_constraints:
    directory=r"[\w/-]+-[0-9a-f]{12}",
    seeds=r"\d+-\d+",


def batch(stage):
    return str(ROOT / stage / "{directory}" / "seeds-{seeds}.npz")


def planned(stage, read):
    """A function of the wildcards that reads something off the planned job."""
    return lambda wildcards: read(PLAN.job(batch(stage).format(**wildcards)))


def spec(wildcards, output):
    # Snakemake does not track a parameter derived from the output. The hash stands for this one,
    # so that moving a file or reordering a sum reruns nothing.
    return PLAN.job(output[0]).argument


rule instances:
    output:
        batch("instances"),
    log:
        ROOT / "logs/instances/{directory}/seeds-{seeds}.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=growing(planned("instances", lambda job: job.megabytes)),
        runtime=growing(planned("instances", lambda job: job.minutes)),
    params:
        hash=planned("instances", lambda job: job.spec["hash"]),
        spec=spec,
    message:
        "Generating {wildcards.directory}, seeds {wildcards.seeds}"
    shell:
        COMMAND


rule optima:
    input:
        planned("optima", lambda job: [ancient(path) for path in job.inputs]),
    output:
        batch("optima"),
    log:
        ROOT / "logs/optima/{directory}/seeds-{seeds}.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=growing(planned("optima", lambda job: job.megabytes)),
        runtime=growing(planned("optima", lambda job: job.minutes)),
    priority: 1  # early, since every run waits for them
    params:
        hash=planned("optima", lambda job: job.spec["hash"]),
        spec=spec,
    message:
        "Solving {wildcards.directory}, seeds {wildcards.seeds}"
    shell:
        COMMAND


rule runs:
    input:
        planned("runs", lambda job: [ancient(path) for path in job.inputs]),
    output:
        batch("runs"),
        storage.timing_file(batch("runs")),
    log:
        ROOT / "logs/runs/{directory}/seeds-{seeds}.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=growing(planned("runs", lambda job: job.megabytes)),
        runtime=growing(planned("runs", lambda job: job.minutes)),
    params:
        hash=planned("runs", lambda job: job.spec["hash"]),
        spec=spec,
    message:
        "Running {wildcards.directory}, seeds {wildcards.seeds}"
    shell:
        COMMAND
