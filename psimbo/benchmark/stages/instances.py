"""Generate the instances of a batch of seeds."""

from collections.abc import Callable
from functools import partial
from typing import Any

from psimbo.benchmark import storage
from psimbo.problems.generation import generate
from psimbo.problems.instance import Instance
from psimbo.problems.scenario import Scenario


def run(spec: dict[str, Any], inputs: list[str], outputs: list[str]) -> None:
    scenario = Scenario.model_validate(spec["scenario"])
    draw: Callable[[int], Instance] = partial(generate, scenario)
    if scenario.grid:
        from psimbo.grid.instances import FeederInstances

        draw = FeederInstances(scenario).generate
    records = ((seed, draw(seed).to_arrays()) for seed in range(*spec["seeds"]))
    storage.write_records(outputs[0], records)
