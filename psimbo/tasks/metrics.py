"""Assemble the record of a run: its status, its metrics, and the arrays that are stored."""

from typing import TYPE_CHECKING, Any

import numpy as np

from psimbo.analysis.parts import faults, limits, tracking
from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.instance import Instance
from psimbo.tasks.registry import task_of_instance

if TYPE_CHECKING:
    from psimbo.simulation.run import Outcome

# These diagnostics are running counts, so only their last value is stored.
COUNTERS = ("redesigns", "fallbacks")


def record(
    outcome: "Outcome", instance: Instance, optimum: dict[str, Array], has_floor: bool = False
) -> dict[str, Any]:
    """Return the record of a run. It holds no timings, so repeating the run gives the same record.

    Every record has `status` and `detail`. A run that finished without diverging also has
    `max_violation`, in kW: the farthest that any set-point lay outside the limits given to the
    controller. Only a run with the status "ok" has the other metrics and the controller's
    diagnostics. `phase2_share` is the fraction of the steps that a two-phase solver spent in its
    second phase.
    """
    entries: dict[str, Any] = {"status": outcome.status, "detail": outcome.detail}
    if outcome.trace is None or outcome.status == "diverged":
        return entries
    entries["max_violation"] = outcome.trace.violation.max()
    if outcome.status != "ok":
        return entries
    entries |= outcome.trace.facts
    run = FinishedRun(instance, optimum, outcome.trace, has_floor)
    task = task_of_instance(instance)
    if task.has_rest_point:
        entries |= tracking.measure(run)
    entries |= limits.measure(run) | faults.measure(run)
    for device in outcome.trace.devices:
        entries |= device.measure(outcome.trace)
    entries |= task.metrics.measure(run)
    for name, values in outcome.diagnostics.items():
        if name == "phase":
            entries |= {"phase": values.astype(np.int8), "phase2_share": np.mean(values == 2)}
        else:
            entries[name] = values[-1] if name in COUNTERS else values.astype(np.float32)
    return entries
