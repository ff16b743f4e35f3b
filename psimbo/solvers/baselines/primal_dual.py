"""The primal-dual feedback controller of Dall'Anese and Simonetto."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.interface.checks import checked_number
from psimbo.solvers.interface.solver import Solver


class PrimalDual(Solver):
    """The online primal-dual controller for limits on outputs, registered as ``primal_dual``.

    Let y be the measured outputs and S their sensitivity to x. The Lagrange multipliers λ and μ of
    the upper and lower limits integrate the violations, and x takes a gradient step on the
    Lagrangian::

        λ_{k+1} = max(0, λ_k + α (y_k - high - ε λ_k))
        μ_{k+1} = max(0, μ_k + α (low - y_k - ε μ_k))
        x_{k+1} = proj_box(x_k - h (∇f_k(x_k) + Sᵀ (λ_{k+1} - μ_{k+1})))

    No quadratic program is solved. So the set-point always respects the units' limits, but meets
    the limits on outputs only asymptotically. An output that no unit can move has no multiplier. On
    any set other than an :class:`~psimbo.OutputLimits`, the solver takes projected gradient steps.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    step_size : float, optional
        The primal step size h. The default is 1 / λmax.
    dual_step : float, optional
        The dual step size α. By default output i has the step λmax / (m ‖S_i‖²), where m is the
        number of limits that are violated or have a positive multiplier. That step is half of the
        largest stable one, in any units of measure.
    dual_factor : float, default 1.0
        A factor on α, for tuning.
    regularisation : float, default 0.0
        The Tikhonov regularisation ε. A positive value keeps the multipliers bounded, and leaves a
        steady violation of ελ. At 0 the multipliers grow for as long as the limits cannot be met.

    Attributes
    ----------
    multipliers : ndarray, shape (2, outputs)
        The multipliers λ in the first row and μ in the second.

    References
    ----------
    E. Dall'Anese and A. Simonetto, "Optimal Power Flow Pursuit", IEEE Transactions on Smart Grid,
    2018.

    Examples
    --------
    A unit prefers 100 kW, but its voltage reaches the limit of 1.05 p.u. at 50 kW:

    >>> import psimbo
    >>> solver = psimbo.make_solver("primal_dual", x0=[100], spectrum=(1, 1))
    >>> for k in range(20):
    ...     voltage = 1.0 + 0.001 * solver.x
    ...     limits = psimbo.OutputLimits(0, 100, [[0.001]], voltage, at=solver.x, high=1.05)
    ...     set_point = solver.step(solver.x - 100, limits)
    >>> set_point.round(3).tolist()
    [50.0]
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
            1.0 / self.spectrum[1] if step_size is None else checked_number("step_size", step_size)
        )
        self.dual_step = None if dual_step is None else checked_number("dual_step", dual_step)
        self.dual_factor = checked_number("dual_factor", dual_factor)
        self.regularisation = checked_number("regularisation", regularisation, closed=True)
        self.multipliers = np.zeros((2, 0))  # λ and μ

    def update(self, gradient: Array, limits: Any) -> Array:
        if not isinstance(limits, OutputLimits):
            return sets.descend(self._x, self.step_size, gradient, limits)[0]
        if self.multipliers.shape[1] != limits.measured.size:
            self.multipliers = np.zeros((2, limits.measured.size))
        duals = self.multipliers
        excess = np.array([limits.measured - limits.high, limits.low - limits.measured])
        ascended = duals + self._dual_step_sizes(limits, excess) * (
            excess - self.regularisation * duals
        )
        self.multipliers = duals = np.where(limits.lengths > 0.0, np.maximum(ascended, 0.0), 0.0)
        lagrangian_gradient = gradient + (duals[0] - duals[1]) @ limits.sensitivity
        return np.asarray(
            np.clip(self._x - self.step_size * lagrangian_gradient, limits.lower, limits.upper)
        )

    def _dual_step_sizes(self, limits: OutputLimits, excess: Array) -> Any:
        """Return the dual step size α, as one number, or as an array with one for each output.

        `excess` has a row for the upper limits and one for the lower, and is positive where a limit
        is violated.
        """
        if self.dual_step is not None:
            return self.dual_factor * self.dual_step
        movable = limits.lengths > 0.0
        active = np.count_nonzero(((excess > 0.0) | (self.multipliers > 0.0)) & movable)
        squared_norms = np.where(movable, limits.lengths, 1.0) ** 2
        return self.dual_factor * self.spectrum[1] / (max(active, 1) * squared_norms)
