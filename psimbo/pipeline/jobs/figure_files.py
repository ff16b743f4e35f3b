"""Write figures to a job's outputs."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.reporting import style


def write_for_print(job: Job, figures: Mapping[str, Figure]) -> None:
    """Write each figure as a PDF and as a PNG file, both named after its key in `figures`."""
    for name, figure in figures.items():
        for kind in ("pdf", "png"):
            storage.write_bytes(job.output(f"{name}.{kind}"), style.render_figure(figure, kind))
