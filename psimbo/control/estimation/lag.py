"""Learn how slowly the devices follow, and where they are by now."""

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel

FORGETTING = 0.99
SLOWEST = 0.95  # making up for more lag than this would only drive set-points from limit to limit


class Devices:
    """Fits a in: output = a · previous output + (1 - a) · set-point, from outputs that are
    reported `delay` steps late. It stays 0 while they follow exactly."""

    def __init__(self, x0: Array, delay: int) -> None:
        self.lag = 0.0
        self.present = x0.copy()  # the outputs now, as far as can be told
        self._sent = np.tile(x0, (delay + 1, 1))  # the set-points since the report, oldest first
        self._capped = np.zeros_like(self._sent)  # 1 where one was at its upper limit
        self._reported = x0.copy()
        self._sums = np.zeros(3)  # of the regression, and whether the last report arrived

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
    if arrived and sums[2]:
        sums[0] *= FORGETTING
        sums[1] *= FORGETTING
        for i in range(output.size):
            if not capped[0, i]:
                asked = reported[i] - sent[0, i]
                sums[0] += asked * (output[i] - sent[0, i])
                sums[1] += asked * asked
    sums[2] = arrived
    lag = min(max(sums[0] / sums[1], 0.0), SLOWEST) if sums[1] > 0.0 else 0.0
    for i in range(output.size):
        reported[i] = output[i] if arrived else lag * reported[i] + (1.0 - lag) * sent[0, i]
        present[i] = reported[i]
        for j in range(1, len(sent)):
            present[i] = lag * present[i] + (1.0 - lag) * sent[j, i]
    return lag


@kernel
def _send(sent: Array, capped: Array, x: Array, upper: Array) -> None:
    for i in range(x.size):
        for j in range(len(sent) - 1):
            sent[j, i], capped[j, i] = sent[j + 1, i], capped[j + 1, i]
        sent[-1, i], capped[-1, i] = x[i], x[i] >= upper[i, 0]
