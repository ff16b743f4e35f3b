"""Solve the model's optimization problem anew at every step."""

from typing import Any

from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.estimation.curvature import Curvature
from psimbo.control.estimation.repeats import LossDetector
from psimbo.solvers.interface.solver import Solver


class Resolve(Solver):
    """A projected Newton step with a given Hessian, registered as ``resolve``.

    With a model Â of the cost's Hessian, each step estimates the unconstrained optimum u, and
    solves a quadratic program::

        u_k     = x_k - Â⁻¹ ∇f_k(x_k)
        x_{k+1} = argmin (x - u_k)ᵀ Â (x - u_k)  over the feasible set

    If Â is exact, the set-point is the optimum of the time step just measured, and so lags by
    exactly one step. The loop oscillates if Â is less than half the true curvature in some
    direction. A gradient that exactly repeats the previous one is treated as a lost measurement,
    and the previous u is reused.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    hessian : array_like, shape (n, n)
        The model Â, which may be inexact. :func:`~psimbo.make_controller` takes it from the model.

    References
    ----------
    D. P. Bertsekas, "Nonlinear Programming", second edition, Athena Scientific, 1999, on scaled
    gradient projection and the constrained Newton method.

    Examples
    --------
    >>> import numpy as np
    >>> import psimbo
    >>> hessian = np.diag([1.0, 6.0])
    >>> solver = psimbo.make_solver("resolve", x0=[0, 0], spectrum=(1, 6), hessian=hessian)
    >>> solver.step(hessian @ (solver.x - [2, 3])).round(6).tolist()
    [2.0, 3.0]
    """

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float], *, hessian: ArrayLike) -> None:
        super().__init__(x0, spectrum)
        self._curvature = Curvature.given(hessian, self._x.size)
        self._unconstrained_optimum, self._losses = self._x, LossDetector(self._x.size)

    def update(self, gradient: Array, limits: Any) -> Array:
        if not self._losses.count(gradient):
            self._unconstrained_optimum = self._curvature.centre(self._x, gradient)
        return self._curvature.nearest(self._unconstrained_optimum, self._x, limits)
