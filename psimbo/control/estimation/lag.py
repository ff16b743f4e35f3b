"""Learn how slowly the devices follow, and where they are by now."""

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel

FORGETTING = 0.99
SLOWEST = 0.95  # making up for more lag than this would only drive set-points from limit to limit
# The share of the outputs' squared moves that the fit may leave unexplained. A delay that is off by
# one passes for another lag while the set-points are smooth, so it has to be small.
MISFIT = 0.05

ASKED, BOTH, LEFT, MOVED, ARRIVED = range(5)  # the regression's sums, and if the last report came


class LagEstimator:
    """Fits a in: output = a · previous output + (1 - a) · set-point, from outputs that are
    reported `delay` steps late. It stays 0 while they follow exactly.

    `lag` is a as far as that model explains the reports: all of it where the fit is exact, and none
    where the fit misses by `MISFIT`, as it does when the reports have another age.
    """

    def __init__(self, x0: Array, delay: int) -> None:
        self.lag = 0.0
        self.present = x0.copy()  # the outputs now, as far as can be told
        self._sent = np.tile(x0, (delay + 1, 1))  # the set-points since the report, oldest first
        self._capped = np.zeros_like(self._sent)  # 1 where one was at its upper limit
        self._reported = x0.copy()
        self._sums = np.zeros(5)

    @property
    def set_point(self) -> Array:
        """The one that the next report is about."""
        return self._sent[0]

    def report(self, output: Array, arrived: bool) -> None:
        self.lag = _report(
            self._sent, self._capped, self._reported, self._sums, output, arrived, self.present
        )

    def send(self, x: Array, upper: Array) -> None:
        """`upper` is a column. A unit at that limit may be following the sun, and says nothing."""
        _send(self._sent, self._capped, x, upper)


@kernel
def _report(
    sent: Array,
    capped: Array,
    reported: Array,
    sums: Array,
    output: Array,
    arrived: bool,
    present: Array,
) -> float:
    if arrived and sums[ARRIVED]:
        for index in range(ARRIVED):
            sums[index] *= FORGETTING
        for i in range(output.size):
            if not capped[0, i]:
                asked, left = reported[i] - sent[0, i], output[i] - sent[0, i]
                sums[ASKED] += asked * asked
                sums[BOTH] += asked * left
                sums[LEFT] += left * left
                sums[MOVED] += (left - asked) ** 2
    sums[ARRIVED] = arrived
    fitted = max(sums[BOTH] / sums[ASKED], 0.0) if sums[ASKED] > 0.0 else 0.0
    lag = min(fitted, SLOWEST)
    for i in range(output.size):
        reported[i] = output[i] if arrived else lag * reported[i] + (1.0 - lag) * sent[0, i]
        present[i] = reported[i]
        for j in range(1, len(sent)):
            present[i] = lag * present[i] + (1.0 - lag) * sent[j, i]
    unexplained, allowed = max(sums[LEFT] - fitted * sums[BOTH], 0.0), MISFIT * sums[MOVED]
    return lag * (1.0 - unexplained / allowed) if unexplained < allowed else 0.0


@kernel
def _send(sent: Array, capped: Array, x: Array, upper: Array) -> None:
    for i in range(x.size):
        for j in range(len(sent) - 1):
            sent[j, i], capped[j, i] = sent[j + 1, i], capped[j + 1, i]
        sent[-1, i], capped[-1, i] = x[i], x[i] >= upper[i, 0]
