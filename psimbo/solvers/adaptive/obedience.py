"""Notice units that do not give what they are sent."""

from collections import deque

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.measurement import Measurement

GAIN = 0.03  # so slow that a lag, or a delay that is told wrong, hardly shows


class Obedience:
    """`gap` is the running mean of what the units applied, less what they should have."""

    def __init__(self, applied: Array, ranges: Array, delay: int) -> None:
        self.gap, self._least, self._most = np.zeros(applied.size), -ranges, ranges
        self.sent = deque([applied.copy()], maxlen=delay + 1)  # the oldest is the one reported on

    def observe(self, measurement: Measurement) -> None:
        gap = measurement.applied - np.minimum(self.sent[0], measurement.upper)
        self.gap += GAIN * (np.minimum(np.maximum(gap, self._least), self._most) - self.gap)
