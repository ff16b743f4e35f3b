"""Tell a lost measurement, in whose place the last one is repeated."""

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors

BRIDGED = 3  # beyond this many repeats the problem is still or the meter dead: predict no further


class LossDetector:
    """Counts how often in a row the gradient has been exactly the last one."""

    def __init__(self, size: int) -> None:
        self._last = np.full(size, np.nan)
        self._count = 0

    def count(self, gradient: Array) -> int:
        self._count = self._count + 1 if vectors.equal(gradient, self._last) else 0
        self._last = gradient
        return self._count
