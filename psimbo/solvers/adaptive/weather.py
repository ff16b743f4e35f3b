"""How much power will be available by the time that a set-point takes effect."""

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.repeats import BRIDGED
from psimbo.solvers.model import Model

RESPONSE_SECONDS = 2.0  # allowed for the devices, whose lag is not known
TREND_GAIN = 0.6  # the weight of the newest change in the trend
MEMORY = 0.1  # the weight of its square in the mean square
CAUTION = 2.0  # times the root mean square change, for each step ahead
HEADROOM = 0.003  # of a unit's range, for a ripple that has not been seen yet


class Weather:
    """With t the trend of a unit's availability and σ its usual change, h steps from now it is

    expected at   upper + h·t
    at least      upper + h·(min(t, 0) - CAUTION·σ)
    at most       upper + h·(max(t, 0) + CAUTION·σ) + HEADROOM·range
    """

    def __init__(self, model: Model, upper: Array, ranges: Array) -> None:
        self._foreseen, self._headroom = model.foresight, HEADROOM * ranges
        self._ahead = model.delay + 1.0 + RESPONSE_SECONDS / model.seconds
        self._last, self._missed = upper.copy(), 0
        self._trend, self._square = np.zeros(upper.size), np.zeros(upper.size)

    def outlook(self, upper: Array, silent: bool) -> tuple[Array, Array, Array]:
        """The least, the expected and the most. While the meters are `silent`, a report that
        repeats the last one is taken to be lost."""
        if self._foreseen:
            return upper, upper, upper
        if silent and (upper == self._last).all():
            self._missed = min(self._missed + 1, BRIDGED)
        else:
            change = (upper - self._last) / (self._missed + 1)
            change[~np.isfinite(change)] = 0.0  # of a unit with no limit
            self._trend += TREND_GAIN * (change - self._trend)
            self._square += MEMORY * (change**2 - self._square)
            self._last, self._missed = upper.copy(), 0
        ahead = self._ahead + self._missed
        expected, spread = upper + ahead * self._trend, CAUTION * ahead * np.sqrt(self._square)
        most = np.maximum(upper, expected) + spread + self._headroom
        return np.minimum(upper, expected) - spread, expected, most
