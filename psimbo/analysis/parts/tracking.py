"""Measure how closely the units track the rest point, which is where the loop would settle."""

from typing import Any

import numpy as np

from psimbo.analysis.parts.run import FinishedRun


def measure(run: FinishedRun) -> dict[str, Any]:
    """Return the metrics of the tracking error, which is the distance from the rest point.

    All are in kW, with kvar counted like kW:

    - `error` is the tracking error at each step.
    - `cumulative_error`, `median_error` and `p95_error` are its sum, median and 95th percentile.
    - `settled_error` is its mean after the start-up.

    A wrong model moves the rest point away from the true optimum, which adds two metrics:

    - `model_bias` is the mean distance between the rest point and the true optimum.
    - `optimum_error` is the mean distance of the delivered powers from the true optimum. It leaves
      out the start-up, and the steps at which the computation of that optimum did not converge.
    """
    error, optimum = run.error, run.optimum
    metrics = {
        "error": error,
        "cumulative_error": error.sum(),
        "median_error": np.median(error),
        "p95_error": np.quantile(error, 0.95),
        "settled_error": error[run.settled].mean(),
    }
    if "model_bias" in optimum:
        metrics["model_bias"] = optimum["model_bias"]
    if "best_x" in optimum:
        distance = np.linalg.norm(run.trace.x - optimum["best_x"], axis=1)
        certified = optimum.get("best_certified", np.ones(distance.size, bool))
        counted = distance[run.settled][certified[run.settled]]
        metrics["optimum_error"] = counted.mean() if counted.size else np.nan
    return metrics
