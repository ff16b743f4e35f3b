"""Run one algorithm on a batch of seeds. The timings go to a file of their own."""

from collections.abc import Iterator
from typing import Any

from psimbo.benchmark import storage
from psimbo.benchmark.simulation import simulate
from psimbo.problems.instance import Instance


def run(spec: dict[str, Any], inputs: list[str], outputs: list[str]) -> None:
    seeds = range(*spec["seeds"])

    def records() -> Iterator[tuple[int, storage.Record]]:
        timings = {}
        instances, optima = (storage.read_records(path, seeds) for path in inputs)
        for seed, arrays, optimum in zip(seeds, instances, optima, strict=True):
            record, timings[seed] = simulate(spec, Instance.from_arrays(arrays), optimum, seed)
            yield seed, record
        storage.write_json(storage.timing_file(outputs[0]), {"seconds_per_step": timings})

    storage.write_records(outputs[0], records())
