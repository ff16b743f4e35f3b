"""Moves that teach the controller its sensitivities, for as long as they pay."""

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.adaptive.learning import BLOCK, Learner

HOLD = 3  # steps between changes of direction, which devices that lag can still follow
FIRST = 0.04  # of a unit's range: the first probes, which is all that precise meters need
GROWTH = 25.0  # steps in which they grow by the factor e, while the doubt remains
PAYBACK = 3000.0  # steps
DEVIATIONS = 2.0  # a unit is probed off its limit if this many doubts could free it


class Probes:
    """Doubt about a sensitivity leaves the unit's set-point off by about

        bias = (doubt about the force on it - force holding it at a limit / DEVIATIONS) / stiffness

    A unit moves up and down at random, by at most `share` of its range, until all its probes add up
    to PAYBACK steps of the bias that is left. Further ones would cost more than they save.
    """

    def __init__(self, learner: Learner, ranges: Array, share: float) -> None:
        self._learner, self._first, self._largest = learner, FIRST * ranges, share * ranges
        self._spent, self._restarts = np.zeros(ranges.size), 0
        self._random = np.random.default_rng(0)

    def move(self, prices: Array, held: Array, stiffness: Array) -> Array:
        """For the next HOLD steps. `prices` are what a unit more would cost at each meter, and
        `held` the forces that keep units at their limits."""
        if self._restarts != self._learner.restarts:
            self._spent, self._restarts = 0.0 * self._spent, self._learner.restarts
        bias = (self._learner.doubt(prices) - held / DEVIATIONS) / stiffness
        sizes = np.minimum(self._first + self._spent / GROWTH, self._largest)
        sizes = sizes * (self._spent + BLOCK * sizes < PAYBACK * bias)
        self._spent = self._spent + HOLD * sizes
        self._learner.probed |= bool(sizes.any())
        return np.asarray(sizes * np.sign(self._random.random(sizes.size) - 0.5))
