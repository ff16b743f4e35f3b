"""An instance as tvopt objects. Time counts whole steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from tvopt import costs, sets

from psimbo.arrays import Array
from psimbo.control.convex.sets import Box
from psimbo.jit import kernel
from psimbo.problems.instance import Instance

Flows = Callable[[Array, int], Array]  # the PCC powers for set-points x at step k


def problem(instance: Instance, noise: Array | None = None) -> dict[str, Any]:
    """The tvopt problem {"f": cost, "g": indicator}, on a linear grid."""
    box = Box(instance.lower[0], instance.upper[0])
    indicator = MovingLimits(instance) if instance.limits_move else costs.Indicator(box)
    return {"f": MicrogridCost(instance, noise), "g": indicator}


class MicrogridCost(costs.Cost):
    """The gradient is βĴᵀ(y - y_ref) + 2U₁x + u₂, with y the measured PCC power.

    Ĵ is the J that the controller believes in, and the Hessian is that of its model too. `noise`
    begins with that of y, and `flows` gives y in place of the linear model.
    """

    def __init__(
        self, instance: Instance, noise: Array | None = None, flows: Flows | None = None
    ) -> None:
        super().__init__(sets.R(instance.size, 1), sets.T(1, t_max=instance.steps))
        self.smooth = 2
        self._instance, self._flows = instance, flows
        self._hessians = instance.believed().hessians
        self._size, self._steps = instance.size, instance.steps
        # Few arrays, since each argument of a kernel costs as much as its arithmetic.
        self._beta, self._J, series = 0.0, np.zeros((2, 0, self._size)), []
        if pcc := instance.pcc:
            self._beta, self._J = float(pcc.beta), np.array([pcc.J, pcc.believed], float, order="C")
            noise = 0.0 * pcc.reference if noise is None else noise[:, : len(pcc.J)]
            series = [instance.uncontrolled(), noise, pcc.reference]
        self._signals = np.column_stack([*series, instance.regime]).astype(float, copy=False)
        self._preferences = np.concatenate([instance.U1, instance.u2[:, :, None]], axis=2)

    def function(self, x: Array, t: float) -> float:
        """The cost without measurement noise."""
        k, x = round(t), self._flat(x)
        power = self._J[0] @ x + self._rest(x, k)
        return float(self._instance.cost(x[None], power[None], slice(k, k + 1))[0])

    def measure(self, x: Array, k: int) -> Array:
        """The gradient at step `k`, for and as a flat array of floats."""
        if not 0 <= k < self._steps:
            raise IndexError(f"step {k} is outside the horizon of {self._steps} steps")
        if self._flows is not None:
            self._rest(x, k)
        gradient = np.empty(self._size)
        _gradient(x, self._signals, k, self._J, self._beta, self._preferences, gradient)
        return gradient

    def gradient(self, x: Array, t: float) -> Array:
        return self.measure(self._flat(x), round(t))[:, None]

    def time_derivative(self, x: Array, t: float, der: str = "tx") -> Any:
        """tvopt's backward difference, without its overhead in the case that predictors use."""
        if der not in ("tx", "xt"):
            return super().time_derivative(x, t, der)
        x, k = self._flat(x), round(t)
        return (self.measure(x, k) - self.measure(x, k - 1 if k else 0))[:, None]

    def hessian(self, x: Array, t: float) -> Array:
        return self._hessians[self._instance.regime.item(round(t))].copy()

    def _flat(self, x: Array) -> Array:
        return np.asarray(x, float, order="C").reshape(self._size)

    def _rest(self, x: Array, k: int) -> Array:
        """What the PCC power differs from Jx by, by the power flow if there is one."""
        rest = self._signals[k, : self._J.shape[1]]
        if self._flows is not None:
            rest[:] = self._flows(x, k) - self._J[0] @ x
        return rest


class MovingLimits(costs.Cost):
    """The indicator of a box that changes with time."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(sets.R(instance.size, 1), sets.T(1, t_max=instance.steps))
        self._lower, self._upper = instance.limits()

    def sample(self, t: float) -> Any:
        return costs.Indicator(Box(self._lower[round(t)], self._upper[round(t)]))

    def function(self, x: Array, t: float) -> float:
        return float(self.sample(t).function(x))


@kernel
def _gradient(
    x: Array, signals: Array, k: int, J: Array, beta: float, preferences: Array, out: Array
) -> None:
    """`signals` has rows [rest, noise, reference, regime]; `J` is J and Ĵ; `preferences` is
    [U₁ | u₂] for each regime."""
    _, pccs, size = J.shape
    now = int(signals[k, -1])
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += preferences[now, i, j] * x[j]
        out[i] = 2.0 * total + preferences[now, i, size]
    for pcc in range(pccs):
        measured = signals[k, pcc] + signals[k, pccs + pcc]
        for i in range(size):
            measured += J[0, pcc, i] * x[i]
        for i in range(size):
            out[i] += beta * J[1, pcc, i] * (measured - signals[k, 2 * pccs + pcc])
