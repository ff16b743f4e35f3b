"""Pick the best of an algorithm's candidate options, using seeds kept apart from the results."""

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.runner import tuner
from psimbo.tasks import preparation
from psimbo.tasks.scenario import TaskScenario


def run(job: Job) -> None:
    """Tune one algorithm on one scenario, and write the result as JSON."""
    source = preparation.source(TaskScenario.model_validate(job.settings["scenario"]))
    result = tuner.tune(job.settings["series"], source)
    job.sources.check()
    storage.write_json(job.outputs[0], result, with_checksum=True)
