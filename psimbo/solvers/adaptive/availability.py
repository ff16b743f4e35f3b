"""Predict how much power will be available by the time that a set-point takes effect."""

import math
from typing import NamedTuple

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.estimation.repeats import MAX_BRIDGED_LOSSES
from psimbo.jit import kernel
from psimbo.solvers.interface.model import Model

RESPONSE_SECONDS = 2.0  # The time allowed for the devices to respond, as their lag is unknown.
TREND_GAIN = 0.6  # The weight of the newest change in the trend.
# The weight of the newest innovation (the newest change minus the trend) in the innovations' mean
# square.
VARIANCE_GAIN = 0.1
# The half-width of the prediction interval, in RMS innovations, is
# BASE_WIDTH + WIDTH_PER_STEP · (steps ahead).
BASE_WIDTH, WIDTH_PER_STEP = 2.4, 0.8
# This fraction of a unit's range is added to the upper bound on its available power, to allow for
# small fluctuations that have not been observed yet.
HEADROOM = 0.003


class Outlook(NamedTuple):
    """A prediction of each unit's available power, with a lower and an upper bound."""

    least: Array
    expected: Array
    most: Array
    uncurtailed: Array  # The cap that means "not curtailed", which is normally the unit's rating.


class AvailabilityPredictor:
    """Extrapolates each unit's available power along its exponentially smoothed trend.

    Let t be the trend per step. The innovation is (newest change - t), and σ is the innovations'
    RMS. With `upper` as the reported available power, the power h steps from now is

        expected at   upper + h·t
        at least      upper + h·min(t, 0) - c·σ,   where c = WIDTH_PER_STEP·h + BASE_WIDTH
        at most       upper + h·max(t, 0) + c·σ + HEADROOM·range

    A battery's limit depends on its charge and not on the weather, so it is not extrapolated.

    Attributes:
        weather_dependent: for each unit, whether its upper limit may vary with the weather.
    """

    def __init__(self, model: Model, upper: Array, ranges: Array) -> None:
        self._foresight = model.foresight
        self._horizon = model.delay + 1.0 + RESPONSE_SECONDS / model.seconds  # In steps.
        self._missed = 0  # The number of reports that were lost since the last one arrived.
        self.weather_dependent = np.isfinite(upper)
        self.weather_dependent[[] if model.batteries is None else model.batteries] = False
        self._constants = np.array([model.ratings, HEADROOM * ranges * self.weather_dependent])
        self._state = np.array([upper, *np.zeros((2, upper.size))])  # The last report, t and σ².

    # These are properties rather than stored array views, because in a copy of the predictor a
    # stored view would no longer refer to `_state`.
    @property
    def trend(self) -> Array:
        """The trend t of each unit's available power, as its change in one step."""
        return self._state[1]

    @property
    def innovation_variance(self) -> Array:
        """Each unit's σ², the mean square of (change in available power - trend)."""
        return self._state[2]

    def predict(self, upper: Array, silent: bool) -> Outlook:
        """Update the trend from the reported available power `upper`, and return the prediction.

        `silent` means that no meter has a new reading. In that case, a report that repeats the last
        one is treated as lost.
        """
        if self._foresight:
            return Outlook(upper, upper, upper, upper)
        if silent and vectors.equal(upper, self._state[0]):
            self._missed = min(self._missed + 1, MAX_BRIDGED_LOSSES)
        else:
            _update_trend(upper, self.weather_dependent, self._missed + 1, self._state)
            self._missed = 0
        horizon, rows = self._horizon + self._missed, np.empty((4, upper.size))
        width = WIDTH_PER_STEP * horizon + BASE_WIDTH
        _extrapolate(horizon, width, self._state, self._constants, rows)
        return Outlook(rows[0], rows[1], rows[2], rows[3])


@kernel
def _update_trend(upper: Array, weather_dependent: Array, steps: int, state: Array) -> None:
    """Update `state` in place from a report that is `steps` steps newer than the last one."""
    last, trend, variance = state[0], state[1], state[2]
    for i in range(upper.size):
        change = (upper[i] - last[i]) / steps
        innovation = change - trend[i] if weather_dependent[i] and math.isfinite(change) else 0.0
        trend[i] += TREND_GAIN * innovation
        variance[i] += VARIANCE_GAIN * (innovation * innovation - variance[i])
        last[i] = upper[i]


@kernel
def _extrapolate(horizon: float, width: float, state: Array, constants: Array, out: Array) -> None:
    """Write the four fields of an `Outlook` into the rows of `out`."""
    upper, trend, variance = state[0], state[1], state[2]
    ratings, headroom = constants[0], constants[1]
    for i in range(upper.size):
        expected, spread = upper[i] + horizon * trend[i], width * math.sqrt(variance[i])
        uncurtailed = max(ratings[i], upper[i])
        out[0, i] = min(upper[i], expected) - spread
        out[1, i] = expected
        out[2, i] = min(max(upper[i], expected) + spread + headroom[i], uncurtailed)
        out[3, i] = uncurtailed
