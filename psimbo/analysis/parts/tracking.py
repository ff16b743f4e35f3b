"""Of a run whose loop has a point to rest at: how near the units keep to it."""

from typing import Any

import numpy as np

from psimbo.analysis.parts.run import FinishedRun


def measure(run: FinishedRun) -> dict[str, Any]:
    error, optimum = run.error, run.optimum
    found = {
        "error": error,
        "cumulative_error": error.sum(),
        "median_error": np.median(error),
        "p95_error": np.quantile(error, 0.95),
        "settled_error": error[run.settled].mean(),
    }
    if "model_bias" in optimum:
        found["model_bias"] = optimum["model_bias"]
    if "best_x" in optimum:
        distance = np.linalg.norm(run.trace.x - optimum["best_x"], axis=1)
        certified = optimum.get("best_certified", np.ones(distance.size, bool))
        counted = distance[run.settled][certified[run.settled]]
        found["optimum_error"] = counted.mean() if counted.size else np.nan
    return found
