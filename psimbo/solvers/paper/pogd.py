"""Projected online gradient descent, the unstructured baseline."""

from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.solvers.interface.checks import number
from psimbo.solvers.interface.solver import Solver


class POGD(Solver):
    """x⁺ = proj(x - h∇f).

    Options:
        step_size: h. The default is 2 / (λmin + λmax).
        step_factor: multiplies h, so that one grid of steps serves for any units.
    """

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        step_size: float | None = None,
        step_factor: float = 1.0,
    ) -> None:
        super().__init__(x0, spectrum)
        if step_size is not None:
            self.step_size = number("step_size", step_size)
        self.step_size *= number("step_factor", step_factor)

    def update(self, gradient: Array, limits: Any) -> Array:
        return sets.descend(self._x, self.step_size, gradient, limits)[0]
