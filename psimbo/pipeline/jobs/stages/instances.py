"""Generate a scenario's problem instances, one for each seed in a batch of seeds."""

from collections.abc import Iterator

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, storage
from psimbo.tasks import preparation
from psimbo.tasks.scenario import TaskScenario


def run(job: Job) -> None:
    """Write one record for each seed, and a last record that describes the feeder."""
    (output,) = job.outputs
    source = preparation.source(TaskScenario.model_validate(job.settings["scenario"]))

    def records() -> Iterator[tuple[object, storage.Record]]:
        for seed in batches.seeds_of(output):
            yield seed, source.generate(seed).to_arrays()
        yield batches.FEEDER, source.describe()  # last, since each seed may add notes

    storage.write_records(output, records(), last_check=job.sources.check)
