"""Save a copy of a built-in benchmark's tables and report, since the next run overwrites them."""

from pathlib import Path

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import layout, storage


def run(job: Job) -> None:
    """Copy the job's inputs into the benchmark's folder."""
    folder = Path(job.outputs[0])
    for file in map(Path, job.inputs):
        storage.write_bytes(folder / file.relative_to(layout.ROOT), file.read_bytes())
