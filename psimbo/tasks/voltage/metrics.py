"""The voltage task's own metrics: the score, and the comparison with the two references."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psimbo.analysis.parts import limits
from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.outputs import Outputs


def measure(run: FinishedRun) -> dict[str, Any]:
    """Return the score, the tracking error in kW, and the figures of the references."""
    outputs, rest, settled = run.instance.outputs, run.optimum, run.settled
    assert outputs
    free, tracked = np.clip(outputs.wanted, *run.instance.limits()), rest["certified"][settled]
    return _references(outputs, rest, free, settled) | {
        "tracking_error": run.error[settled][tracked].mean() if tracked.any() else np.nan,
        "empty_steps": _empty_steps(outputs, run.trace.meters.received),
        "score": limits.score(run),
    }


def _empty_steps(outputs: Outputs, received: Callable[[str], Array]) -> int:
    """At how many steps no set-point met the limits that the controller saw. Most sets hold the
    applied point or the idle one, and need no QP."""
    lower, upper, measured, at = map(received, ("lower", "upper", "outputs", "applied"))
    (low, high), doubtful = outputs.aims(), np.ones(len(at), bool)
    for point in (at, 0.0):
        expected = measured + (np.clip(point, lower, upper) - at) @ outputs.model.T
        doubtful &= ((expected < low) | (expected > high)).any(axis=1)
    limits = outputs.limits(lower[0], upper[0], measured[0], at[0])
    return sum(
        limits.changed(lower=lower[k], upper=upper[k], measured=measured[k], at=at[k]).empty
        for k in np.flatnonzero(doubtful)
    )


def _references(
    outputs: Outputs, rest: dict[str, Array], free: Array, settled: slice
) -> dict[str, Any]:
    found = {
        "rest_curtailed_share": limits.curtailed_share(outputs, free[settled], rest["x"][settled]),
        "uncertified_steps": np.sum(~rest["certified"]),
    }
    if (steps := rest["ac_steps"]).size:
        points = (rest["x"][steps], rest["ac_x"])
        there, least = (limits.curtailed_share(outputs, free[steps], x) for x in points)
        found["ac_extra_curtailed_share"] = there - least
        found["ac_distance"] = np.linalg.norm(rest["x"][steps] - rest["ac_x"], axis=1).mean()
    return found
