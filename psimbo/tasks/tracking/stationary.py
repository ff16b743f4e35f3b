"""Compute the equilibrium of the feedback loop when the PCC power comes from an AC power flow.

Let y_AC(x) be the PCC power that the AC power flow gives at the set-points x. The equilibrium x is
also called the stationary point. It is the optimum of the linear problem y = Jx + d, where J is the
PCC power's sensitivity to x, and the uncontrolled power is d = y_AC(x) - Jx. Since d depends only
weakly on x, a fixed-point iteration on d converges in a few rounds.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from psimbo.errors import PowerFlowError
from psimbo.grid.backends import PccFlowBackend
from psimbo.problems.instance import Instance
from psimbo.tasks.tracking import optima

# A point is certified (accepted as converged) if its residual is at most this multiple of the power
# flow's tolerance.
TOLERANCE_FACTOR = 10.0
MAX_ITERATIONS = 60  # A feeder that needs more iterations is too far from linear.


def solve(instance: Instance) -> dict[str, Any]:
    """Return the certified stationary point `x` of each step, with its residual and PCC powers.

    `bias` is the mean distance from the optima of the linear model, in kW. If a power flow
    diverges, the result holds only the message `failure`.
    """
    linear_optima, _ = optima.solve(instance)
    x, uncontrolled = linear_optima.copy(), instance.uncontrolled()
    grid, pcc = PccFlowBackend(instance), instance.pcc
    assert pcc
    pending = np.arange(instance.steps)
    for _ in range(MAX_ITERATIONS):
        try:
            uncontrolled[pending] = [grid.flows(x[k], k) - pcc.J @ x[k] for k in pending.tolist()]
        except PowerFlowError as error:
            return {"failure": f"PowerFlowError: {error}"}
        residual = optima.certify(instance, x, uncontrolled)
        pending = np.flatnonzero(~(residual <= TOLERANCE_FACTOR * grid.power_flow.tolerance))
        if not pending.size:
            bias = np.linalg.norm(x - linear_optima, axis=1).mean()
            return {"x": x, "residual": residual, "pcc": x @ pcc.J.T + uncontrolled, "bias": bias}
        lower, upper = (limit[pending] for limit in instance.limits())
        pending_problem = replace(
            instance,
            lower=lower,
            upper=upper,
            pcc=replace(pcc, reference=pcc.reference[pending]),
            regime=instance.regime[pending],
        )
        x[pending], _ = optima.solve(pending_problem, uncontrolled[pending])
    raise optima.UncertifiedError(
        f"the stationary point of step {pending[0]} has the residual {residual[pending[0]]:.1e} "
        f"after {MAX_ITERATIONS} rounds. The feeder is too far from linear there: lower its loads."
    )
