# Figures and the report. Restyling reruns these rules and no simulation.


def captioned(names):
    paths = layout.paper_figures(names)
    pictures = [path for path in paths if path.endswith(".png")]
    shown = [report(path, caption=caption(Path(path).stem), category="Paper") for path in pictures]
    return shown + [path for path in paths if path not in pictures]


rule diagrams:
    output:
        captioned(layout.DIAGRAMS),
    log:
        ROOT / "logs/diagrams.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=aggregate_memory("paper"),
        runtime=aggregate_runtime("paper"),
    params:
        hash=source_hash("diagrams"),
        spec=lambda wildcards: "{}",
    message:
        "Drawing the diagrams"
    shell:
        COMMAND


rule paper_plots:
    input:
        ROOT / "plans/paper.json",
        CLAIMS,
    output:
        captioned(layout.PLOTS),
    log:
        ROOT / "logs/paper_plots.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=aggregate_memory("paper"),
        runtime=aggregate_runtime("paper"),
    params:
        hash=source_hash("paper_plots"),
        spec=lambda wildcards: "{}",
    message:
        "Drawing the paper's plots"
    shell:
        COMMAND


rule figures:
    input:
        ROOT / "plans/suite.json",
        SUMMARY,
    output:
        report(
            directory(ROOT / "figures"),
            patterns=["{name}.png"],
            caption=caption("figures"),
            category="Suite",
        ),
    log:
        ROOT / "logs/figures.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=aggregate_memory("suite"),
        runtime=aggregate_runtime("suite"),
    params:
        hash=source_hash("figures"),
        spec=lambda wildcards: "{}",
    message:
        "Drawing the suite's figures"
    shell:
        COMMAND


rule html_report:
    input:
        ROOT / "plans/suite.json",
        ROOT / "figures",
        SUMMARY,
        CLAIMS + layout.paper_figures(layout.PLOTS) if CASES.covers_paper else [],
    output:
        REPORT,
    log:
        ROOT / "logs/report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=aggregate_memory("suite"),
        runtime=aggregate_runtime("suite"),
    params:
        hash=source_hash("html_report", PACKAGE / "reporting/report.html.j2"),
        spec=lambda wildcards: "{}",
    message:
        "Writing the report"
    shell:
        COMMAND
