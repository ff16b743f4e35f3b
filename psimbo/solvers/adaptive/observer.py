"""A disturbance observer for one group of meters.

The group measures either the power at the points of common coupling (PCCs), or outputs such as
voltages. An "innovation" is the difference between a meter's reading and the predicted reading.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel
from psimbo.solvers.adaptive.learning import SensitivityLearner

# The observer's gain. If a meter is sampled one step before or after the units' reports (a "skew"),
# the observer mistakes the units' moves for disturbances. The resulting feedback loop is stable if
# the gain is below 2/3.
OBSERVER_GAIN = 0.5
VARIANCE_GAIN = 0.05  # The weight of the newest innovation in the innovations' mean square.
# The next two constants are fractions of a meter's "authority", which is the largest change in its
# reading that all units together can cause.
INNOVATION_CLIP = 0.05  # An innovation is clipped to this size before it enters the mean square.
OUTLIER_GATE = 0.2  # A larger innovation is accepted only once the next reading confirms it.

# The rows of the observer's state, which has a column for each meter.
OFFSET = 0  # The filtered residual.
RESIDUAL = 1  # The last accepted reading, minus the part that the units' powers explain.
INNOVATION = 2  # The residual, minus the offset before its update.
VARIANCE = 3  # The mean square of the recent innovations.
LAST_READING = 4  # The last accepted reading.
# This is 1 if the previous reading had an innovation above OUTLIER_GATE · authority, and 0
# otherwise.
GATED = 5
AUTHORITY = 6


class DisturbanceObserver:
    """Estimates the offset in the model  reading = matrix @ applied + offset.

    The offset is the effect of the loads, and of all else that the units' powers do not explain:

        innovation = reading - matrix @ applied - offset
        offset⁺ = offset + OBSERVER_GAIN · innovation

    A reading that repeats the last one exactly is treated as a lost message, whatever the units did
    in the meantime.

    Attributes:
        matrix: the sensitivities, with a row for each meter and a column for each unit.
        learner: the estimator that updates the matrix, or None if the matrix is fixed.
        updates: the number of steps at which a new reading was accepted.
        silent_steps: the number of steps since a new reading was last accepted.
    """

    def __init__(
        self,
        matrix: Array,
        ranges: Array,
        learner: SensitivityLearner | None,
        correct_skew: bool = False,
    ) -> None:
        """If `correct_skew` is true, correct each reading for the learner's estimated skew."""
        self._correct_skew, self._last_applied = correct_skew, np.zeros(ranges.size)
        self.matrix, self.learner = np.array(matrix, order="C"), learner
        self._state = state = np.zeros((7, len(matrix)))
        state[LAST_READING], state[AUTHORITY] = np.nan, np.abs(matrix) @ ranges
        self.updates = 0
        self.silent_steps = 0
        self._explained = np.zeros(len(matrix))

    # These are properties rather than stored array views, because in a copy of the observer a
    # stored view would no longer refer to `_state`.
    @property
    def offset(self) -> Array:
        """The filtered part of each reading that the units' powers do not explain."""
        return self._state[OFFSET]

    @property
    def innovation(self) -> Array:
        """The difference between each meter's newest reading and its predicted reading."""
        return self._state[INNOVATION]

    @property
    def innovation_variance(self) -> Array:
        """The mean square of each meter's recent innovations."""
        return self._state[VARIANCE]

    def predict(self, x: Array) -> Array:
        """Return the readings that are expected if the units deliver the powers `x`."""
        return np.asarray(self.offset + self.matrix @ x)

    def observe(self, applied: Array, reading: Array | None, missed: int) -> bool:
        """Process a sample that came after `missed` lost ones. Return whether a reading was new."""
        self._explained, state = self.matrix @ applied, self._state
        latest = state[LAST_READING] if reading is None else reading
        if self._correct_skew and self.learner and self.updates:
            self._explained += self._skew_error(applied, latest, self.learner.skew) / (missed + 1)
        fresh = _update_state(latest, self._explained, self.updates, state)
        self.silent_steps = 0 if fresh else self.silent_steps + 1
        if fresh:
            self.updates, self._last_applied = self.updates + 1, applied.copy()
        return fresh

    def _skew_error(self, applied: Array, reading: Array, skew: Array) -> Array:
        """Estimate the error in a reading that was not sampled together with the units' report.

        A reading that is older than the report lacks the effect of the units' last move. A reading
        that is newer already includes the effect of their next move. That effect is assumed to
        equal the last change in the reading.
        """
        older, newer = (min(max(share, 0.0), 1.0) for share in skew.tolist())
        # The bound keeps an outlier from being mistaken for a move.
        bound = INNOVATION_CLIP * self._state[AUTHORITY]
        change = np.minimum(np.maximum(reading - self._state[LAST_READING], -bound), bound)
        return np.asarray(older * (self.matrix @ (self._last_applied - applied)) + newer * change)

    def learn(self, applied: Array, missed: int) -> bool:
        """Pass the last accepted readings to the learner. Return whether the matrix has changed."""
        accepted = self._state[RESIDUAL] + self._explained
        if not (self.learner and self.learner.add(applied, accepted, missed)):
            return False
        previous, self.matrix = self.matrix, self.learner.matrix
        # Shift the offset so that the new matrix predicts the same readings at the applied powers.
        self._state[[OFFSET, RESIDUAL]] += (previous - self.matrix) @ applied
        return True


@kernel
def _update_state(reading: Array, explained: Array, updates: int, state: Array) -> bool:
    """Run one step of the observer on `state`. Return whether any new reading was accepted."""
    any_accepted = False
    for i in range(reading.size):
        meter, residual = state[:, i], reading[i] - explained[i]
        new = reading[i] != meter[LAST_READING]
        outlier = updates > 0 and abs(residual - meter[OFFSET]) > OUTLIER_GATE * meter[AUTHORITY]
        accepted = new and (meter[GATED] > 0.0 or not outlier)
        meter[GATED] = new and outlier
        if accepted:
            meter[RESIDUAL], meter[LAST_READING], any_accepted = residual, reading[i], True
        meter[INNOVATION] = innovation = meter[RESIDUAL] - meter[OFFSET]
        # Skip the filter for the first reading, and for a jump too large for the units to cause.
        if updates == 0 or abs(innovation) > meter[AUTHORITY]:
            meter[OFFSET] = meter[RESIDUAL]
        else:
            meter[OFFSET] += OBSERVER_GAIN * innovation
        if accepted and updates > 0:
            size = min(abs(innovation), INNOVATION_CLIP * meter[AUTHORITY])
            meter[VARIANCE] += max(VARIANCE_GAIN, 1.0 / updates) * (size * size - meter[VARIANCE])
    return any_accepted
