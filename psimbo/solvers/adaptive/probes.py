"""Add random test signals ("probes") to the set-points, so that the sensitivities can be learnt.

Probing continues only while the benefit of better sensitivities exceeds the cost of the probes.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.solvers.adaptive.samples import BLOCK_SIZE
from psimbo.solvers.interface.measurement import Measurement

# The number of steps for which each probe is held. A meter that is sampled one step early or late
# then still sees the right probe most of the time.
HOLD_STEPS = 4
# The smallest and the largest amplitude, as fractions of a unit's range. The information from a
# probe grows with the square of the amplitude, but its cost grows only linearly. So large probes
# give the most information for their cost. Even so, probes stay small wherever they could do harm.
SMALL_PROBE, LARGE_PROBE = 0.04, 0.8
# While probing continues, the amplitude grows by a factor of about e in this many steps.
GROWTH_STEPS = 5.0
PAYBACK_STEPS = 4000.0  # The probes must repay their cost within this many steps.
# A unit at a limit is probed only if an error in the cost's gradient could move the unit off that
# limit. The error is assumed to be this many standard deviations.
RELEASE_DEVIATIONS = 2.0


class ProbeGenerator:
    """Draws a random binary probe for each unit whose sensitivities are still worth learning.

    An uncertain sensitivity makes the cost's gradient uncertain, which leaves a unit's set-point
    in error by about

        error = (gradient_std - holding_force / RELEASE_DEVIATIONS) / stiffness

    The holding force is the part of the gradient that presses the unit against a limit, and the
    stiffness is the cost's curvature. A unit is probed until  Σ amplitude ≈ PAYBACK_STEPS · error,
    where the sum is over all steps so far. Further probes would cost more than they save.
    """

    def __init__(self, ranges: Array) -> None:
        self._ranges = ranges
        self._spent, self._random = np.zeros(ranges.size), np.random.default_rng(0)

    def restart(self) -> None:
        """Forget the cost of past probes, so that probing resumes after a change in the grid."""
        self._spent = 0.0 * self._spent

    def draw(
        self, gradient_std: Array, holding_force: Array, stiffness: Array, leeway: float
    ) -> Array:
        """Return the probe for the next HOLD_STEPS steps.

        The amplitudes may grow up to `leeway`, which is a fraction of the units' ranges.
        """
        largest = min(max(SMALL_PROBE, leeway), LARGE_PROBE) * self._ranges
        amplitudes = np.minimum(SMALL_PROBE * self._ranges + self._spent / GROWTH_STEPS, largest)
        error = (gradient_std - holding_force / RELEASE_DEVIATIONS) / stiffness
        amplitudes = amplitudes * (self._spent + BLOCK_SIZE * amplitudes < PAYBACK_STEPS * error)
        self._spent = self._spent + HOLD_STEPS * amplitudes
        return np.copysign(amplitudes, self._random.random(amplitudes.size) - 0.5)


def energy_neutral(probe: Array, plan: Array, measurement: Measurement) -> Array:
    """Limit each generator's probe to its curtailed power, so that no energy is lost on average.

    The generator then moves no further down than it is able to move up.
    """
    upper = measurement.upper
    largest = np.where(measurement.preferred >= upper, np.maximum(upper - plan, 0.0), np.inf)
    return np.copysign(np.minimum(np.abs(probe), largest), probe)
