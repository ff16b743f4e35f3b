"""The constraints that hold outputs, such as voltages and loadings, within their limits.

A "plan" is a vector x of powers that the planner chooses. An "innovation" is the difference between
a meter's reading and the predicted reading.
"""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.jit import kernel, summing_kernel
from psimbo.solvers.adaptive.learning import GUESS_ERRORS, OUTPUT_ERRORS, SensitivityLearner
from psimbo.solvers.adaptive.observer import DisturbanceObserver
from psimbo.solvers.adaptive.samples import BLOCK_SIZE
from psimbo.solvers.interface.measurement import Measurement

NOISE_MARGIN = 0.5  # Each limit is tightened by this multiple of its meter's RMS innovation.
# The limits are also tightened in case the available power falls, but by at most this fraction of
# an output's band, high - low. The units seldom all lose their power at once, and the plan would
# oscillate if no band were left.
MAX_RESERVE = 0.6
# With no model, all units together are guessed to move an output by this multiple of its band. A
# guess that is too large makes the loop slow, and one that is too small makes it oscillate.
GUESSED_EFFECT = 3.0
# The factor on a limit's price (its Lagrange multiplier), since the limit is active only part of
# the time.
ACTIVE_SHARE = 0.2

# Switching in the grid makes the readings jump. Loads cause jumps too, but their jumps recur. So an
# innovation counts as a switching event only if it exceeds both JUMP_RATIO times the recent peak of
# the innovations, and MIN_JUMP times the effect that one unit has over its whole range.
JUMP_RATIO, MIN_JUMP = 2.0, 0.05
# In that test, this fraction of the units' largest effect on any meter is added to their effect on
# each meter, so that noise cannot trigger the test at a meter that the units barely affect.
EFFECT_FLOOR = 0.3
PEAK_DECAY = 0.998  # The factor by which the recent peak of the innovations decays at each reading.


class OutputConstraints:
    """Maintains the constraints  low ≤ S x + offset ≤ high  for the outputs that have a limit.

    Attributes:
        observer: the estimator of the offset. It also holds the present sensitivity matrix S.
        guessed: whether the initial S is no more than a guess. That is so if no S was given, or if
            learning starts from a `balanced` S, which is the same for all phases of a bus.
    """

    def __init__(
        self, S: Array | None, low: Array, high: Array, ranges: Array, learn: bool, balanced: bool
    ) -> None:
        self._limited = limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        self._limits = np.array([low[limited], high[limited]])
        self.guessed = S is None or (balanced and learn)
        matrix = _guess_sensitivity(self._limits, ranges) if S is None else S[limited]
        errors = GUESS_ERRORS if self.guessed else OUTPUT_ERRORS
        learner = SensitivityLearner(matrix, ranges, errors) if learn or self.guessed else None
        self.observer, self._peak_innovation = DisturbanceObserver(matrix, ranges, learner), 0.0
        self._rebuild()

    def observe(self, measurement: Measurement, missed: int) -> bool:
        """Process a measurement, and return whether it shows a switching event in the grid.

        `missed` is the number of measurements that were lost just before this one.
        """
        applied, outputs, observer = measurement.applied, measurement.outputs, self.observer
        reading = None if outputs is None else outputs[self._limited]
        fresh = observer.observe(applied, reading, missed)
        if not (fresh and observer.learner):
            return False
        if switched := observer.updates > 1 and self._detect_switching():
            observer.learner.restart()
        if observer.learn(applied, missed):
            self._rebuild()
        return switched

    def feasible_set(
        self, lower: Array, upper: Array, applied: Array, at_risk: Array, bias: Array
    ) -> OutputLimits:
        """Return the set of plans between `lower` and `upper` that meet the tightened limits.

        The tightening allows for meter noise, for each unit losing the power `at_risk`, and for
        each unit exceeding its set-point by `bias`.
        """
        observer, self._tightened = self.observer, np.empty_like(self._limits)
        variances = observer.innovation_variance
        _tighten(observer.matrix, self._limits, variances, at_risk, bias, self._tightened)
        outputs = {
            "measured": observer.predict(applied),
            "low": self._tightened[0],
            "high": self._tightened[1],
        }
        return self._set.changed(lower=lower, upper=upper, at=applied, **outputs)

    def feasible_share(self, x: Array, increase: Array) -> float:
        """Return the largest fraction of `increase`, up to 1, that can be added to the plan `x`.

        The tightened limits from the last call of `feasible_set` must still hold, whichever subset
        of the units delivers its increase.
        """
        observer = self.observer
        return _feasible_share(observer.matrix, self._tightened, observer.predict(x), increase)

    def prices(self, x: Array, full_range_cost: float) -> Array:
        """Estimate each output's price (the Lagrange multiplier of its limit) at the plan `x`.

        Only the output that is nearest to a limit gets a nonzero price. That price is computed from
        `full_range_cost`, which is the cost of moving a typical unit through its whole range.
        """
        assert self.observer.learner
        scales, (low, high) = self.observer.learner.scales, self._limits
        outputs, prices = self.observer.predict(x), np.zeros(low.size)
        nearest = np.argmin(np.minimum(high - outputs, outputs - low) / scales)
        prices[nearest] = ACTIVE_SHARE * full_range_cost / scales[nearest]
        return prices

    def _rebuild(self) -> None:
        """Recompute everything that depends on S."""
        S, learner = self.observer.matrix, self.observer.learner
        self._set = OutputLimits(-np.inf, np.inf, S, np.zeros(len(S)), np.zeros(S.shape[1]))
        if learner:
            self._jump_scales = learner.scales + EFFECT_FLOOR * learner.scales.max()

    def _detect_switching(self) -> bool:
        """Return whether the newest innovation looks like a switching event.

        The recent peak of the innovations is updated too.
        """
        size = np.abs(self.observer.innovation / self._jump_scales).max()
        peak = self._peak_innovation
        # The peak's growth is limited, so that one bad reading does not mask events for long.
        self._peak_innovation = max(PEAK_DECAY * peak, min(size, JUMP_RATIO * (peak + 1.0)))
        return bool(self.observer.updates > BLOCK_SIZE and size > max(JUMP_RATIO * peak, MIN_JUMP))


def _guess_sensitivity(limits: Array, ranges: Array) -> Array:
    """Return an S in which an output has the same positive sensitivity to every unit.

    All units together raise an output by GUESSED_EFFECT times its band. For an output with only
    one limit, the magnitude of that limit stands in for the band.
    """
    two_sided = np.isfinite(limits).all(axis=0)
    bands = np.where(two_sided, limits[1] - limits[0], np.abs(limits).min(axis=0))
    effects = GUESSED_EFFECT * np.where(bands > 0.0, bands, 1.0) / ranges.sum()
    return np.outer(effects, np.ones(ranges.size))


@summing_kernel
def _worst_case_change(row: Array, powers: Array) -> tuple[float, float]:
    """Return how far an output can fall and rise if any subset of the units adds these powers."""
    fall = rise = 0.0
    for j in range(row.size):
        fall, rise = fall - min(row[j], 0.0) * powers[j], rise + max(row[j], 0.0) * powers[j]
    return fall, rise


@kernel
def _tighten(
    S: Array, limits: Array, variances: Array, at_risk: Array, bias: Array, out: Array
) -> None:
    """Write the tightened limits into `out`. Limits that would cross are set to their midpoint."""
    for i in range(len(S)):
        low, high, shift = limits[0, i], limits[1, i], vectors.dot(S[i], bias)
        margin, reserve = NOISE_MARGIN * math.sqrt(variances[i]), MAX_RESERVE * (high - low)
        rise, fall = _worst_case_change(S[i], at_risk)  # Swapped, as this power is removed.
        low += margin + min(fall, reserve) - min(shift, 0.0)
        high -= margin + min(rise, reserve) + max(shift, 0.0)
        overlap = max(low - high, 0.0) / 2.0
        out[0, i], out[1, i] = low - overlap, high + overlap


@kernel
def _feasible_share(S: Array, limits: Array, outputs: Array, increase: Array) -> float:
    share = 1.0
    for i in range(len(S)):
        fall, rise = _worst_case_change(S[i], increase)
        for needed, room in ((fall, outputs[i] - limits[0, i]), (rise, limits[1, i] - outputs[i])):
            if needed * share > max(room, 0.0):
                share = max(room, 0.0) / needed
    return share
