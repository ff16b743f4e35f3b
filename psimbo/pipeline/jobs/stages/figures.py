"""Draw the suite's figures."""

from itertools import chain
from pathlib import Path

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.reporting import stress_plots, style, suite_plots, voltage_plots


def run(job: Job) -> None:
    cases = storage.read_json(job.input("suite.json"))["cases"]
    figures = suite_plots.figures(
        cases,
        storage.read_table(job.input("summary.csv")),
        storage.read_table(job.input("runs.csv")),
        storage.read_all(job.input("curves.npz")),
        storage.read_table(job.input("sweeps.csv")),
        storage.read_table(job.input("ablation.csv")),
    )
    if any(case["voltage"] for case in cases):
        further = voltage_plots.figures(
            cases,
            storage.read_table(job.input("voltage.csv")),
            storage.read_table(job.input("voltage_sweeps.csv")),
            storage.read_all(job.input("voltage_traces.npz")),
        )
        figures = chain(figures, further)
    if any(case["stress"] for case in cases):
        runs, sweeps = (
            storage.read_table(job.input(f"stress_{n}.csv")) for n in ("runs", "sweeps")
        )
        figures = chain(figures, stress_plots.figures(cases, runs, sweeps))
    folder = Path(job.output("figures"))
    for name, figure in figures:
        storage.write_bytes(folder / f"{name}.png", style.rendered(figure, "png", dpi=150))
