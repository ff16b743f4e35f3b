"""The point at which a tracking loop would rest, and the true optimum if the model is wrong."""

from dataclasses import replace
from typing import Any

import numpy as np

from psimbo.problems.instance import Instance


def solve(instance: Instance) -> dict[str, Any]:
    """Return the rest point `x` at each step, and with a wrong model the true optimum `best_x`."""
    assert instance.pcc
    rest = best = _solve(instance)
    if instance.pcc.model is not None and "failure" not in rest:
        best = _solve(replace(instance, pcc=replace(instance.pcc, model=None)))
    if "failure" in best:
        return best
    found = rest | {
        "least_cost": instance.excess_cost(best["x"], best["pcc"]),
        "least_misses": np.sum((best["pcc"] - instance.pcc.reference) ** 2, axis=1),
    }
    if best is not rest:
        bias = np.linalg.norm(rest["x"] - best["x"], axis=1).mean()
        found |= {"best_x": best["x"], "model_bias": bias}
    return found


def _solve(instance: Instance) -> dict[str, Any]:
    if instance.network:
        from psimbo.tasks.tracking import stationary

        return stationary.solve(instance)
    from psimbo.tasks.tracking import optima  # cvxpy is slow to import

    assert instance.pcc
    x, residual = optima.solve(instance)
    return {"x": x, "residual": residual, "pcc": x @ instance.pcc.J.T + instance.uncontrolled()}
