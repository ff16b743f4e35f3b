"""Predict how output limits will have moved by the time that a set-point applies."""

import math
from collections.abc import Callable

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.estimation.predictors import FAMILIES, PredictorBank
from psimbo.control.estimation.repeats import BRIDGED, LossDetector

CAUTION = 1.2  # the default: a prediction that falls short costs more than one that overshoots
HELD = 1e-9  # a unit that is this share below its limit is curtailed, and follows the sun no more


class LimitPredictor:
    """Two things move the set. The upper limits follow the sun, and take with them every unit that
    is not curtailed. And the loads move the outputs that any set-point would give.

    The measurement is `delay` steps old; the box is that of now.
    """

    def __init__(self, delay: int, caution: float) -> None:
        self._delay, self._caution = delay, caution
        self._shape: tuple[int, ...] = ()

    def tightened(
        self,
        limits: OutputLimits,
        choose: Callable[[OutputLimits], Array],
        gain_limit: float,
        turn_steps: int = 1,
    ) -> OutputLimits:
        """The part of `limits` whose set-points will keep the outputs within theirs one step on.

        `choose` says what the solver would do in a set. It is asked about the predicted one, to
        learn which units are to follow the sun.
        """
        if not self._caution:
            return limits
        if limits.sensitivity.shape != self._shape:
            self._start(limits)
        elif self._unmoved.size and limits.lengths[self._unmoved].any():  # as at dawn
            self._start_loads(limits)
        rise = self._rise(limits.upper) / turn_steps
        drift = self._drift(limits, gain_limit)
        upper = np.maximum(limits.upper + rise, limits.lower)
        planned = choose(limits.changed(upper=upper, offset=limits.offset + drift))

        follows = planned >= np.maximum(upper - 0.5 * np.abs(rise), limits.lower)
        shift = self._caution * (drift + limits.sensitivity @ np.where(follows, rise, 0.0))
        upper, held = limits.upper.copy(), (rise > 0.0) & ~follows
        upper[held] = np.maximum(upper[held] - HELD * np.abs(upper[held]), limits.lower[held])
        low = np.minimum(limits.low - np.minimum(shift, 0.0), limits.high)
        high = np.maximum(limits.high - np.maximum(shift, 0.0), low)
        tighter = limits.changed(upper=upper, low=low, high=high)
        return limits if tighter.empty and not limits.empty else tighter

    def _start(self, limits: OutputLimits) -> None:
        self._shape = outputs, size = limits.sensitivity.shape
        self._sun = PredictorBank(size, FAMILIES, restarts=True)
        self._lengths = np.zeros(outputs)
        self._start_loads(limits)

    def _start_loads(self, limits: OutputLimits) -> None:
        """Follow each output that the set-points have been able to move at some step."""
        self._lengths = lengths = np.maximum(self._lengths, limits.lengths)
        self._unmoved = np.flatnonzero(lengths == 0.0)
        self._loads = PredictorBank(lengths.size, FAMILIES, restarts=True, horizon=self._delay + 1)
        self._repeats = LossDetector(lengths.size)
        # Outputs count by the move of the set-points that would make up for them.
        self._weights = np.where(lengths > 0.0, 1.0, 0.0) / np.maximum(
            lengths, 1e-3 * np.median(lengths) + 1e-300
        )

    def _rise(self, upper: Array) -> Array:
        """Nothing that the solver does moves the sun, so any predictor is safe here."""
        finite = np.isfinite(upper)
        sample = np.where(finite, upper, 0.0)
        self._sun.update(sample, math.inf)
        return np.where(finite, self._sun.prediction - sample, 0.0)

    def _drift(self, limits: OutputLimits, gain_limit: float) -> Array:
        """A wrong sensitivity shows in the offset as the solver moves, so the gain is limited."""
        sample = self._weights * limits.offset
        if 0 < self._repeats.count(sample) <= BRIDGED:
            self._loads.skip(gain_limit)
        else:
            self._loads.update(sample, gain_limit)
        return np.asarray((self._loads.prediction - sample) / np.maximum(self._weights, 1e-300))
