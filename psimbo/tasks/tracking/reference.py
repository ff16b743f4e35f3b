"""The tracking task's reference solution: the rest point, at which the loop would settle.

The rest point is the optimum unless the controller's model is wrong.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from psimbo.problems.instance import Instance


def solve(instance: Instance) -> dict[str, Any]:
    """Return the reference solution of an instance, or only `failure` if a power flow fails.

    - `x`, `pcc` and `residual` are each step's rest point, its PCC powers, and its optimality
      residual.
    - `least_cost` and `least_misses` are the true optimum's cost and squared PCC error at each
      step.
    - With a wrong model, `best_x` is the true optimum, and `model_bias` is the mean distance in kW
      between that optimum and the rest point.
    - With an AC power flow, `bias` is the mean distance in kW between the rest point and the
      linearised problem's rest point.
    """
    assert instance.pcc
    rest = best = _rest_points(instance)
    if instance.pcc.model is not None and "failure" not in rest:
        best = _rest_points(replace(instance, pcc=replace(instance.pcc, model=None)))
    if "failure" in best:
        return best
    reference = rest | {
        "least_cost": instance.excess_cost(best["x"], best["pcc"]),
        "least_misses": np.sum((best["pcc"] - instance.pcc.reference) ** 2, axis=1),
    }
    if best is not rest:
        bias = np.linalg.norm(rest["x"] - best["x"], axis=1).mean()
        reference |= {"best_x": best["x"], "model_bias": bias}
    return reference


def _rest_points(instance: Instance) -> dict[str, Any]:
    """Return each step's rest point under the controller's model of the PCC sensitivity J."""
    if instance.network:
        from psimbo.tasks.tracking import stationary

        return stationary.solve(instance)
    from psimbo.tasks.tracking import optima  # cvxpy is slow to import

    assert instance.pcc
    x, residual = optima.solve(instance)
    return {"x": x, "residual": residual, "pcc": x @ instance.pcc.J.T + instance.uncontrolled()}
