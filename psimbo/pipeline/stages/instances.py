"""Generate the instances of a batch of seeds."""

from collections.abc import Callable
from functools import partial

from psimbo.pipeline import batches, storage
from psimbo.pipeline.job import Job
from psimbo.problems.generation import generate
from psimbo.problems.instance import Instance
from psimbo.problems.scenario import Scenario


def run(job: Job) -> None:
    (output,) = job.outputs
    draw = generator(Scenario.model_validate(job.settings["scenario"]))
    records = ((seed, draw(seed).to_arrays()) for seed in batches.seeds_of(output))
    storage.write_records(output, records, last_check=job.sources.check)


def generator(scenario: Scenario) -> Callable[[int], Instance]:
    """From a seed to its instance."""
    if not scenario.grid:
        return partial(generate, scenario)
    from psimbo.grid.instances import FeederInstances
    from psimbo.grid.voltage import VoltageInstances

    return (VoltageInstances if scenario.voltage else FeederInstances)(scenario).generate
