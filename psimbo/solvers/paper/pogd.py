"""Projected online gradient descent (POGD), the paper's baseline with no internal model."""

from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.solvers.interface.checks import checked_number
from psimbo.solvers.interface.solver import Solver


class POGD(Solver):
    """Projected online gradient descent, the paper's baseline, registered as ``pogd``.

    Each step is the gradient step of the paper's equation (10), projected on the feasible set X_k::

        x_{k+1} = proj_{X_k}(x_k - h ∇f_k(x_k))

    POGD has no model of how the cost changes, so it lags behind a moving optimum. If the feasible
    set is an :class:`~psimbo.OutputLimits`, POGD is the feedback optimization of Häberle and
    others.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    step_size : float, optional
        The step size h. The paper requires h < 2 / λmax. The default is 2 / (λmin + λmax), which
        has the best worst-case rate of convergence.
    step_factor : float, default 1.0
        A factor on h. It has no unit, so the same trial values suit any problem when h is tuned.

    References
    ----------
    W. J. A. van Weerelt, A. Fontan and N. Bastianello, "Adaptive Online Optimization for Microgrids
    with Renewable Energy Sources", arXiv:2512.04778, 2025.

    V. Häberle, A. Hauswirth, L. Ortmann, S. Bolognani and F. Dörfler, "Non-Convex Feedback
    Optimization with Input and Output Constraints", IEEE Control Systems Letters, 2021.

    Examples
    --------
    >>> import psimbo
    >>> from tvopt import sets
    >>> solver = psimbo.make_solver("pogd", x0=[0, 0], spectrum=(1, 3))
    >>> solver.step([-4, 1], sets.Box(-1.0, 1.0, 2)).tolist()
    [1.0, -0.5]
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
            self.step_size = checked_number("step_size", step_size)
        self.step_size *= checked_number("step_factor", step_factor)

    def update(self, gradient: Array, limits: Any) -> Array:
        return sets.descend(self._x, self.step_size, gradient, limits)[0]
