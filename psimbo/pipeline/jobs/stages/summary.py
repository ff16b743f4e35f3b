"""Aggregate the suite's runs."""

import pandas as pd

from psimbo.analysis import tables
from psimbo.analysis.table_kinds import DISPATCH, STRESS, SUITE, VOLTAGE, CaseInfo, Kind
from psimbo.pipeline.jobs import dispatch_traces, feeder_traces, study_files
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

    limited = _write(job, "voltage", VOLTAGE, runs, cases)
    storage.write_records(job.output("voltage_traces.npz"), feeder_traces.of(cases, limited))
    _write(job, "stress", STRESS, runs, cases)
    dispatched = _write(job, "dispatch", DISPATCH, runs, cases)
    storage.write_records(job.output("dispatch_traces.npz"), dispatch_traces.of(cases, dispatched))


def _write(
    job: Job, name: str, kind: Kind, runs: pd.DataFrame, cases: list[CaseInfo]
) -> pd.DataFrame:
    """One kind's tables, of which it returns that of the runs. With no case of this kind they have
    no rows, and so show no earlier run's."""
    summary = tables.summarise(runs, cases, kind)
    own = tables.main_study(tables.of_runs(runs, cases, kind))
    written = {
        f"{name}_runs.csv": own,
        f"{name}.csv": tables.main_study(summary),
        f"{name}_sweeps.csv": tables.sweeps(summary),
    }
    study_files.write_tables(job, written, f"{name}_manifest.json")
    return own


def _timings(cases: list[CaseInfo]) -> pd.DataFrame:
    rows = []
    for case in (case for case in cases if case["study"] == "main"):
        seconds: dict[str, float | None] = {}
        for file in case["files"]:
            seconds |= storage.read_json(storage.timing_file(file))["seconds_per_step"]
        wanted = pd.Series([seconds[str(seed)] for seed in range(*case["seeds"])], dtype=float)
        rows.append((case["scenario"], case["algorithm"], 1e6 * wanted.dropna().median()))
    return pd.DataFrame(sorted(rows), columns=["scenario", "algorithm", "microseconds_per_step"])
