"""Time a step of the controller `adaptive`. Run this script as `make bench-adaptive`.

The first table compares `adaptive` with POGD on 33 buses, and on ten times as many buses and units.
Each controller runs in a separate closed loop, and the two take turns, so that a drift in the
machine's speed affects both alike. The last line times whole steps of a dispatch's closed loop.
"""

import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from voltage import finer

import psimbo
from psimbo.pipeline.jobs.provenance import cpu

SEED, STEPS, STEPS_PER_TURN = 1000, 600, 50
DISPATCH_CONTROLLERS = ("integral", "pogd", "resolve_ahead", "adaptive")


def step_times(name: str, grid: dict[str, Any]) -> Iterator[float]:
    """Run one closed loop, and yield the seconds that the controller takes at each step."""
    plant = psimbo.make_plant("case33_field", seed=SEED, steps=STEPS + 1, grid=grid)
    controller, measurement = psimbo.make_controller(name, plant.model, plant.x0), plant.reset()
    while not plant.done:
        start = time.perf_counter()
        set_point = controller.act(measurement)
        yield time.perf_counter() - start
        measurement = plant.step(set_point)


def microseconds(grid: dict[str, Any]) -> dict[str, float]:
    """Return each controller's mean microseconds per step, their ratio, and the slowest step.

    The mean includes the steps at which `adaptive` refits its model, but not the first step.
    """
    loops = {name: step_times(name, grid) for name in ("pogd", "adaptive")}
    spent: dict[str, list[float]] = {name: [] for name in loops}
    for _ in range(STEPS // STEPS_PER_TURN):
        for name, loop in loops.items():
            spent[name] += islice(loop, STEPS_PER_TURN)
    means = {name: 1e6 * float(np.mean(times[1:])) for name, times in spent.items()}
    slowest = 1e6 * max(spent["adaptive"][1:])
    return means | {"ratio": means["adaptive"] / means["pogd"], "adaptive's slowest": slowest}


def closed_loop(names: tuple[str, ...]) -> dict[str, int]:
    """Return the microseconds per step of each controller with its plant, on `dispatch_mv`."""
    spent = {}
    for name in names:
        plant = psimbo.make_plant("dispatch_mv", seed=SEED)
        controller, measurement = psimbo.make_controller(name, plant.model, plant.x0), plant.reset()
        start = time.perf_counter()
        while not plant.done:
            measurement = plant.step(controller.act(measurement))
        spent[name] = round(1e6 * (time.perf_counter() - start) / plant.steps)
    return spent


def main() -> None:
    """Print the timings."""
    with tempfile.TemporaryDirectory() as directory, threadpool_limits(1):
        units = [[int(bus), 70] for bus in np.linspace(33, 320, 80)]
        large = {"network": finer(Path(directory)), "added_solar": units}
        microseconds({})  # a first run compiles the kernels
        table = {"33 buses, 8 units": microseconds({}), "321 buses, 80 units": microseconds(large)}
        closed_loop(DISPATCH_CONTROLLERS)  # a first run compiles the kernels
        dispatch = closed_loop(DISPATCH_CONTROLLERS)
    print(f"{cpu()}: microseconds a step\n\n{pd.DataFrame(table).round(1)}")
    print(f"\nA dispatch's closed loop: {dispatch}")


if __name__ == "__main__":
    main()
