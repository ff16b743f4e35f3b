"""Aggregate the suite's runs."""

import pandas as pd

from psimbo.analysis import tables
from psimbo.analysis.table_kinds import SUITE, VOLTAGE, CaseInfo
from psimbo.pipeline.jobs import feeder_traces, study_files
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage

LATEX_HEADER = "% format_version {}; needs the booktabs and longtable packages\n"


def run(job: Job) -> None:
    cases = study_files.cases(job)
    runs, curves = tables.gather(cases, study_files.records)
    storage.write_json(job.output("suite.json"), job.settings)
    storage.write_records(job.output("curves.npz"), sorted(curves.items()))

    summary = tables.summarise(runs, cases, SUITE)
    main = tables.main_study(summary)
    written = {
        "runs.csv": tables.main_study(tables.of_runs(runs, cases, SUITE)),
        "summary.csv": main,
        "sweeps.csv": tables.sweeps(summary),
        "ablation.csv": tables.ablation(summary),
        "timings.csv": _timings(cases),
        "summary.tex": LATEX_HEADER.format(storage.FORMAT_VERSION) + tables.latex(main, cases),
    }
    study_files.write_tables(job, written, "manifest.json")

    # With no scenario that limits voltages these have no rows, and so show no earlier run's.
    summary = tables.summarise(runs, cases, VOLTAGE)
    limited = tables.main_study(tables.of_runs(runs, cases, VOLTAGE))
    storage.write_records(job.output("voltage_traces.npz"), feeder_traces.of(cases, limited))
    written = {
        "voltage_runs.csv": limited,
        "voltage.csv": tables.main_study(summary),
        "voltage_sweeps.csv": tables.sweeps(summary),
    }
    study_files.write_tables(job, written, "voltage_manifest.json")


def _timings(cases: list[CaseInfo]) -> pd.DataFrame:
    rows = []
    for case in (case for case in cases if case["study"] == "main"):
        seconds: dict[str, float | None] = {}
        for file in case["files"]:
            seconds |= storage.read_json(storage.timing_file(file))["seconds_per_step"]
        wanted = pd.Series([seconds[str(seed)] for seed in range(*case["seeds"])], dtype=float)
        rows.append((case["scenario"], case["algorithm"], 1e6 * wanted.dropna().median()))
    return pd.DataFrame(sorted(rows), columns=["scenario", "algorithm", "microseconds_per_step"])
