"""What a group of meters will read: the PCCs', or the outputs'."""

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.adaptive.learning import BLOCK, Learner

# A meter that is a step out of line feeds the units' own moves back into the offset. That loop is
# stable for a gain below 2/3.
GAIN = 0.5
MEMORY = 0.05  # the weight of the newest surprise in their mean square
LARGEST = 0.05  # of the units' reach: no single surprise counts for more in that mean
WILD = 0.2  # of it: a larger surprise is believed only when the next reading bears it out
# Switching makes the readings jump. Loads do too, but again and again. So a jump is a surprise of
# JUMP times the largest recent one, and of NOTABLE of the effect of one unit.
JUMP, NOTABLE = 2.0, 0.05
WEAK = 0.3  # of the largest such effect is added to each, so that no weak meter's noise decides
FADING = 0.998  # of the largest surprise, at each reading


class Response:
    """reading = matrix @ applied + offset. The offset is what the set-points do not explain:

        offset⁺ = offset + GAIN · (reading - matrix @ applied - offset)

    A meter that repeats its reading exactly has sent no news, whatever the units did meanwhile.
    """

    def __init__(
        self, matrix: Array, ranges: Array, learner: Learner | None, switches: bool
    ) -> None:
        """With `switches`, a jump of the readings makes the learner doubt what it knows."""
        self.matrix, self.learner, self._switches = matrix, learner, switches
        self._largest, self._wild = 0.0, np.zeros(len(matrix), bool)
        self.offset = self._unexplained = np.zeros(len(matrix))
        self.silence = 0  # the steps since any of the meters had news
        self._square, self._count = np.zeros(len(matrix)), 0
        self._last, self._reach = np.full(len(matrix), np.nan), np.abs(matrix) @ ranges

    @property
    def spread(self) -> Array:
        """By how much a reading usually differs from what was expected."""
        return np.sqrt(self._square)

    def observe(self, applied: Array, reading: Array | None) -> bool:
        """Return whether the matrix has changed."""
        explained = self.matrix @ applied
        news = self._news(reading, explained)
        missed, self.silence = self.silence, 0 if news.any() else self.silence + 1
        surprise = self._unexplained - self.offset
        # The first reading needs no filter, nor does a jump that the units cannot have caused.
        taken = (np.abs(surprise) > self._reach) | (not self._count)
        self.offset = np.where(taken, self._unexplained, self.offset + GAIN * surprise)
        if self.silence:
            return False
        if self._count:
            square = np.minimum(np.abs(surprise), LARGEST * self._reach) ** 2
            self._square += news * max(MEMORY, 1.0 / self._count) * (square - self._square)
            if self.learner and self._switches and self._jumps(surprise, self.learner.scales):
                self.learner.restart()
        self._count += 1

        if not (self.learner and self.learner.add(applied, self._unexplained + explained, missed)):
            return False
        self.matrix = self.learner.matrix
        shift = explained - self.matrix @ applied  # so the expected reading stays as it was
        self.offset, self._unexplained = self.offset + shift, self._unexplained + shift
        return True

    def _news(self, reading: Array | None, explained: Array) -> Array:
        """Take the readings that are new and believable, and return which those are."""
        if reading is None:
            return np.zeros(self.offset.size, bool)
        unexplained = reading - explained
        wild = (np.abs(unexplained - self.offset) > WILD * self._reach) & bool(self._count)
        new = reading != self._last
        news = new & (self._wild | ~wild)
        self._unexplained = np.where(news, unexplained, self._unexplained)
        self._last = np.where(news, reading, self._last)
        self._wild = new & wild
        return np.asarray(news)

    def _jumps(self, surprise: Array, scales: Array) -> bool:
        size, usual = np.abs(surprise / (scales + WEAK * scales.max())).max(), self._largest
        self._largest = max(FADING * usual, min(size, JUMP * (usual + 1.0)))  # a glitch fades soon
        return bool(self._count > BLOCK and size > max(JUMP * usual, NOTABLE))
