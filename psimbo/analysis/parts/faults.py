"""Of every run: the loop that it met, and how much harm it did there."""

from typing import Any

import numpy as np

from psimbo.analysis.parts.run import FinishedRun
from psimbo.problems import loop


def measure(run: FinishedRun) -> dict[str, Any]:
    """The harm is the mean violation of the outputs' limits. Where there are none it is the mean
    distance from the true optimum, from the first step on, so that early probes count."""
    found = {name: getattr(run.trace.faults, name) for name in loop.COLUMNS}
    if not (outputs := run.instance.outputs):
        best = run.optimum.get("best_x", run.optimum["x"])
        return found | {"harm": np.linalg.norm(run.trace.x - best, axis=1).mean()}
    start, settled = np.split(outputs.violation(run.trace.outputs), [run.settled.start])
    return found | {"harm": settled.mean(), "peak": settled.max(), "start_peak": start.max()}
