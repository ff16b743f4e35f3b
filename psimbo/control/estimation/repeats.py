"""Detect lost measurements, which show as exact repeats of the previous measurement."""

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors

# The most repeats in a row that are replaced by predictions. A longer run of repeats means either
# that the problem is not changing or that the meter has failed, so predicting further would be
# wrong.
MAX_BRIDGED_LOSSES = 3


class LossDetector:
    """A counter of consecutive measurements that exactly repeat the previous one."""

    def __init__(self, size: int) -> None:
        self._last = np.full(size, np.nan)
        self._count = 0

    def count(self, gradient: Array) -> int:
        """Record `gradient`, and return the number of repeats in a row, or 0 for a new value."""
        self._count = self._count + 1 if vectors.equal(gradient, self._last) else 0
        self._last = gradient
        return self._count
