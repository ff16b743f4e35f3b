# Validate the configuration and plan the jobs, before any of them starts.
import os
import shlex
import sys
from pathlib import Path

if (Path(workflow.basedir) / "psimbo").is_dir():  # a checkout runs its own source
    sys.path.insert(0, str(workflow.basedir))
sys.path.append(os.getcwd())  # for a user's solver named by import path

from psimbo.benchmark import hashing, integrity, layout, resources, storage, yaml_files
from psimbo.benchmark.cases import Cases
from psimbo.benchmark.config import load
from psimbo.benchmark.job import STAGES
from psimbo.benchmark.plan import Plan
from psimbo.errors import InputError
from psimbo.home import HOME, PACKAGE

ROOT = Path("results")
REPORT = str(ROOT / "report.html")

try:
    for path in workflow.overwrite_configfiles:
        yaml_files.read(path)  # Snakemake lets a repeated key pass
    CONFIG = load(config)
    CASES = Cases(CONFIG, [Path(path).parent for path in workflow.overwrite_configfiles])
    PLAN = Plan(CONFIG, CASES.suite + CASES.paper, ROOT)
    JOBS = {"suite": PLAN.jobs(CASES.suite), "paper": PLAN.jobs(CASES.paper)}
    RUNS = {
        study: [job.output for job in jobs if job.stage == "runs"] for study, jobs in JOBS.items()
    }
    SUITE_FILES = [job.output for job in JOBS["suite"]] + layout.summaries(ROOT, layout.SUMMARY)
    SUITE_FILES += map(storage.timing_file, RUNS["suite"])
    PAPER_FILES = [job.output for job in JOBS["paper"]] + layout.summaries(ROOT, layout.CLAIMS)
    PAPER_FILES += layout.paper_figures(layout.DIAGRAMS + layout.PLOTS)
    if workflow.is_main_process:
        CASES.check_solvers()
        drawn = [*ROOT.glob("plans/*.json"), *ROOT.glob("figures/*.png"), REPORT]
        integrity.check(dict.fromkeys(SUITE_FILES + PAPER_FILES + drawn))
except InputError as error:
    print(f"error: {error}", file=sys.stderr, flush=True)
    os._exit(2)  # Snakemake would answer any exception, SystemExit too, with a traceback

# More simulations than processors only slow each other down. A cluster has limits of its own.
if workflow.resource_settings.nodes is None:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workflow.register_resource("processors", usable)

USE_CONDA = any(m.name == "CONDA" for m in workflow.deployment_settings.deployment_method)
ENVIRONMENT = str(HOME / "envs" / "environment.yaml")
JOB = shlex.join(
    [
        "python" if USE_CONDA else sys.executable,
        str(HOME / "workflow" / "scripts" / "job.py"),
        str(PACKAGE),
    ]
)
# Errors go to the terminal as well as to the log, which a full disk would leave empty.
COMMAND = (
    "{JOB} {rule} --spec {params.spec:q} --threads {threads} "
    "--input {input:q} --output {output:q} 2>&1 | tee {log:q}"
)


def source_hash(stage, *files):
    """Changes when the code of a stage after the runs does."""
    return hashing.digest(hashing.code(STAGES[stage]), *map(hashing.file_digest, files))


def growing(first):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: first(wildcards) * 2 ** (attempt - 1)


def aggregate_memory(study):
    return growing(lambda _: resources.aggregate_megabytes(JOBS[study]))


def aggregate_runtime(study):
    return growing(lambda _: resources.aggregate_minutes(JOBS[study]))


def caption(name):
    return str(HOME / "workflow" / "report" / f"{name}.rst")


def closing_words():
    """The verdicts, if this run judged the paper, and where to look."""
    made = {str(path) for job in workflow.dag.jobs for path in job.output}
    lines = []
    if CLAIMS[0] in made:
        lines += ["", "The paper's claims:"]
        for row in storage.read_table(CLAIMS[0]).itertuples():
            lines.append(f"  {row.verdict:15} {row.claim}: {row.measured:.3g} (needs {row.threshold})")
        lines.append("The figures are in paper_figures/.")
    return "\n".join(lines + [f"The report is {REPORT}."] * (REPORT in made))
