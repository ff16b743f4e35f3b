"""The closed loop: the plant measures, and the controller answers."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.simulation.plant import Plant
from psimbo.solvers.tracking import empty_diagnostics
from psimbo.solvers.wrappers.adapter import Adapter


def close(
    plant: Plant, controller: Any, on_step: Callable[[], None] | None = None
) -> tuple[dict[str, Array], float]:
    """Run to the end. Return the controller's own records, as each step's set-point was chosen, and
    the seconds that it took. `on_step` is a sign of life for whoever watches."""
    recorder = controller.solver if isinstance(controller, Adapter) else controller
    diagnostics = empty_diagnostics(recorder, plant.steps)
    recorded, seconds = list(diagnostics.items()), 0.0
    measurement = plant.reset()
    while True:
        for name, values in recorded:
            values[plant.k] = getattr(recorder, name)
        if plant.done:
            break
        if on_step is not None:
            on_step()
        before = perf_counter()
        set_point = controller.act(measurement)
        seconds += perf_counter() - before
        measurement = plant.step(set_point)

    period = plant.faults.period
    ends = np.minimum(-(-np.arange(plant.steps) // period) * period, plant.steps - 1)
    return {name: values[ends] for name, values in recorded}, seconds
