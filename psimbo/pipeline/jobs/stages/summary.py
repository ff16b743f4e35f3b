"""Aggregate the suite's runs into tables."""

import pandas as pd

from psimbo.analysis import latex, tables
from psimbo.analysis.table_kinds import SUITE, CaseInfo, TableKind
from psimbo.pipeline.jobs import study_files
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.tasks import results
from psimbo.tasks.registry import all_tasks

LATEX_HEADER = "% format_version {}; needs the booktabs and longtable packages\n"


def run(job: Job) -> None:
    """Write the tables, curves and traces of every task, and the suite's settings."""
    cases = study_files.cases(job)
    runs, curves = tables.gather(cases, study_files.records, results.list_table_kinds())
    storage.write_json(job.output("suite.json"), job.settings)
    storage.write_records(job.output("curves.npz"), sorted(curves.items()))

    by_name = {"runs": tables.main_study(tables.select_runs(runs, cases, SUITE))}
    # The tracking task comes first in both lists. It is skipped here, because its files have other
    # names and are written below.
    for kind in results.list_table_kinds()[1:]:
        by_name |= _write_tables_of_kind(job, kind, runs, cases)
    for task in all_tasks()[1:]:
        traces = task.tables.select_traces(
            cases, by_name[f"{task.name}_runs"], study_files.StudyReader()
        )
        storage.write_records(job.output(f"{task.name}_traces.npz"), traces)

    summary = tables.summarise(runs, cases, SUITE)
    ranked = latex.write_tables(results.rank(cases, by_name), cases, by_name)
    written = {
        "runs.csv": by_name["runs"],
        "summary.csv": tables.main_study(summary),
        "sweeps.csv": tables.sweeps(summary),
        "ablation.csv": tables.ablation(summary),
        "timings.csv": _timings(cases),
        "summary.tex": LATEX_HEADER.format(storage.FORMAT_VERSION) + ranked,
    }
    study_files.write_tables(job, written, "manifest.json")


def _write_tables_of_kind(
    job: Job, kind: TableKind, runs: pd.DataFrame, cases: list[CaseInfo]
) -> dict[str, pd.DataFrame]:
    """Write the tables of one task or of the stress tests, and return them keyed by name.

    If no case is of this kind, empty tables are written, which replace those of an earlier run.
    """
    name, summary = kind.name, tables.summarise(runs, cases, kind)
    by_name = {
        f"{name}_runs": tables.main_study(tables.select_runs(runs, cases, kind)),
        name: tables.main_study(summary),
        f"{name}_sweeps": tables.sweeps(summary),
    }
    written = {f"{stem}.csv": table for stem, table in by_name.items()}
    study_files.write_tables(job, written, f"{name}_manifest.json")
    return by_name


def _timings(cases: list[CaseInfo]) -> pd.DataFrame:
    """Return the median time per step (µs) over the seeds, for each case of the main study."""
    rows = []
    for case in (case for case in cases if case["study"] == "main"):
        seconds: dict[str, float | None] = {}
        for file in case["files"]:
            seconds |= storage.read_json(storage.timing_file(file))["seconds_per_step"]
        of_seeds = pd.Series([seconds[str(seed)] for seed in range(*case["seeds"])], dtype=float)
        rows.append((case["scenario"], case["algorithm"], 1e6 * of_seeds.dropna().median()))
    return pd.DataFrame(sorted(rows), columns=["scenario", "algorithm", "microseconds_per_step"])
