# From tables to figures and the report. Restyling reruns these rules and no simulation.


rule diagrams:
    """The paper's Figures 1 and 2. Reads nothing."""
    input:
        unpack(PLAN.inputs("diagrams")),
    output:
        captioned(DIAGRAMS, "Paper"),
        "results/jobs/diagrams.receipt.json",
    log:
        "results/logs/diagrams.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=PLAN.megabytes("diagrams"),
        runtime=PLAN.minutes("diagrams"),
    params:
        job=PLAN.command,
        title=PLAN.title("diagrams"),
    message:
        "{params.title}"
    shell:
        "{params.job:q} {input.spec:q} > {log:q} 2>&1"


rule paper_plots:
    """Its other figures. Reads the claims' tables, and the first seed's instance and runs."""
    input:
        unpack(PLAN.inputs("paper_plots")),
    output:
        captioned(PLOTS, "Paper"),
        "results/jobs/paper_plots.receipt.json",
    log:
        "results/logs/paper_plots.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=PLAN.megabytes("paper_plots"),
        runtime=PLAN.minutes("paper_plots"),
    params:
        job=PLAN.command,
        title=PLAN.title("paper_plots"),
    message:
        "{params.title}"
    shell:
        "{params.job:q} {input.spec:q} > {log:q} 2>&1"


rule figures:
    """The heat map, curves, sweeps and ablation. Reads the suite's tables."""
    input:
        unpack(PLAN.inputs("figures")),
    output:
        report(
            directory("results/figures"),
            patterns=["{name}.png"],
            caption=caption("figures"),
            category="Suite",
        ),
        "results/jobs/figures.receipt.json",
    log:
        "results/logs/figures.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=PLAN.megabytes("figures"),
        runtime=PLAN.minutes("figures"),
    params:
        job=PLAN.command,
        title=PLAN.title("figures"),
    message:
        "{params.title}"
    shell:
        "{params.job:q} {input.spec:q} > {log:q} 2>&1"


rule html_report:
    """Everything on one page. Reads the tables and the figures."""
    input:
        unpack(PLAN.inputs("html_report")),
    output:
        "results/report.html",
        "results/index.html",
        "results/jobs/html_report.receipt.json",
    log:
        "results/logs/html_report.log",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=PLAN.megabytes("html_report"),
        runtime=PLAN.minutes("html_report"),
    params:
        job=PLAN.command,
        title=PLAN.title("html_report"),
    message:
        "{params.title}"
    shell:
        "{params.job:q} {input.spec:q} > {log:q} 2>&1"


rule keep:
    """Copy a shipped configuration's tables and report to where the next run leaves them."""
    input:
        unpack(PLAN.inputs("keep")),
    output:
        directory("results/benchmarks/{benchmark}"),
        "results/jobs/keep/{benchmark}.receipt.json",
    log:
        "results/logs/keep/{benchmark}.log",
    wildcard_constraints:
        benchmark=r"\w+",
    conda:
        ENVIRONMENT
    resources:
        processors=1,
        mem_mb=PLAN.megabytes("keep"),
        runtime=PLAN.minutes("keep"),
    params:
        job=PLAN.command,
        title=PLAN.title("keep"),
    message:
        "{params.title}"
    shell:
        "{params.job:q} {input.spec:q} > {log:q} 2>&1"
