"""How much power will be available by the time that a set-point takes effect."""

import math
from typing import NamedTuple

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.estimation.repeats import BRIDGED
from psimbo.jit import kernel
from psimbo.solvers.interface.model import Model

RESPONSE_SECONDS = 2.0  # allowed for the devices, whose lag is not known
TREND_GAIN = 0.6  # the weight of the newest change in the trend
MEMORY = 0.1  # the weight of the newest surprise in their mean square
# The outlook is this many times the root of that wide: for each step ahead, and at the least.
CAUTION, LEAST_CAUTION = 0.8, 2.4
HEADROOM = 0.003  # of a unit's range, for a ripple that has not been seen yet


class Outlook(NamedTuple):
    least: Array
    expected: Array
    most: Array
    highest: Array  # the cap that means "not curtailed"


class Weather:
    """With t the trend of a unit's availability, and σ by how much a change usually differs from
    that, h steps from now it is

    expected at   upper + h·t
    at least      upper + h·min(t, 0) - c·σ,   where c = CAUTION·h + LEAST_CAUTION
    at most       upper + h·max(t, 0) + c·σ + HEADROOM·range

    A battery's limit follows its charge and no weather, so it is taken as it is.
    """

    def __init__(self, model: Model, upper: Array, ranges: Array) -> None:
        self._foreseen = model.foresight
        self._ahead = model.delay + 1.0 + RESPONSE_SECONDS / model.seconds
        self._missed = 0  # reports, since the last that came
        self.follows = np.isfinite(upper)  # which units may follow the weather
        self.follows[[] if model.batteries is None else model.batteries] = False
        self._fixed = np.array([model.ratings, HEADROOM * ranges * self.follows])
        self._state = np.array([upper, *np.zeros((2, upper.size))])  # the last report, t and σ²

    # These are properties because a stored view of the state would part from it in a copy.
    @property
    def trend(self) -> Array:
        """The trend t of each unit's availability, as its change in one step."""
        return self._state[1]

    @property
    def unrest(self) -> Array:
        """The mean square σ² by which a change of each unit's availability misses its trend."""
        return self._state[2]

    def outlook(self, upper: Array, silent: bool) -> Outlook:
        """While the meters are `silent`, a report that repeats the last one is taken to be lost."""
        if self._foreseen:
            return Outlook(upper, upper, upper, upper)
        if silent and vectors.equal(upper, self._state[0]):
            self._missed = min(self._missed + 1, BRIDGED)
        else:
            _follow(upper, self.follows, self._missed + 1, self._state)
            self._missed = 0
        ahead, found = self._ahead + self._missed, np.empty((4, upper.size))
        _look_ahead(ahead, CAUTION * ahead + LEAST_CAUTION, self._state, self._fixed, found)
        return Outlook(found[0], found[1], found[2], found[3])


@kernel
def _follow(upper: Array, follows: Array, steps: int, state: Array) -> None:
    last, trend, square = state[0], state[1], state[2]
    for i in range(upper.size):
        change = (upper[i] - last[i]) / steps
        surprise = change - trend[i] if follows[i] and math.isfinite(change) else 0.0
        trend[i] += TREND_GAIN * surprise
        square[i] += MEMORY * (surprise * surprise - square[i])
        last[i] = upper[i]


@kernel
def _look_ahead(ahead: float, deviations: float, state: Array, fixed: Array, out: Array) -> None:
    upper, trend, square, ratings, headroom = state[0], state[1], state[2], fixed[0], fixed[1]
    for i in range(upper.size):
        expected, spread = upper[i] + ahead * trend[i], deviations * math.sqrt(square[i])
        highest = max(ratings[i], upper[i])
        out[0, i], out[1, i] = min(upper[i], expected) - spread, expected
        out[2, i], out[3, i] = min(max(upper[i], expected) + spread + headroom[i], highest), highest
