"""Judge the paper's claims, and gather the data for the paper's figures."""

from psimbo.analysis import tables
from psimbo.paper import claims
from psimbo.pipeline.jobs import study_files
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage


def run(job: Job) -> None:
    """Write the verdicts, the paper's tables and its error curves, from the stored runs."""
    cases = study_files.cases(job)
    main = {case["algorithm"]: case for case in cases if case["study"] == "main"}
    by_seed = zip(*map(study_files.records, main.values()), strict=True)
    verdicts = claims.judge(
        {name: record for name, (_, record) in zip(main, runs, strict=True)} for runs in by_seed
    )
    runs, curves = tables.gather(cases, study_files.records)
    summary = tables.summarise(runs, cases)
    storage.write_json(job.output("paper.json"), job.settings)
    storage.write_records(job.output("paper_curves.npz"), sorted(curves.items()))
    written = {
        "claims.csv": verdicts,
        "paper_summary.csv": tables.main_study(summary),
        "paper_omega0.csv": tables.sweeps(summary),
    }
    study_files.write_tables(job, written, "paper_manifest.json")
