"""Generate the instances of a batch of seeds."""

from itertools import chain

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, storage
from psimbo.problems.scenario import Scenario
from psimbo.simulation import preparation


def run(job: Job) -> None:
    (output,) = job.outputs
    source = preparation.source(Scenario.model_validate(job.settings["scenario"]))
    described = [(batches.FEEDER, source.describe())]
    records = ((seed, source.generate(seed).to_arrays()) for seed in batches.seeds_of(output))
    storage.write_records(output, chain(described, records), last_check=job.sources.check)
