"""The primal-dual feedback controller of Dall'Anese and Simonetto."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.interface.checks import number
from psimbo.solvers.interface.solver import Solver


class PrimalDual(Solver):
    """With y the measured outputs and S their sensitivity:

        λ⁺ = [λ + α(y - high - ελ)]₊,   μ⁺ = [μ + α(low - y - εμ)]₊
        x⁺ = proj_box(x - h(∇f + Sᵀ(λ⁺ - μ⁺)))

    It solves no QP, so `x` keeps the box but meets the output limits only in the long run. On any
    other set it takes projected gradient steps. An output that nothing moves has no multiplier.

    Options:
        step_size: h. The default is 1 / λmax.
        dual_step: α. By default output i gets λmax / (k‖S_i‖²), where k outputs are over their
            limits or have a multiplier. That is half of what stays stable, in any units.
        dual_factor: multiplies α.
        regularisation: ε. Above 0 it bounds the multipliers, and leaves a violation of ελ.
    """

    def __init__(
        self,
        x0: ArrayLike,
        spectrum: tuple[float, float],
        *,
        step_size: float | None = None,
        dual_step: float | None = None,
        dual_factor: float = 1.0,
        regularisation: float = 0.0,
    ) -> None:
        super().__init__(x0, spectrum)
        self.step_size = (
            1.0 / self.spectrum[1] if step_size is None else number("step_size", step_size)
        )
        self.dual_step = None if dual_step is None else number("dual_step", dual_step)
        self.dual_factor = number("dual_factor", dual_factor)
        self.regularisation = number("regularisation", regularisation, closed=True)
        self.multipliers = np.zeros((2, 0))  # λ and μ

    def update(self, gradient: Array, limits: Any) -> Array:
        if not isinstance(limits, OutputLimits):
            return sets.descend(self._x, self.step_size, gradient, limits)[0]
        if self.multipliers.shape[1] != limits.measured.size:
            self.multipliers = np.zeros((2, limits.measured.size))
        duals = self.multipliers
        excess = np.array([limits.measured - limits.high, limits.low - limits.measured])
        moved = duals + self._steps(limits, excess) * (excess - self.regularisation * duals)
        self.multipliers = duals = np.where(limits.lengths > 0.0, np.maximum(moved, 0.0), 0.0)
        pull = gradient + (duals[0] - duals[1]) @ limits.sensitivity
        return np.asarray(np.clip(self._x - self.step_size * pull, limits.lower, limits.upper))

    def _steps(self, limits: OutputLimits, excess: Array) -> Any:
        if self.dual_step is not None:
            return self.dual_factor * self.dual_step
        movable = limits.lengths > 0.0
        active = np.count_nonzero(((excess > 0.0) | (self.multipliers > 0.0)) & movable)
        squares = np.where(movable, limits.lengths, 1.0) ** 2
        return self.dual_factor * self.spectrum[1] / (max(active, 1) * squares)
