"""An instance as tvopt objects. Time counts whole steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from tvopt import costs, sets

from psimbo.arrays import Array
from psimbo.control.sets import Box
from psimbo.jit import kernel
from psimbo.problems.instance import Instance

# What the PCC power differs from Jx by, for set-points x at step k: Hw_k on a linear grid.
Plant = Callable[[Array, int], Array]


def problem(instance: Instance, plant: Plant | None = None) -> dict[str, Any]:
    """The tvopt problem {"f": cost, "g": indicator}."""
    moving = len(instance.lower) > 1 or len(instance.upper) > 1
    box = Box(instance.lower[0], instance.upper[0])
    indicator = MovingLimits(instance) if moving else costs.Indicator(box)
    return {"f": MicrogridCost(instance, plant), "g": indicator}


class MicrogridCost(costs.Cost):
    """The gradient is βJᵀ(y - y_ref) + 2U₁x + u₂, with y the measured PCC power."""

    def __init__(self, instance: Instance, plant: Plant | None = None) -> None:
        super().__init__(sets.R(instance.J.shape[1], 1), sets.T(1, t_max=instance.steps))
        self.smooth = 2
        self._instance = instance
        self._hessians = instance.hessians
        self._beta = float(instance.beta)
        uncontrolled = instance.uncontrolled()
        self._plant = plant or (lambda x, k: uncontrolled[k])

    def function(self, x: Array, t: float) -> float:
        """The cost without measurement noise."""
        grid, k, x = self._instance, round(t), np.ravel(x)
        now = grid.regime[k]
        miss = grid.J @ x + self._plant(x, k) - grid.reference[k]
        return float(
            self._beta / 2 * miss @ miss + (grid.U1[now] @ x + grid.u2[now]) @ x + grid.u3[now]
        )

    def gradient(self, x: Array, t: float) -> Array:
        grid, k = self._instance, round(t)
        x = np.array(x, dtype=float).reshape(grid.J.shape[1])
        rest = self._plant(x, k)
        return _gradient(
            x,
            k,
            rest,
            grid.J,
            self._beta,
            grid.noise,
            grid.reference,
            grid.U1,
            grid.u2,
            grid.regime,
        )

    def time_derivative(self, x: Array, t: float, der: str = "tx") -> Any:
        """tvopt's backward difference, without its overhead in the case that predictors use."""
        if der in ("tx", "xt"):
            return self.gradient(x, t) - self.gradient(x, max(t - 1, 0))
        return super().time_derivative(x, t, der)

    def hessian(self, x: Array, t: float) -> Array:
        return np.array(self._hessians[self._instance.regime[round(t)]])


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
    x: Array,
    k: int,
    rest: Array,
    J: Array,
    beta: float,
    noise: Array,
    reference: Array,
    U1: Array,
    u2: Array,
    regime: Array,
) -> Array:
    now = regime[k]
    gradient = np.empty((x.size, 1))
    for i in range(x.size):
        total = 0.0
        for j in range(x.size):
            total += U1[now, i, j] * x[j]
        gradient[i, 0] = 2.0 * total + u2[now, i]
    for pcc in range(J.shape[0]):
        measured = rest[pcc] + noise[k, pcc]
        for i in range(x.size):
            measured += J[pcc, i] * x[i]
        for i in range(x.size):
            gradient[i, 0] += beta * J[pcc, i] * (measured - reference[k, pcc])
    return gradient
