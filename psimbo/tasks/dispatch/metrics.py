"""Of a run that follows a dispatch signal: its miss, and what it did to the batteries."""

from typing import Any

import numpy as np

from psimbo.analysis.parts import limits
from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.outputs import PRICE
from psimbo.tasks.dispatch.request import read_request


def measure(run: FinishedRun) -> dict[str, Any]:
    instance, settled = run.instance, run.settled
    assert instance.pcc
    dispatch, power = read_request(instance), run.trace.pcc[:, 0]
    reference = instance.pcc.reference[:, 0]
    misses, asked = np.abs(reference - [power, dispatch.schedule])[:, settled]
    found = {
        "mean_miss": misses.mean(),
        "worst_miss": misses.max(),
        "score": limits.score(run) + misses.mean() / dispatch.scale(reference),
        "import_trace": power.astype(np.float32),
        "reference_trace": reference.astype(np.float32),
    }
    if asked.any():
        found["precision"] = _precision(misses, asked)
    if np.isfinite(dispatch.ceiling).any():
        over = np.maximum(power - dispatch.ceiling, 0.0)
        found["energy_over_cap"] = over.sum() * instance.seconds / 3600.0
    return found | _hindsight(run, dispatch.scale(reference))


def _precision(misses: Array, asked: Array) -> float:
    """Return 1 − the mean miss over the mean change from the schedule that was asked for.

    Every step counts. Samples taken 10 s apart, as a market takes them, would make the result
    depend on the second at which the sampling starts.
    """
    return float(1.0 - misses.mean() / asked.mean())


def _hindsight(run: FinishedRun, scale: float) -> dict[str, Any]:
    """Over the same steps as a run's own figures."""
    best, outputs = run.optimum, run.instance.outputs
    if not outputs or "misses" not in best:
        return {}
    miss, lost, violation = (
        best[n][run.settled].mean() for n in ("misses", "curtailed", "violations")
    )
    free = np.clip(outputs.wanted, *run.instance.limits())[run.settled]
    available = np.maximum(free[:, np.flatnonzero(outputs.curtailable)], 0.0).sum(axis=1).mean()
    share = lost / available if available else 0.0
    return {
        "best_miss": miss,
        "best_curtailed_share": share,
        "best_final_charge": best["charges"][-1] if "charges" in best else np.nan,
        "best_score": miss / scale + share + PRICE * violation,
    }


def series(run: FinishedRun) -> dict[str, Array]:
    """Return the schedule in kW, for `result.series`."""
    return {"schedule": read_request(run.instance).schedule}
