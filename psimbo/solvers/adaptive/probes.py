"""Moves that teach the controller its sensitivities, for as long as they pay."""

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.adaptive.samples import BLOCK
from psimbo.solvers.interface.measurement import Measurement

HOLD = 4  # steps between changes of direction, so that a reading a step off is mostly still right
# Shares of a unit's range. What a probe teaches grows with its square and what it costs with its
# size, so large ones are cheapest. They stay small where they could do harm.
SMALL, LARGE = 0.04, 0.8
GROWTH = 5.0  # steps in which they grow by the factor e, while the doubt remains
PAYBACK = 4000.0  # steps
DEVIATIONS = 2.0  # a unit is probed off its limit if this many doubts could free it


class Probes:
    """Doubt about a sensitivity leaves the unit's set-point off by about

        bias = (doubt about the force on it - force holding it at a limit / DEVIATIONS) / stiffness

    A unit moves up and down at random until all its probes add up to PAYBACK steps of the bias
    that is left. Further ones would cost more than they save.
    """

    def __init__(self, ranges: Array) -> None:
        self._ranges = ranges
        self._spent, self._random = np.zeros(ranges.size), np.random.default_rng(0)

    def restart(self) -> None:
        self._spent = 0.0 * self._spent

    def move(self, doubt: Array, held: Array, stiffness: Array, leeway: float) -> Array:
        """For the next HOLD steps. They grow up to `leeway`, a share of the ranges."""
        largest = min(max(SMALL, leeway), LARGE) * self._ranges
        sizes = np.minimum(SMALL * self._ranges + self._spent / GROWTH, largest)
        bias = (doubt - held / DEVIATIONS) / stiffness
        sizes = sizes * (self._spent + BLOCK * sizes < PAYBACK * bias)
        self._spent = self._spent + HOLD * sizes
        return np.copysign(sizes, self._random.random(sizes.size) - 0.5)


def without_loss(probe: Array, plan: Array, measurement: Measurement) -> Array:
    """A generator goes no further down than it can go up, so that no energy is lost."""
    upper = measurement.upper
    most = np.where(measurement.preferred >= upper, np.maximum(upper - plan, 0.0), np.inf)
    return np.copysign(np.minimum(np.abs(probe), most), probe)
