"""A view of the true cost that keeps a solver from looking beyond the last measurement."""

from typing import Any

from tvopt import costs

from psimbo.arrays import Array


def unknown_time(t: float, now: float) -> ValueError:
    """Return the error for a solver that asks for the cost at a time that was not measured."""
    return ValueError(
        f"the solver asked for the cost at time {t}, but it is known only from time 0 to the last "
        f"measurement, at time {now}. Extrapolate from those times to predict it."
    )


class CausalCost(costs.Cost):
    """A view of a dynamic cost that can be evaluated only at times from 0 to `_now`.

    The `Adapter` that runs the solver sets `_now` to the time of the last measurement. No public
    attribute gives access to the underlying cost.
    """

    def __init__(self, cost: Any) -> None:
        super().__init__(cost.dom, cost.time)
        self.smooth = cost.smooth
        self._cost, self._now = cost, -1.0

    def function(self, x: Array, t: float) -> Any:
        if not 0 <= t <= self._now:
            raise unknown_time(t, self._now)
        return self._cost.function(x, t)

    def gradient(self, x: Array, t: float) -> Any:
        if not 0 <= t <= self._now:
            raise unknown_time(t, self._now)
        return self._cost.gradient(x, t)

    def hessian(self, x: Array, t: float) -> Any:
        if not 0 <= t <= self._now:
            raise unknown_time(t, self._now)
        return self._cost.hessian(x, t)

    def time_derivative(self, x: Array, t: float, der: str = "tx") -> Any:
        if not 0 <= t <= self._now:
            raise unknown_time(t, self._now)
        return self._cost.time_derivative(x, t, der)

    def sample(self, t: float) -> Any:
        if not 0 <= t <= self._now:
            raise unknown_time(t, self._now)
        return super().sample(t)
