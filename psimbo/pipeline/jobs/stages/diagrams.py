"""Draw the paper's two diagrams."""

from psimbo.paper import diagrams
from psimbo.pipeline.jobs import figure_files
from psimbo.pipeline.jobs.job import Job


def run(job: Job) -> None:
    """Write the block diagram and the flowchart."""
    figure_files.write_for_print(job, diagrams.figures())
