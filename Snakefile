"""psimbo's benchmark. `snakemake --cores 8` makes everything; add `paper` for the paper alone."""


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/draw.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        REPORT,
        SUITE_FILES,
        PAPER_FILES if CASES.covers_paper else [],
    message:
        "Done"


rule paper:
    input:
        PAPER_FILES,
    message:
        "Done"


onsuccess:
    print(closing_words(), file=sys.stderr)
