"""Compute and certify the optima of a batch of seeds."""

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, storage
from psimbo.problems.instance import Instance
from psimbo.tasks.preparation import reference


def run(job: Job) -> None:
    """Write, for each seed, the reference solution against which its runs are measured."""
    (output,) = job.outputs
    instances = batches.read(job.inputs, batches.seeds_of(output))
    records = ((seed, reference(Instance.from_arrays(arrays))) for seed, arrays in instances)
    storage.write_records(output, records, last_check=job.sources.check)
