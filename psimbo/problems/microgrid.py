"""Express a problem instance as a cost and a constraint for the tvopt library.

An instance is the problem that a scenario produces for one seed. Time t is counted in steps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from tvopt import costs, sets

from psimbo.arrays import Array
from psimbo.control.convex.sets import Box
from psimbo.jit import kernel
from psimbo.problems.instance import Instance

Flows = Callable[[Array, int], Array]  # a power flow: the PCC powers for set-points x at step k


def problem(instance: Instance, noise: Array | None = None) -> dict[str, Any]:
    """Return the tvopt problem {"f": cost, "g": indicator of the limits}, with a linear grid."""
    box = Box(instance.lower[0], instance.upper[0])
    indicator = MovingLimits(instance) if instance.limits_move else costs.Indicator(box)
    return {"f": MicrogridCost(instance, noise), "g": indicator}


class MicrogridCost(costs.Cost):
    """The microgrid's time-varying cost, with the gradient that a controller can measure.

    The gradient is βĴᵀ(y - y_ref) + 2U₁x + u₂, where y is the measured PCC power and Ĵ is the
    controller's model of the sensitivity J. The Hessian also uses Ĵ. `noise` has a row for each
    step, and its column i is added to the power at PCC i. If the power flow function `flows` is
    given, y comes from that function and not from the linear model.
    """

    def __init__(
        self, instance: Instance, noise: Array | None = None, flows: Flows | None = None
    ) -> None:
        super().__init__(sets.R(instance.size, 1), sets.T(1, t_max=instance.steps))
        self.smooth = 2
        self._instance, self._flows = instance, flows
        self._hessians = instance.believed().hessians
        self._size, self._steps = instance.size, instance.steps
        # The data are packed into few arrays, because passing an argument to the compiled kernel
        # takes as long as the kernel's arithmetic.
        self._beta, self._J, series = 0.0, np.zeros((2, 0, self._size)), []
        if pcc := instance.pcc:
            self._beta, self._J = float(pcc.beta), np.array([pcc.J, pcc.believed], float, order="C")
            noise = 0.0 * pcc.reference if noise is None else noise[:, : len(pcc.J)]
            series = [instance.uncontrolled(), noise, pcc.reference]
        self._signals = np.column_stack([*series, instance.regime]).astype(float, copy=False)
        self._preferences = np.concatenate([instance.U1, instance.u2[:, :, None]], axis=2)

    def function(self, x: Array, t: float) -> float:
        """Return the cost of the set-points `x` at step `t`, without measurement noise."""
        k, x = round(t), self._flat(x)
        power = self._J[0] @ x + self._update_disturbance(x, k)
        return float(self._instance.cost(x[None], power[None], slice(k, k + 1))[0])

    def measure(self, x: Array, k: int) -> Array:
        """Return the measured gradient at step `k`. Both `x` and the result are flat arrays."""
        if not 0 <= k < self._steps:
            raise IndexError(f"step {k} is outside the horizon of {self._steps} steps")
        if self._flows is not None:
            self._update_disturbance(x, k)
        gradient = np.empty(self._size)
        _gradient(x, self._signals, k, self._J, self._beta, self._preferences, gradient)
        return gradient

    def gradient(self, x: Array, t: float) -> Array:
        """Return the measured gradient at step `t` as a column, which is tvopt's convention."""
        return self.measure(self._flat(x), round(t))[:, None]

    def time_derivative(self, x: Array, t: float, der: str = "tx") -> Any:
        """Return a derivative in time by a backward difference, as tvopt does.

        The time derivative of the gradient is computed here directly, because predicting solvers
        need it and tvopt's general method is slower.
        """
        if der not in ("tx", "xt"):
            return super().time_derivative(x, t, der)
        x, k = self._flat(x), round(t)
        return (self.measure(x, k) - self.measure(x, k - 1 if k else 0))[:, None]

    def hessian(self, x: Array, t: float) -> Array:
        """Return the Hessian βĴᵀĴ + 2U₁ of the controller's model at step `t`."""
        return self._hessians[self._instance.regime.item(round(t))].copy()

    def _flat(self, x: Array) -> Array:
        return np.asarray(x, float, order="C").reshape(self._size)

    def _update_disturbance(self, x: Array, k: int) -> Array:
        """Return y - Jx at step `k`, which is the PCC power that Jx does not account for.

        With a power flow, the value is recomputed for `x` and stored for `_gradient` to use.
        """
        disturbance = self._signals[k, : self._J.shape[1]]
        if self._flows is not None:
            disturbance[:] = self._flows(x, k) - self._J[0] @ x
        return disturbance


class MovingLimits(costs.Cost):
    """The indicator function of the DERs' limits, for limits that change from step to step."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(sets.R(instance.size, 1), sets.T(1, t_max=instance.steps))
        self._lower, self._upper = instance.limits()

    def sample(self, t: float) -> Any:
        """Return the indicator function of the limits at step `t`."""
        return costs.Indicator(Box(self._lower[round(t)], self._upper[round(t)]))

    def function(self, x: Array, t: float) -> float:
        """Return 0 if `x` is within the limits at step `t`, and otherwise infinity."""
        return float(self.sample(t).function(x))


@kernel
def _gradient(
    x: Array, signals: Array, k: int, J: Array, beta: float, preferences: Array, out: Array
) -> None:
    """Write the measured gradient at step `k` into `out`.

    Each row of `signals` is [y - Jx, noise, y_ref, index of the active preferences], where the
    first three parts have an entry for each PCC. `J` stacks the true J and the model Ĵ.
    `preferences` holds the matrix [U₁ | u₂] for each set of preferences.
    """
    _, pccs, size = J.shape
    regime = int(signals[k, -1])
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += preferences[regime, i, j] * x[j]
        out[i] = 2.0 * total + preferences[regime, i, size]
    for pcc in range(pccs):
        measured = signals[k, pcc] + signals[k, pccs + pcc]
        for i in range(size):
            measured += J[0, pcc, i] * x[i]
        for i in range(size):
            out[i] += beta * J[1, pcc, i] * (measured - signals[k, 2 * pccs + pcc])
