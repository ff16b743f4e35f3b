"""Draw the suite's figures."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from psimbo.analysis import ranking
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.reporting import heat_maps, stress_plots, style, suite_plots
from psimbo.tasks.dispatch import plots
from psimbo.tasks.voltage import plots


def run(job: Job) -> None:
    folder = Path(job.output("figures"))
    for name, figure in _figures(job):
        storage.write_bytes(folder / f"{name}.png", style.rendered(figure, "png", dpi=150))


def _figures(job: Job) -> Iterator[tuple[str, Figure]]:
    def read(*names: str) -> Iterator[Any]:
        for name in names:
            yield (storage.read_table if name.endswith(".csv") else storage.read_all)(
                job.input(name)
            )

    cases = storage.read_json(job.input("suite.json"))["cases"]
    tables = {name: storage.read_table(job.input(f"{name}.csv")) for name in ranking.TABLES}
    rankings = ranking.rank(cases, tables)
    yield "heatmap", heat_maps.draw_rankings(rankings, style.looks(cases))
    if not all(case["dispatch"] for case in cases):
        files = "summary.csv", "runs.csv", "curves.npz", "sweeps.csv", "ablation.csv"
        yield from suite_plots.figures(cases, rankings, *read(*files))
    if any(own.case["voltage"] for own in rankings):
        found = read("voltage.csv", "voltage_sweeps.csv", "voltage_traces.npz")
        yield from plots.figures(cases, rankings, *found)
    if any(case["stress"] for case in cases):
        yield from stress_plots.figures(cases, *read("stress_runs.csv", "stress_sweeps.csv"))
    if any(case["dispatch"] for case in cases):
        found = read("dispatch.csv", "dispatch_sweeps.csv", "dispatch_traces.npz")
        yield from plots.figures(cases, rankings, *found)
