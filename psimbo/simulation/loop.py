"""The closed loop, in which a controller answers each measurement with a set-point."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.simulation.plant import Plant
from psimbo.solvers.tracking import empty_diagnostics
from psimbo.solvers.wrappers.adapter import Adapter


def run_closed_loop(
    plant: Plant, controller: Any, on_step: Callable[[], None] | None = None
) -> tuple[dict[str, Array], float]:
    """Run the closed loop from the first step to the last.

    Return the controller's diagnostics and the wall time in seconds that the controller took. The
    diagnostics of a step are their values at the time when that step's set-point was chosen.
    `on_step` is called before each action of the controller, so that a supervising process can tell
    that the run has not hung.
    """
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
        started = perf_counter()
        set_point = controller.act(measurement)
        seconds += perf_counter() - started
        measurement = plant.step(set_point)

    # Diagnostics were stored only at the last step of each control period. Copy them to the
    # period's other steps.
    period = plant.faults.period
    period_ends = np.minimum(-(-np.arange(plant.steps) // period) * period, plant.steps - 1)
    return {name: values[period_ends] for name, values in recorded}, seconds
