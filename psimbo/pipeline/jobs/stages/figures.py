"""Draw the suite's figures."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from psimbo.analysis.table_kinds import STRESS, SUITE
from psimbo.pipeline.jobs import study_files
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.reporting import heat_maps, stress_plots, style, suite_plots
from psimbo.reporting.study import Study
from psimbo.tasks import presentation, results


def run(job: Job) -> None:
    """Write each figure as a PNG file into the job's output folder."""
    folder = Path(job.output("figures"))
    for name, figure in _figures(job):
        storage.write_bytes(folder / f"{name}.png", style.render_figure(figure, "png", dpi=150))


def _figures(job: Job) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of each plot that the suite's cases call for."""
    cases = storage.read_json(job.input("suite.json"))["cases"]
    tables = study_files.read_tables(job.inputs)
    study = Study(cases, tables, results.rank(cases, tables))
    yield "heatmap", heat_maps.draw_rankings(study.rankings, style.line_styles(cases))
    if any(map(SUITE.holds, cases)):
        curves = storage.read_all(job.input("curves.npz"))
        shown = tables["summary"], tables["runs"], curves, tables["sweeps"], tables["ablation"]
        yield from suite_plots.figures(cases, study.rankings, *shown)
    if any(map(STRESS.holds, cases)):
        yield from stress_plots.figures(cases, tables["stress_runs"], tables["stress_sweeps"])
    yield from presentation.draw_figures(
        study, lambda task: storage.read_all(job.input(f"{task}_traces.npz"))
    )
