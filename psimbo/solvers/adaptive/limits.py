"""The part of `adaptive` that holds the outputs within their limits."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.jit import kernel, summing_kernel
from psimbo.solvers.adaptive.learning import GUESS_ERRORS, OUTPUT_ERRORS, Learner
from psimbo.solvers.adaptive.response import Response
from psimbo.solvers.adaptive.samples import BLOCK
from psimbo.solvers.interface.measurement import Measurement

MARGIN = 0.5  # of an output's usual surprise, by which the plan keeps within its limits
# The most of an output's band that is kept free for the sun's going in. All units seldom lose all
# at once, and a plan with no band left would swing.
RESERVE = 0.6
GUESS = 3.0  # a guess that is too large makes the loop slow, and one too small makes it swing
WORTH = 0.2  # a limit binds only some of the time, so its price counts by this share

# Switching makes the readings jump. Loads do too, but again and again. So a jump is a surprise of
# JUMP times the largest recent one, and of NOTABLE of the effect of one unit.
JUMP, NOTABLE = 2.0, 0.05
WEAK = 0.3  # of the largest such effect is added to each, so that no weak meter's noise decides
FADING = 0.998  # of the largest surprise, at each reading


class Limits:
    """low ≤ S x + offset ≤ high, for the outputs that have a limit. With no S, it guesses."""

    def __init__(
        self, S: Array | None, low: Array, high: Array, ranges: Array, learn: bool, balanced: bool
    ) -> None:
        """An S that is `balanced`, on a feeder that is not, is trusted no more than a guess."""
        self._watched = watched = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        self._ends = np.array([low[watched], high[watched]])
        self.guessed = S is None or (balanced and learn)
        matrix = _guess(self._ends, ranges) if S is None else S[watched]
        errors = GUESS_ERRORS if self.guessed else OUTPUT_ERRORS
        learner = Learner(matrix, ranges, errors) if learn or self.guessed else None
        self.meters, self._largest = Response(matrix, ranges, learner), 0.0
        self._rebuild()

    def observe(self, measurement: Measurement, missed: int) -> bool:
        """Return whether the grid seems to have changed."""
        applied, outputs, meters = measurement.applied, measurement.outputs, self.meters
        news = meters.observe(applied, None if outputs is None else outputs[self._watched], missed)
        if not (news and meters.learner):
            return False
        if jumped := meters.count > 1 and self._jumps():
            meters.learner.restart()
        if meters.learn(applied, missed):
            self._rebuild()
        return jumped

    def allowed(
        self, lower: Array, upper: Array, applied: Array, at_risk: Array, gap: Array
    ) -> OutputLimits:
        """The plans that leave room for noise, for losing the power `at_risk`, and for units that
        give `gap` more than they are sent."""
        meters, self._aims = self.meters, np.empty_like(self._ends)
        _aim(meters.matrix, self._ends, meters.square, at_risk, gap, self._aims)
        outputs = {
            "measured": meters.expected(applied),
            "low": self._aims[0],
            "high": self._aims[1],
        }
        return self._set.changed(lower=lower, upper=upper, at=applied, **outputs)

    def room(self, x: Array, lift: Array) -> float:
        """The share of `lift`, up to all, that any of the units may add to an allowed plan `x`."""
        return _room(self.meters.matrix, self._aims, self.meters.expected(x), lift)

    def prices(self, x: Array, work: float) -> Array:
        """What a unit more at each output would cost. The one that is nearest to its limit is
        priced at the `work` of moving a unit through its range."""
        assert self.meters.learner
        scales, (low, high) = self.meters.learner.scales, self._ends
        outputs, prices = self.meters.expected(x), np.zeros(low.size)
        nearest = np.argmin(np.minimum(high - outputs, outputs - low) / scales)
        prices[nearest] = WORTH * work / scales[nearest]
        return prices

    def _rebuild(self) -> None:
        S, learner = self.meters.matrix, self.meters.learner
        self._set = OutputLimits(-np.inf, np.inf, S, np.zeros(len(S)), np.zeros(S.shape[1]))
        if learner:
            self._notable = learner.scales + WEAK * learner.scales.max()

    def _jumps(self) -> bool:
        size, usual = np.abs(self.meters.surprise / self._notable).max(), self._largest
        self._largest = max(FADING * usual, min(size, JUMP * (usual + 1.0)))  # a glitch fades soon
        return bool(self.meters.count > BLOCK and size > max(JUMP * usual, NOTABLE))


def _guess(ends: Array, ranges: Array) -> Array:
    """With no model: every unit raises every output, and all together by GUESS times its band."""
    widths = np.where(np.isfinite(ends).all(axis=0), ends[1] - ends[0], np.abs(ends).min(axis=0))
    effects = GUESS * np.where(widths > 0.0, widths, 1.0) / ranges.sum()
    return np.outer(effects, np.ones(ranges.size))


@summing_kernel
def _reach(row: Array, powers: Array) -> tuple[float, float]:
    """How far an output can fall and rise if any of the units add these powers."""
    fall = rise = 0.0
    for j in range(row.size):
        fall, rise = fall - min(row[j], 0.0) * powers[j], rise + max(row[j], 0.0) * powers[j]
    return fall, rise


@kernel
def _aim(S: Array, ends: Array, squares: Array, at_risk: Array, gap: Array, out: Array) -> None:
    for i in range(len(S)):
        low, high, shift = ends[0, i], ends[1, i], vectors.dot(S[i], gap)
        margin, reserve = MARGIN * math.sqrt(squares[i]), RESERVE * (high - low)
        rise, fall = _reach(S[i], at_risk)  # as these powers are lost
        low += margin + min(fall, reserve) - min(shift, 0.0)
        high -= margin + min(rise, reserve) + max(shift, 0.0)
        crossed = max(low - high, 0.0) / 2.0
        out[0, i], out[1, i] = low - crossed, high + crossed


@kernel
def _room(S: Array, aims: Array, outputs: Array, lift: Array) -> float:
    share = 1.0
    for i in range(len(S)):
        fall, rise = _reach(S[i], lift)
        for needed, room in ((fall, outputs[i] - aims[0, i]), (rise, aims[1, i] - outputs[i])):
            if needed * share > max(room, 0.0):
                share = max(room, 0.0) / needed
    return share
