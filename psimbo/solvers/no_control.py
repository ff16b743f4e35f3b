"""No control: what happens if every DER does as its owner likes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.solvers.base import Solver, checked_vector


class NoControl(Solver):
    """x⁺ = proj(wanted). Of `OutputLimits` it keeps only the box.

    Options:
        wanted: the default is x0. On a feeder with voltage limits the benchmark gives all the
            active power that there is, and no reactive power.
    """

    is_local = True
    feeder_options = ("wanted",)

    def __init__(
        self, x0: ArrayLike, spectrum: tuple[float, float], *, wanted: ArrayLike | None = None
    ) -> None:
        super().__init__(x0, spectrum)
        self._wanted = self.x if wanted is None else checked_vector("wanted", wanted, self._x.size)

    def update(self, gradient: Array, limits: Any) -> Array:
        if isinstance(limits, OutputLimits):
            return np.asarray(np.clip(self._wanted, limits.lower, limits.upper))
        return self.project(self._wanted, limits)
