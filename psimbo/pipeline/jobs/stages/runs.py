"""Simulate algorithms in the closed loop on batches of seeds.

Timings differ from run to run, so they are stored in a separate file beside each file of results.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, storage
from psimbo.problems.instance import Instance
from psimbo.runner import trials


def run(job: Job) -> None:
    """Run each of the job's pieces. A piece is one algorithm on one batch of seeds.

    If the algorithm was tuned, the run uses the tuned options.
    """
    for name, settings in job.settings["pieces"].items():
        if settings["tuning"]:
            picked = storage.read_json(settings["tuning"])["picked"]
            settings = settings | {"options": settings["options"] | picked}
        _run_batch(job, settings, Path(job.outputs[0]) / name)


def _run_batch(job: Job, settings: dict[str, Any], file: Path) -> None:
    """Run one algorithm on the seeds in the name of `file`, and write the results and timings."""
    seeds = batches.seeds_of(file)

    def stored_trials() -> Iterator[trials.Trial]:
        stored = (batches.read(job.settings[kind], seeds) for kind in ("instances", "optima"))
        for (seed, arrays), (_, optimum) in zip(*stored, strict=True):
            yield trials.Trial(settings["options"], seed, Instance.from_arrays(arrays), optimum)

    def records() -> Iterator[tuple[int, storage.Record]]:
        timings, try_again = {}, False
        for seed, record in zip(seeds, trials.run_trials(settings, stored_trials()), strict=True):
            seconds = float(record.pop("seconds_per_step", math.nan))
            timings[seed] = None if math.isnan(seconds) else seconds
            try_again |= bool(record.pop("try_again"))
            yield seed, record
        remarks = {"seconds_per_step": timings, "try_again": try_again}
        storage.write_json(storage.timing_file(file), remarks, with_checksum=True)

    storage.write_records(file, records(), last_check=job.sources.check)
