"""Predict how the output limits will have moved by the time that a set-point takes effect."""

import math
from collections.abc import Callable

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.estimation.predictors import FAMILIES, PredictorBank
from psimbo.control.estimation.repeats import MAX_BRIDGED_LOSSES, LossDetector

# By default, the predicted shift of the outputs is multiplied by this factor. The factor exceeds 1
# because underestimating the shift violates a limit, whereas overestimating it only curtails a
# little more power.
DEFAULT_CAUTION = 1.2
# The fraction by which the upper limit is lowered for a unit that must not rise with the available
# power. A set-point at the available power is raised to the unit's rating before it is sent, so
# that the unit follows the sun upwards. A set-point below the available power is sent unchanged,
# and caps the unit. The gap only has to exceed LIMIT_TOLERANCE in solvers/wrappers/adapter.py,
# which makes that distinction.
CURTAILMENT_MARGIN = 1e-9


class LimitPredictor:
    """A predictor that tightens `OutputLimits` against the changes expected in the next step.

    The outputs are the limited quantities, such as voltages. They can change for two reasons while
    the set-points are held. First, the available solar power changes. That power is a unit's upper
    limit, and a unit that is not curtailed delivers all of it. Second, the loads change.

    The measured outputs are `delay` steps old, whereas the bounds on the set-points are current.
    `caution` multiplies the predicted shift of the outputs, and 0 turns the prediction off.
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
        """Return the subset of `limits` that should keep the outputs feasible at the next step.

        `choose` is a function that returns the set-points which the solver would pick within given
        limits. It is called with the predicted limits, to learn which units will not be curtailed.
        `gain_limit` bounds how much the prediction of the loads may amplify errors in its samples.
        `turn_steps` is the number of time steps from one call of this method to the next.

        If tightening would make a feasible set empty, `limits` is returned unchanged.
        """
        if not self._caution:
            return limits
        if limits.sensitivity.shape != self._shape:
            self._start(limits)
        elif self._uncontrollable.size and limits.lengths[self._uncontrollable].any():
            # An output has become controllable, as happens at dawn.
            self._start_load_prediction(limits)
        rise = self._predict_rise(limits.upper) / turn_steps
        drift = self._predict_drift(limits, gain_limit)
        upper = np.maximum(limits.upper + rise, limits.lower)
        planned = choose(limits.changed(upper=upper, offset=limits.offset + drift))

        follows = planned >= np.maximum(upper - 0.5 * np.abs(rise), limits.lower)
        shift = self._caution * (drift + limits.sensitivity @ np.where(follows, rise, 0.0))
        upper, curtailed = limits.upper.copy(), (rise > 0.0) & ~follows
        upper[curtailed] = np.maximum(
            upper[curtailed] - CURTAILMENT_MARGIN * np.abs(upper[curtailed]),
            limits.lower[curtailed],
        )
        low = np.minimum(limits.low - np.minimum(shift, 0.0), limits.high)
        high = np.maximum(limits.high - np.maximum(shift, 0.0), low)
        tighter = limits.changed(upper=upper, low=low, high=high)
        return limits if tighter.empty and not limits.empty else tighter

    def _start(self, limits: OutputLimits) -> None:
        """Create new predictors of the available power and of the loads, sized for `limits`."""
        self._shape = outputs, size = limits.sensitivity.shape
        self._availability = PredictorBank(size, FAMILIES, restarts=True)
        self._lengths = np.zeros(outputs)
        self._start_load_prediction(limits)

    def _start_load_prediction(self, limits: OutputLimits) -> None:
        """Restart the load predictor, for the outputs that the set-points have ever affected."""
        self._lengths = lengths = np.maximum(self._lengths, limits.lengths)
        self._uncontrollable = np.flatnonzero(lengths == 0.0)
        self._loads = PredictorBank(lengths.size, FAMILIES, restarts=True, horizon=self._delay + 1)
        self._repeats = LossDetector(lengths.size)
        # Weight each output by 1 / ‖its row of the sensitivity‖. A weighted change is then the size
        # of the set-point move that would cancel it.
        self._weights = np.where(lengths > 0.0, 1.0, 0.0) / np.maximum(
            lengths, 1e-3 * np.median(lengths) + 1e-300
        )

    def _predict_rise(self, upper: Array) -> Array:
        """Return the predicted rise of the upper limits by the next call.

        The solver's moves do not affect the available power, so the predictor needs no gain limit.
        """
        finite = np.isfinite(upper)
        sample = np.where(finite, upper, 0.0)
        self._availability.update(sample, math.inf)
        return np.where(finite, self._availability.prediction - sample, 0.0)

    def _predict_drift(self, limits: OutputLimits, gain_limit: float) -> Array:
        """Return the predicted change of the outputs that is due to the loads.

        If the sensitivity is wrong, part of the effect of a set-point change is mistaken for a
        change of the loads. That closes a feedback loop through the predictor, so the predictor's
        gain is limited.
        """
        sample = self._weights * limits.offset
        if 0 < self._repeats.count(sample) <= MAX_BRIDGED_LOSSES:
            self._loads.skip(gain_limit)
        else:
            self._loads.update(sample, gain_limit)
        return np.asarray((self._loads.prediction - sample) / np.maximum(self._weights, 1e-300))
