"""The voltage task's metrics: the score, and comparisons with the rest point and AC optimum.

The rest point is the set-point at which the loop would settle. A rest point is called certified if
the iteration that computes it has converged. The start-up is the first 5% of the steps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from psimbo.analysis.parts import limits
from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.outputs import Outputs


def measure(run: FinishedRun) -> dict[str, Any]:
    """Return the metrics of a run that has to keep voltages and loadings within their limits.

    - `score` is the curtailed fraction of the energy + 10 × the mean limit violation in p.u.
    - `tracking_error` is the mean distance from the rest point in kW and kvar. It leaves out the
      start-up, and the steps whose rest point is not certified.
    - `empty_steps` counts the steps at which no set-point met the limits that the controller saw.
    - `uncertified_steps` counts the steps whose rest point could not be certified.
    - `rest_curtailed_share` is the fraction of the energy that is curtailed at the rest point.
    - `ac_distance` is the mean distance from the rest point to the AC optimum in kW and kvar, over
      the sample of steps at which that optimum was computed.
    - `ac_extra_curtailed_share` is the curtailed fraction at the rest point minus the curtailed
      fraction at the AC optimum, for the same sample of steps.
    """
    outputs, reference, settled = run.instance.outputs, run.optimum, run.settled
    assert outputs
    uncontrolled, certified = (
        np.clip(outputs.wanted, *run.instance.limits()),
        reference["certified"][settled],
    )
    return _reference_metrics(outputs, reference, uncontrolled, settled) | {
        "tracking_error": run.error[settled][certified].mean() if certified.any() else np.nan,
        "empty_steps": _count_infeasible_steps(outputs, run.trace.meters.received),
        "score": limits.score(run),
    }


def _count_infeasible_steps(outputs: Outputs, received: Callable[[str], Array]) -> int:
    """Count the steps at which the feasible set that the controller saw was empty.

    Two points are tried first: the applied powers, and the set-point nearest to zero. If either is
    feasible, the set is not empty. A quadratic program decides only the remaining steps.
    """
    lower, upper, measured, applied = map(received, ("lower", "upper", "outputs", "applied"))
    (low, high), undecided = outputs.tightened_limits(), np.ones(len(applied), bool)
    for point in (applied, 0.0):
        predicted = measured + (np.clip(point, lower, upper) - applied) @ outputs.model.T
        undecided &= ((predicted < low) | (predicted > high)).any(axis=1)
    limits = outputs.limits(lower[0], upper[0], measured[0], applied[0])
    return sum(
        limits.changed(lower=lower[k], upper=upper[k], measured=measured[k], at=applied[k]).empty
        for k in np.flatnonzero(undecided)
    )


def _reference_metrics(
    outputs: Outputs, reference: dict[str, Array], uncontrolled: Array, settled: slice
) -> dict[str, Any]:
    """Return the metrics of the rest point and the AC optimum.

    `uncontrolled` holds the powers without curtailment.
    """
    metrics = {
        "rest_curtailed_share": limits.curtailed_share(
            outputs, uncontrolled[settled], reference["x"][settled]
        ),
        "uncertified_steps": np.sum(~reference["certified"]),
    }
    if (steps := reference["ac_steps"]).size:
        points = (reference["x"][steps], reference["ac_x"])
        at_rest, at_optimum = (
            limits.curtailed_share(outputs, uncontrolled[steps], x) for x in points
        )
        metrics["ac_extra_curtailed_share"] = at_rest - at_optimum
        metrics["ac_distance"] = np.linalg.norm(
            reference["x"][steps] - reference["ac_x"], axis=1
        ).mean()
    return metrics
