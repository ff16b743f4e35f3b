"""The dispatch task's metrics.

The miss is |import - reference| in kW, where the reference is the import that is asked for. The
start-up is the first 5% of the steps. The best dispatch in hindsight is a plan of set-points that
is computed with knowledge of the whole run.
"""

from typing import Any

import numpy as np

from psimbo.analysis.parts import limits
from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.outputs import VIOLATION_PRICE
from psimbo.tasks.dispatch.request import read_request


def measure(run: FinishedRun) -> dict[str, Any]:
    """Return the metrics of a run that follows a dispatch signal.

    - `mean_miss` and `worst_miss` are the mean and the largest miss after the start-up, in kW.
    - `precision` is 1 - mean(miss) / mean(|reference - schedule|). A run has no precision if its
      reference always equals the schedule.
    - `score` is mean(miss) / `Request.miss_scale` + the curtailed fraction of the energy + 10 × the
      mean violation of the limits in p.u.
    - `energy_over_cap` is the energy in kWh that was imported above the import cap of a
      demand-response event, if there is such an event.
    - `import_trace` and `reference_trace` are the import and its reference at each step, in kW.
    - `best_miss`, `best_curtailed_share`, `best_final_charge` and `best_score` are the mean miss,
      the curtailed fraction, the final state of charge and the score of the best dispatch in
      hindsight.
    """
    instance, settled = run.instance, run.settled
    assert instance.pcc
    request, power = read_request(instance), run.trace.pcc[:, 0]
    reference = instance.pcc.reference[:, 0]
    misses, requested = np.abs(reference - [power, request.schedule])[:, settled]
    metrics = {
        "mean_miss": misses.mean(),
        "worst_miss": misses.max(),
        "score": limits.score(run) + misses.mean() / request.miss_scale(reference),
        "import_trace": power.astype(np.float32),
        "reference_trace": reference.astype(np.float32),
    }
    if requested.any():
        metrics["precision"] = _precision(misses, requested)
    if np.isfinite(request.ceiling).any():
        above_cap = np.maximum(power - request.ceiling, 0.0)
        metrics["energy_over_cap"] = above_cap.sum() * instance.seconds / 3600.0
    return metrics | _hindsight_metrics(run, request.miss_scale(reference))


def _precision(misses: Array, requested: Array) -> float:
    """Return 1 - mean(misses) / mean(requested), where requested = |reference - schedule|.

    The means include every step. A real market samples only every 10 s. That is not copied here,
    because the result would depend on the second at which the sampling starts.
    """
    return float(1.0 - misses.mean() / requested.mean())


def _hindsight_metrics(run: FinishedRun, miss_scale: float) -> dict[str, Any]:
    """Return the metrics of the best dispatch in hindsight, over the steps after the start-up."""
    best, outputs = run.optimum, run.instance.outputs
    if not outputs or "misses" not in best:
        return {}
    miss, curtailed, violation = (
        best[name][run.settled].mean() for name in ("misses", "curtailed", "violations")
    )
    uncontrolled = np.clip(outputs.wanted, *run.instance.limits())[run.settled]
    available = (
        np.maximum(uncontrolled[:, np.flatnonzero(outputs.curtailable)], 0.0).sum(axis=1).mean()
    )
    share = curtailed / available if available else 0.0
    return {
        "best_miss": miss,
        "best_curtailed_share": share,
        "best_final_charge": best["charges"][-1] if "charges" in best else np.nan,
        "best_score": miss / miss_scale + share + VIOLATION_PRICE * violation,
    }


def series(run: FinishedRun) -> dict[str, Array]:
    """Return the schedule in kW, for `result.series`."""
    return {"schedule": read_request(run.instance).schedule}
