"""An instance as tvopt objects. Time counts whole steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from tvopt import costs, sets

from psimbo.arrays import Array
from psimbo.control.convex.sets import Box
from psimbo.jit import kernel
from psimbo.problems.instance import Instance

# What the PCC power differs from Jx by, for set-points x at step k: Hw_k on a linear grid.
Plant = Callable[[Array, int], Array]


def problem(instance: Instance, plant: Plant | None = None) -> dict[str, Any]:
    """The tvopt problem {"f": cost, "g": indicator}."""
    box = Box(instance.lower[0], instance.upper[0])
    indicator = MovingLimits(instance) if instance.limits_move else costs.Indicator(box)
    return {"f": MicrogridCost(instance, plant), "g": indicator}


class MicrogridCost(costs.Cost):
    """The gradient is βĴᵀ(y - y_ref) + 2U₁x + u₂, with y the measured PCC power.

    Ĵ is the J that the controller believes in, and the Hessian is that of its model too.
    """

    def __init__(self, instance: Instance, plant: Plant | None = None) -> None:
        super().__init__(sets.R(instance.J.shape[1], 1), sets.T(1, t_max=instance.steps))
        self.smooth = 2
        self._instance = instance
        believed = instance.believed()
        self._hessians = believed.hessians
        self._beta = float(instance.beta)
        self._plant = plant
        self._size, self._steps = instance.J.shape[1], instance.steps
        # Few arrays, since each argument of a kernel costs as much as its arithmetic.
        series = [instance.uncontrolled(), instance.noise, instance.reference, instance.regime]
        self._signals = np.column_stack(series)
        self._J = np.array([instance.J, believed.J], float, order="C")
        self._preferences = np.concatenate([instance.U1, instance.u2[:, :, None]], axis=2)

    def function(self, x: Array, t: float) -> float:
        """The cost without measurement noise."""
        grid, k, x = self._instance, round(t), np.ravel(x)
        now = grid.regime[k]
        miss = grid.J @ x + self._rest(x, k) - grid.reference[k]
        return float(
            self._beta / 2 * miss @ miss + (grid.U1[now] @ x + grid.u2[now]) @ x + grid.u3[now]
        )

    def measure(self, x: Array, k: int) -> Array:
        """The gradient at step `k`, for and as a flat array of floats."""
        if not 0 <= k < self._steps:
            raise IndexError(f"step {k} is outside the horizon of {self._steps} steps")
        if self._plant is not None:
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
        """What the PCC power differs from Jx by. A plant's answer replaces the linear model's."""
        rest = self._signals[k, : self._J.shape[1]]
        if self._plant is not None:
            rest[:] = self._plant(x, k)
        return rest


class MovingLimits(costs.Cost):
    """The indicator of a box that changes with time."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(sets.R(instance.J.shape[1], 1), sets.T(1, t_max=instance.steps))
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
