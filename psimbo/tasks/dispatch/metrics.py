"""Of a run that follows a dispatch signal: its miss, and what it did to the batteries."""

from typing import Any

import numpy as np

from psimbo.analysis.parts import limits
from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.outputs import PRICE

AT_END = 0.01  # of its range: a battery this near to empty or full counts as at that end
METRICS = (
    *("mean_miss", "worst_miss", "precision", "energy_over_cap"),
    *("throughput", "time_at_end", "final_charge", "energy_drawn"),
)
HINDSIGHT = ("best_miss", "best_curtailed_share", "best_final_charge", "best_score")
TRACES = ("import_trace", "reference_trace", "charge_trace")


def measure(run: FinishedRun) -> dict[str, Any]:
    instance, settled = run.instance, run.settled
    if not (instance.dispatch and instance.pcc):
        return {}
    dispatch, power = instance.dispatch, run.trace.pcc[:, 0]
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
    return found | _batteries(run) | _hindsight(run, dispatch.scale(reference))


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


def _batteries(run: FinishedRun) -> dict[str, Any]:
    """Over the whole run, so that nothing is drawn unseen at its start."""
    if not (own := run.instance.batteries):
        return {}
    charges = run.trace.meters.true("charge")
    fills, total = (charges - own.low) / (own.high - own.low), charges @ own.energy
    return {
        "throughput": np.abs(run.trace.x[:, own.units]).sum() * run.instance.seconds / 3600.0,
        "time_at_end": np.mean(np.minimum(fills, 1.0 - fills) < AT_END),
        "final_charge": total[-1] / own.energy.sum(),
        "energy_drawn": own.start @ own.energy - total[-1],
        "charge_trace": (total / own.energy.sum()).astype(np.float32),
    }
