# These rules turn the tables into figures and the report. A change of style reruns only these
# rules, and no simulation.


# Draw the paper's Figures 1 and 2, which need no results.
use rule job as diagrams with:
    input:
        unpack(PLAN.inputs("diagrams")),
    output:
        captioned(DIAGRAMS, "Paper"),
        "results/jobs/diagrams.receipt.json",
    log:
        "results/logs/diagrams.log",


# Draw the paper's other figures, from the claims' tables and the first seed's instance and runs.
use rule job as paper_plots with:
    input:
        unpack(PLAN.inputs("paper_plots")),
    output:
        captioned(PLOTS, "Paper"),
        "results/jobs/paper_plots.receipt.json",
    log:
        "results/logs/paper_plots.log",


# Draw the heat map, the curves, the sweeps and the ablation, from the suite's tables.
use rule job as figures with:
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


# Put the tables and the figures on one HTML page.
use rule job as html_report with:
    input:
        unpack(PLAN.inputs("html_report")),
    output:
        "results/report.html",
        "results/index.html",
        "results/jobs/html_report.receipt.json",
    log:
        "results/logs/html_report.log",


# Copy a shipped configuration's tables and report to a folder that other runs do not overwrite.
use rule job as keep with:
    input:
        unpack(PLAN.inputs("keep")),
    output:
        directory("results/benchmarks/{benchmark}"),
        "results/jobs/keep/{benchmark}.receipt.json",
    log:
        "results/logs/keep/{benchmark}.log",
    wildcard_constraints:
        benchmark=r"\w+",
