"""Where the feedback loop rests when the PCC power comes from an AC power flow.

That point is the optimum of the linear problem whose uncontrolled power is y_AC(x) - Jx at the
point itself. The difference depends only weakly on x, so iterating on it converges in a few rounds.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from psimbo.errors import PowerFlowError
from psimbo.grid.backends import PccFlowBackend
from psimbo.problems.instance import Instance
from psimbo.tasks.tracking import optima

SLACK = 10.0  # the residual with the AC measurement may be this many times the power flow's error
ROUNDS = 60


def solve(instance: Instance) -> dict[str, Any]:
    """The certified stationary points and their mean distance from the linear optima."""
    linear, _ = optima.solve(instance)
    x, rest = linear.copy(), instance.uncontrolled()
    grid, pcc = PccFlowBackend(instance), instance.pcc
    assert pcc
    pending = np.arange(instance.steps)
    for _ in range(ROUNDS):
        try:
            rest[pending] = [grid.flows(x[k], k) - pcc.J @ x[k] for k in pending.tolist()]
        except PowerFlowError as error:
            return {"failure": f"PowerFlowError: {error}"}
        residual = optima.certify(instance, x, rest)
        pending = np.flatnonzero(~(residual <= SLACK * grid.network.tolerance))
        if not pending.size:
            bias = np.linalg.norm(x - linear, axis=1).mean()
            return {"x": x, "residual": residual, "pcc": x @ pcc.J.T + rest, "bias": bias}
        lower, upper = (limit[pending] for limit in instance.limits())
        part, regime = replace(pcc, reference=pcc.reference[pending]), instance.regime[pending]
        those = replace(instance, lower=lower, upper=upper, pcc=part, regime=regime)
        x[pending], _ = optima.solve(those, rest[pending])
    raise optima.UncertifiedError(
        f"the stationary point of step {pending[0]} has the residual {residual[pending[0]]:.1e} "
        f"after {ROUNDS} rounds. The feeder is too far from linear there: lower its loads."
    )
