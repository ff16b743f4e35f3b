"""The baseline without control, in which every unit does what its owner prefers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.interface.checks import checked_vector
from psimbo.solvers.interface.solver import Solver


class NoControl(Solver):
    """The baseline in which every unit ignores the grid, registered as ``no_control``.

    The gradient is not used::

        x_{k+1} = proj(wanted)

    If the set is an :class:`~psimbo.OutputLimits`, the projection respects only the units' limits,
    and not the limits on voltages and loadings.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The first set-point. The solver does not project ``x0``, so choose a feasible one.
    spectrum : tuple of float
        The bounds ``(λmin, λmax)`` on the eigenvalues of the cost's Hessian.
    wanted : array_like, shape (n,), optional
        The set-point to hold. The default is ``x0``. If the solver runs as a controller on a model
        with limits on outputs, the default is instead each measurement's ``preferred``. On the
        benchmark's feeders, that means all the available solar power and no reactive power.

    Examples
    --------
    >>> import psimbo
    >>> from tvopt import sets
    >>> solver = psimbo.make_solver("no_control", x0=[0, 0], spectrum=(1, 1), wanted=[5, 0.5])
    >>> solver.step([9, 9], sets.Box(0.0, 1.0, 2)).tolist()
    [1.0, 0.5]
    """

    is_local = needs_preferred = True

    def __init__(
        self, x0: ArrayLike, spectrum: tuple[float, float], *, wanted: ArrayLike | None = None
    ) -> None:
        super().__init__(x0, spectrum)
        self._follows_preferred = wanted is None
        self._wanted = self.x if wanted is None else checked_vector("wanted", wanted, self._x.size)

    def prefer(self, preferred: Array) -> None:
        """Store the owners' present preferred set-point, unless the option ``wanted`` was given."""
        if self._follows_preferred:
            self._wanted = preferred

    def update(self, gradient: Array, limits: Any) -> Array:
        if isinstance(limits, OutputLimits):
            return np.asarray(np.clip(self._wanted, limits.lower, limits.upper))
        return self.project(self._wanted, limits)
