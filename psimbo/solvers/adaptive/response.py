"""What a group of meters will read: the PCCs', or the outputs'."""

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.solvers.adaptive.learning import Learner

# A meter that is a step out of line feeds the units' own moves back into the offset. That loop is
# stable for a gain below 2/3.
GAIN = 0.5
MEMORY = 0.05  # the weight of the newest surprise in their mean square
LARGEST = 0.05  # of the units' reach: no single surprise counts for more in that mean
WILD = 0.2  # of it: a larger surprise is believed only when the next reading bears it out

# The rows of the table, which has a column for each meter.
OFFSET, UNEXPLAINED, SURPRISE, SQUARE, LAST, DOUBTED, REACH = range(7)


class Response:
    """reading = matrix @ applied + offset. The offset is what the set-points do not explain:

        offset⁺ = offset + GAIN · (reading - matrix @ applied - offset)

    A meter that repeats its reading exactly has sent no news, whatever the units did meanwhile.
    """

    def __init__(
        self, matrix: Array, ranges: Array, learner: Learner | None, aligns: bool = False
    ) -> None:
        """One that `aligns` allows for the skew that its learner has found."""
        self._aligns, self._applied = aligns, np.zeros(ranges.size)
        self.matrix, self.learner = np.array(matrix, order="C"), learner
        self._table = table = np.zeros((7, len(matrix)))
        table[LAST], table[REACH] = np.nan, np.abs(matrix) @ ranges
        self.count = 0  # of the steps with news
        self.silence = 0  # the steps since the last of those
        self._explained = np.zeros(len(matrix))

    # These are properties because a stored view of the table would part from it in a copy.
    @property
    def offset(self) -> Array:
        """The part of each reading that the set-points do not explain, filtered."""
        return self._table[OFFSET]

    @property
    def surprise(self) -> Array:
        """How far each meter's newest reading lay from the expected one."""
        return self._table[SURPRISE]

    @property
    def square(self) -> Array:
        """The mean square of each meter's recent surprises."""
        return self._table[SQUARE]

    def expected(self, x: Array) -> Array:
        """The readings if the units gave `x`."""
        return np.asarray(self.offset + self.matrix @ x)

    def observe(self, applied: Array, reading: Array | None, missed: int) -> bool:
        """After `missed` reports that never came. Return whether any meter had news."""
        self._explained, table = self.matrix @ applied, self._table
        read = table[LAST] if reading is None else reading
        if self._aligns and self.learner and self.count:
            self._explained += self._skewed(applied, read, self.learner.shares) / (missed + 1)
        news = _filter(read, self._explained, self.count, table)
        self.silence = 0 if news else self.silence + 1
        if news:
            self.count, self._applied = self.count + 1, applied.copy()
        return news

    def _skewed(self, applied: Array, reading: Array, shares: Array) -> Array:
        """What the reading differs by, since it was not taken with the units' report: an older one
        lacks their last move, and a newer one has moved on."""
        older, newer = (min(max(share, 0.0), 1.0) for share in shares.tolist())
        most = LARGEST * self._table[REACH]  # or a wild reading would pass for a move
        moved = np.minimum(np.maximum(reading - self._table[LAST], -most), most)
        return np.asarray(older * (self.matrix @ (self._applied - applied)) + newer * moved)

    def learn(self, applied: Array, missed: int) -> bool:
        """From the news that was last observed. Return whether the matrix has changed."""
        believed = self._table[UNEXPLAINED] + self._explained
        if not (self.learner and self.learner.add(applied, believed, missed)):
            return False
        before, self.matrix = self.matrix, self.learner.matrix
        # So the expected reading stays as it was.
        self._table[[OFFSET, UNEXPLAINED]] += (before - self.matrix) @ applied
        return True


@kernel
def _filter(reading: Array, explained: Array, count: int, table: Array) -> bool:
    any_news = False
    for i in range(reading.size):
        meter, unexplained = table[:, i], reading[i] - explained[i]
        new = reading[i] != meter[LAST]
        wild = count > 0 and abs(unexplained - meter[OFFSET]) > WILD * meter[REACH]
        news = new and (meter[DOUBTED] > 0.0 or not wild)
        meter[DOUBTED] = new and wild
        if news:
            meter[UNEXPLAINED], meter[LAST], any_news = unexplained, reading[i], True
        meter[SURPRISE] = surprise = meter[UNEXPLAINED] - meter[OFFSET]
        # The first reading needs no filter, nor does a jump that the units cannot have caused.
        if count == 0 or abs(surprise) > meter[REACH]:
            meter[OFFSET] = meter[UNEXPLAINED]
        else:
            meter[OFFSET] += GAIN * surprise
        if news and count > 0:
            size = min(abs(surprise), LARGEST * meter[REACH])
            meter[SQUARE] += max(MEMORY, 1.0 / count) * (size * size - meter[SQUARE])
    return any_news
