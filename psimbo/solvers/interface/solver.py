"""The base class of the algorithms that compute a set-point from a gradient."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex import sets
from psimbo.solvers.interface.checks import check_limits, checked_vector
from psimbo.solvers.interface.model import Model


class Solver(ABC):
    """The base class of an online solver, which receives one gradient per step.

    A solver tracks the minimiser of a strongly convex cost f_k over a convex set, both of which may
    change at every step k. Apply the set-point :attr:`x`, measure the gradient there, and call
    :meth:`step`. A subclass implements :meth:`update`, and takes its options as keyword arguments.
    Within ``update``, ``self.project(x, limits)`` returns the point of the set that is nearest to
    x.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.

    Attributes
    ----------
    spectrum : tuple of float
        The bounds ``(λmin, λmax)``.
    step_size : float
        The step size h = 2 / (λmin + λmax), which gives gradient descent its best worst-case rate
        of convergence.
    turn_steps : int
        The number of time steps between two calls of :meth:`step`. It is normally 1. Under a delay
        of d steps, d + 1 copies of the solver may take turns, and it is then d + 1.

    Examples
    --------
    A solver that takes half of the usual gradient step:

    >>> import psimbo
    >>> class Cautious(psimbo.Solver):
    ...     def update(self, gradient, limits):
    ...         return self.project(self.x - 0.5 * self.step_size * gradient, limits)
    >>> solver = Cautious(x0=[0, 0], spectrum=(1, 3))
    >>> solver.step([-4, 2]).tolist()
    [1.0, -0.5]
    """

    turn_steps = 1
    # The last feasible set that passed the checks. It need not be checked again.
    _checked_limits: Any = None

    def __init__(self, x0: ArrayLike, spectrum: tuple[float, float]) -> None:
        start = np.array(x0, dtype=float)
        if start.size == 0 or start.squeeze().ndim > 1 or not np.isfinite(start).all():
            raise ValueError("x0 must be a finite vector")
        bounds = np.asarray(spectrum, dtype=float)
        if bounds.shape != (2,) or not 0.0 < bounds[0] <= bounds[1] < math.inf:
            raise ValueError(f"spectrum must be (low, high) with 0 < low <= high; got {spectrum}")
        self.spectrum = (float(bounds[0]), float(bounds[1]))
        self.step_size = 2.0 / sum(self.spectrum)
        self._x = start.ravel()

    @property
    def x(self) -> Array:
        """A copy of the set-point to apply now, with the shape (n,)."""
        return self._x.copy()

    def step(
        self, gradient: ArrayLike, limits: Any = None, *, at: ArrayLike | None = None
    ) -> Array:
        """Compute and return the next set-point from the measured gradient.

        Parameters
        ----------
        gradient : array_like, shape (n,)
            The gradient of the present cost at :attr:`x`, or at ``at`` if that is given.
        limits : tvopt.sets.Set, optional
            The convex set in which the next set-point must lie, such as a box or an
            :class:`~psimbo.OutputLimits`. By default there are no limits.
        at : array_like, shape (n,), optional
            The point at which the gradient was measured, if the devices did not apply :attr:`x`
            exactly. The solver continues from this point.

        Returns
        -------
        ndarray, shape (n,)
            The next set-point, which is also the new :attr:`x`.

        Raises
        ------
        ValueError
            If an argument has the wrong size or is not finite, or projection onto ``limits`` fails.
            The solver's state is then unchanged.
        """
        size = self._x.size
        measured = checked_vector("the gradient", gradient, size)
        if limits is not self._checked_limits:
            check_limits(limits, size)
            sets.check(limits, self._x)
            self._checked_limits = limits
        at = None if at is None else checked_vector("at", at, size)
        return self._step_unchecked(measured, limits, at).copy()

    def _step_unchecked(self, gradient: Array, limits: Any, at: Array | None) -> Array:
        """Do the work of `step` on arguments that are known to be valid.

        The solver may store the given arrays without copying them. The result is the solver's own
        array, and not a copy.
        """
        shape = self._x.shape
        if at is not None:
            self._x = at
        x = np.array(self.update(gradient, limits), float)
        self._x = x = x if x.shape == shape else x.reshape(shape)
        return x

    @classmethod
    def _options_from(cls, model: Model) -> dict[str, Any]:
        """Return the options that this solver takes from `model` when it runs as a controller."""
        return {}

    @abstractmethod
    def update(self, gradient: Array, limits: Any) -> Array:
        """Compute the next set-point. A subclass implements this, and :meth:`step` calls it.

        Parameters
        ----------
        gradient : ndarray, shape (n,)
            The gradient at :attr:`x`, which has been checked to be finite.
        limits : tvopt.sets.Set or None
            The convex set in which the next set-point must lie.

        Returns
        -------
        ndarray, shape (n,)
            The next set-point.
        """

    project = staticmethod(sets.project)


def stepper(solver: Any) -> Callable[[Array, Any, Array | None], Array]:
    """Return a function of (gradient, limits, at) that steps `solver` and returns its set-point.

    The caller must give valid arguments, and must not modify the result. The function skips the
    argument checks of `Solver.step`, because on a problem with six units they take as long as the
    step itself. If the solver overrides `step` or `x`, the function calls `step` as usual.
    """
    solver_class = type(solver)
    if solver_class.step is Solver.step and getattr(solver_class, "x", None) is Solver.x:
        return cast(Solver, solver)._step_unchecked
    # `partial` is used because a deep copy of a closure would still step the original solver.
    return partial(_step_by_public_interface, solver)


def _step_by_public_interface(solver: Any, gradient: Array, limits: Any, at: Array | None) -> Array:
    """Call the `step` method of a user's solver, and return the solver's new set-point."""
    if at is None:
        solver.step(gradient, limits)
    else:
        solver.step(gradient, limits, at=at)
    return np.array(solver.x, float).ravel()  # a user's `step` may return nothing
