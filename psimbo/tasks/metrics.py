"""All that is kept of a run."""

from typing import TYPE_CHECKING, Any

import numpy as np

from psimbo.analysis.parts import faults, limits, tracking
from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.instance import Instance
from psimbo.tasks.registry import task_of_instance

if TYPE_CHECKING:
    from psimbo.simulation.run import Outcome

COUNTS = ("redesigns", "fallbacks")  # of a controller's own records, those that only add up


def record(
    outcome: "Outcome", instance: Instance, optimum: dict[str, Array], has_floor: bool = False
) -> dict[str, Any]:
    """Its status and, if it ended well, every part's metrics. Every repetition gives the same."""
    kept: dict[str, Any] = {"status": outcome.status, "detail": outcome.detail}
    if outcome.trace is None or outcome.status == "diverged":
        return kept
    kept["max_violation"] = outcome.trace.violation.max()
    if outcome.status != "ok":
        return kept
    kept |= outcome.trace.facts
    run = FinishedRun(instance, optimum, outcome.trace, has_floor)
    task = task_of_instance(instance)
    if task.has_rest_point:
        kept |= tracking.measure(run)
    kept |= limits.measure(run) | faults.measure(run)
    for device in outcome.trace.devices:
        kept |= device.measure(outcome.trace)
    kept |= task.metrics.measure(run)
    for name, values in outcome.diagnostics.items():
        if name == "phase":
            kept |= {"phase": values.astype(np.int8), "phase2_share": np.mean(values == 2)}
        else:
            kept[name] = values[-1] if name in COUNTS else values.astype(np.float32)
    return kept
