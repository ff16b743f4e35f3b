"""No control: what happens if every DER does as its owner likes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.interface.checks import checked_vector
from psimbo.solvers.interface.solver import Solver


class NoControl(Solver):
    """x⁺ = proj(wanted). Of `OutputLimits` it keeps only the box.

    Options:
        wanted: the default is x0. As a controller with limits on outputs it takes what the owners
            prefer: all the active power that there is, and no reactive power.
    """

    is_local = needs_preferred = True

    def __init__(
        self, x0: ArrayLike, spectrum: tuple[float, float], *, wanted: ArrayLike | None = None
    ) -> None:
        super().__init__(x0, spectrum)
        self._listens = wanted is None
        self._wanted = self.x if wanted is None else checked_vector("wanted", wanted, self._x.size)

    def prefer(self, preferred: Array) -> None:
        """What the owners want now, unless the option `wanted` says so."""
        if self._listens:
            self._wanted = preferred

    def update(self, gradient: Array, limits: Any) -> Array:
        if isinstance(limits, OutputLimits):
            return np.asarray(np.clip(self._wanted, limits.lower, limits.upper))
        return self.project(self._wanted, limits)
