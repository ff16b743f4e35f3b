"""The metrics that every run has: the faults of its loop, and the harm that resulted.

A fault is an imperfection of the control loop, such as delay or lost messages. The harm is one
number that says how badly the run went. `measure` defines it.
"""

from typing import Any

import numpy as np

from psimbo.analysis.parts.run import FinishedRun
from psimbo.problems import loop


def measure(run: FinishedRun) -> dict[str, Any]:
    """Return the run's harm, and the value of each fault in `loop.COLUMNS`, such as `delay`.

    If voltages and loadings have limits, there are three metrics, all expressed in p.u. of voltage.
    An overload of 1% counts as 0.001 p.u.

    - `harm` is each step's largest violation, averaged over the steps after the start-up.
    - `peak` is the largest violation after the start-up.
    - `start_peak` is the largest violation during the start-up.

    If voltages and loadings have no limits, `harm` is the mean distance from the true optimum in
    kW. It covers all steps, so that an algorithm's probing at the start counts too.
    """
    fault_values = {name: getattr(run.trace.faults, name) for name in loop.COLUMNS}
    if not (outputs := run.instance.outputs):
        best = run.optimum.get("best_x", run.optimum["x"])
        return fault_values | {"harm": np.linalg.norm(run.trace.x - best, axis=1).mean()}
    start_up, settled = np.split(outputs.violation(run.trace.outputs), [run.settled.start])
    return fault_values | {
        "harm": settled.mean(),
        "peak": settled.max(),
        "start_peak": start_up.max(),
    }
