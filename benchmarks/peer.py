"""Adapt the controllers of the package grid-feedback-optimizer to one of psimbo's instances.

Only voltage limits are passed on. benchmarks/voltage.py compares these controllers with psimbo's.
"""

from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits

with mock.patch("matplotlib.use"):  # on import, the package selects a backend with windows
    from grid_feedback_optimizer.engine.grad_proj_optimizer import GradientProjectionOptimizer
    from grid_feedback_optimizer.engine.primal_dual_optimizer import PrimalDualOptimizer


class Peer:
    """The package's projected-gradient controller, or its primal-dual controller.

    `wanted` holds the preferred set-points, and `weights` the weights of the cost. In `steps`,
    `alpha` is the primal step size. Giving `alpha_v` too, which is the dual step size in the
    package's scaling, selects the primal-dual controller.
    """

    def __init__(self, limits: OutputLimits, wanted: Array, weights: Array, **steps: float) -> None:
        halves = (limits.lower, limits.upper, wanted, weights / 2.0)
        names = (("p_min", "q_min"), ("p_max", "q_max"), ("p_norm", "q_norm"), ("c2_p", "c2_q"))
        units = wanted.size // 2
        model = SimpleNamespace(
            **{n: half for pair, both in zip(names, halves, strict=True)
               for n, half in zip(pair, np.split(both, 2), strict=True)},
            **dict.fromkeys(("c1_p", "c1_q"), np.zeros(units)),
            **dict.fromkeys(("s_inv", "pf_min"), [None] * units),
            u_pu_min=np.maximum(limits.low, 0.0),
            u_pu_max=np.minimum(limits.high, 2.0),
            s_line=np.ones(1),  # the package needs a line, so add one with almost no flow
            s_transformer=[],
        )  # fmt: skip
        by_p, by_q = np.split(limits.sensitivity, 2, axis=1)
        lines = {f"d{flow}_line_d{by}": np.zeros((1, units)) for flow in "PQ" for by in "pq"}
        kind = PrimalDualOptimizer if "alpha_v" in steps else GradientProjectionOptimizer
        self.optimizer: Any = kind(model, {"du_dp": by_p, "du_dq": by_q, **lines}, **steps)

    def step(self, limits: OutputLimits) -> Array:
        """Return the next set-points, from the measurement and the available power in `limits`."""
        (p, q), available = np.split(limits.at, 2), np.split(limits.upper, 2)[0]
        if isinstance(self.optimizer, PrimalDualOptimizer):
            self.optimizer.p_max = available
        else:
            self.optimizer.p_max.value = available
        inputs = dict.fromkeys(("P_line_meas", "Q_line_meas"), np.full(1, 1e-6))
        inputs |= {"u_pu_meas": limits.measured, "p_gen_last": p, "q_gen_last": q}
        set_points = self.optimizer.solve_problem(SimpleNamespace(to_dict=lambda: inputs))
        return np.asarray(set_points.T.ravel())
