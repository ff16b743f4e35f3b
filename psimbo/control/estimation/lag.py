"""Estimate the first-order lag with which devices follow their set-points."""

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel

FORGETTING = 0.99  # the forgetting factor, for a memory of about 100 reports of the devices' power
# The upper limit on the estimated pole of the lag. Compensating for a slower lag would only drive
# the set-points from limit to limit.
MAX_LAG = 0.95
# The largest accepted misfit, which is Σ residual² / Σ (change of a device's output)². This limit
# has to be small, because a wrong model can fit quite well: if the set-points change smoothly, an
# error of one step in the assumed delay looks like a different lag.
MAX_MISFIT = 0.05

# The regression relates a device's error (output - set-point) after a step to its error before the
# step. These constants index an array that holds Σ before², Σ before · after, Σ after², Σ (change
# of the output)², and a flag for whether the last report arrived.
BEFORE_SQUARED, CROSS, AFTER_SQUARED, MOVE_SQUARED, ARRIVED = range(5)


class LagEstimator:
    """A least-squares estimator of the devices' common lag, and of their present outputs.

    A device's output is the power that it delivers. The model is
    output = a · previous output + (1 - a) · set-point, and the outputs are reported `delay` steps
    late. The pole a is 0 for devices that follow their set-points exactly.

    The attribute `lag` is the fitted pole a, multiplied by max(1 - misfit / MAX_MISFIT, 0). So
    `lag` equals a if the fit is exact. It is 0 if the fit is poor, as happens when the true age of
    the reports differs from `delay`.
    """

    def __init__(self, x0: Array, delay: int) -> None:
        self.lag = 0.0
        self.present = x0.copy()  # the estimate of the devices' outputs at the present step
        self._sent = np.tile(x0, (delay + 1, 1))  # the set-points since the report, oldest first
        self._at_upper = np.zeros_like(self._sent)  # 1 where a set-point was at its upper limit
        self._reported = x0.copy()
        self._sums = np.zeros(5)

    @property
    def set_point(self) -> Array:
        """The set-point that was in force when the next report to arrive was measured."""
        return self._sent[0]

    def report(self, output: Array, arrived: bool) -> None:
        """Update `lag` and `present` from `output`, or from the model if the report was lost."""
        self.lag = _process_report(
            self._sent, self._at_upper, self._reported, self._sums, output, arrived, self.present
        )

    def send(self, x: Array, upper: Array) -> None:
        """Record the set-point `x` that is sent to the devices, and its (n, 1) upper limits.

        A device at its upper limit may be following the available solar power rather than its
        set-point, so the fit leaves that device out.
        """
        _push_set_point(self._sent, self._at_upper, x, upper)


@kernel
def _process_report(
    sent: Array,
    at_upper: Array,
    reported: Array,
    sums: Array,
    output: Array,
    arrived: bool,
    present: Array,
) -> float:
    """Update the regression, write the present outputs into `present`, and return the lag."""
    if arrived and sums[ARRIVED]:
        for index in range(ARRIVED):
            sums[index] *= FORGETTING
        for i in range(output.size):
            if not at_upper[0, i]:
                before, after = reported[i] - sent[0, i], output[i] - sent[0, i]
                sums[BEFORE_SQUARED] += before * before
                sums[CROSS] += before * after
                sums[AFTER_SQUARED] += after * after
                sums[MOVE_SQUARED] += (after - before) ** 2
    sums[ARRIVED] = arrived
    fitted = max(sums[CROSS] / sums[BEFORE_SQUARED], 0.0) if sums[BEFORE_SQUARED] > 0.0 else 0.0
    lag = min(fitted, MAX_LAG)
    for i in range(output.size):
        reported[i] = output[i] if arrived else lag * reported[i] + (1.0 - lag) * sent[0, i]
        present[i] = reported[i]
        for j in range(1, len(sent)):
            present[i] = lag * present[i] + (1.0 - lag) * sent[j, i]
    unexplained = max(sums[AFTER_SQUARED] - fitted * sums[CROSS], 0.0)
    allowed = MAX_MISFIT * sums[MOVE_SQUARED]
    return lag * (1.0 - unexplained / allowed) if unexplained < allowed else 0.0


@kernel
def _push_set_point(sent: Array, at_upper: Array, x: Array, upper: Array) -> None:
    """Append `x` to the queue of sent set-points, and drop the oldest entry."""
    for i in range(x.size):
        for j in range(len(sent) - 1):
            sent[j, i], at_upper[j, i] = sent[j + 1, i], at_upper[j + 1, i]
        sent[-1, i], at_upper[-1, i] = x[i], x[i] >= upper[i, 0]
