"""Pick the best of an algorithm's candidate options, on seeds that are never reported."""

import math
from collections.abc import Iterator

import numpy as np

from psimbo.analysis import tuning
from psimbo.errors import MachineFault
from psimbo.pipeline.jobs import trials
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage
from psimbo.problems.scenario import Scenario
from psimbo.simulation import preparation


def run(job: Job) -> None:
    settings = job.settings["series"]
    seeds, candidates = settings["tuning_seeds"], settings["candidates"]
    source = preparation.source(Scenario.model_validate(job.settings["scenario"]))
    errors = np.empty((len(candidates), len(seeds)))
    for column, seed in enumerate(seeds):
        instance = source.generate(seed)
        optimum = preparation.reference(instance)
        tried = [trials.Trial(settings["options"] | c, seed, instance, optimum) for c in candidates]
        errors[:, column] = list(_errors(settings, tried))
    job.sources.check()
    found = {
        "picked": candidates[tuning.pick(errors)],
        "seeds": seeds,
        "candidates": candidates,
        "cumulative_errors": [
            [None if math.isnan(e) else e for e in row] for row in errors.tolist()
        ],
    }
    storage.write_json(job.outputs[0], found)


def _errors(settings: trials.Settings, tried: list[trials.Trial]) -> Iterator[float]:
    for record in trials.records(settings, lambda start: iter(tried[start:]), len(tried)):
        if record.get("try_again"):
            raise MachineFault(f"{settings['solver']}: {record['detail']}. Run again.")
        yield float(
            record["score"] if "score" in record else record.get("cumulative_error", math.nan)
        )
