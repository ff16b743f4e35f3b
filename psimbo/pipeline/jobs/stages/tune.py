"""Pick the best of an algorithm's candidate options, on seeds that are never reported."""

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.problems.scenario import Scenario
from psimbo.runner import tuner
from psimbo.simulation import preparation


def run(job: Job) -> None:
    source = preparation.source(Scenario.model_validate(job.settings["scenario"]))
    found = tuner.tune(job.settings["series"], source)
    job.sources.check()
    storage.write_json(job.outputs[0], found, with_checksum=True)
