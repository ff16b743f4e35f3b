"""Predict the available power one step ahead.

An error in this prediction appears in full as a tracking error at the points of common coupling.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.extrapolation import recurrence_ahead
from psimbo.control.estimation.repeats import MAX_BRIDGED_LOSSES
from psimbo.control.estimation.rls import RLS
from psimbo.solvers.adaptive.actuators import ActuatorModel
from psimbo.solvers.adaptive.availability import AvailabilityPredictor
from psimbo.solvers.interface.measurement import Measurement

# The order of the autoregressive model, in steps. It should cover the time that a cloud takes to
# pass from one unit to another.
ORDER = 9
FORGETTING_FACTOR = 0.997  # Recursive least squares then remembers about 330 steps.
WARM_UP_SAMPLES = 4 * ORDER  # Until the fit has this many samples, only the trends are used.
# The "excess" is the reported delivered power minus the reported available power. This is the
# largest mean excess that noise can explain, as a multiple of the RMS innovation. An innovation is
# the error made by extrapolating the available power along its trend for one step.
EXCESS_THRESHOLD = 0.7
EXCESS_GAIN = 0.01  # The weight of the newest step in the running mean of the excess.
# The autoregressive model may correct a unit's trend by at most this many RMS innovations for each
# step ahead.
MAX_CORRECTION = 2.0


class Nowcast:
    """Extrapolates each unit's available power along its trend, and corrects the total.

    The total over the units is easier to predict than the power of any one unit, so an
    autoregressive model is fitted to the total. The difference between that model's prediction and
    the sum of the units' extrapolations is divided among the units in proportion to their RMS
    innovations.
    """

    def __init__(self, availability: AvailabilityPredictor, actuators: ActuatorModel) -> None:
        self._availability, self._actuators, self._mean_excess = availability, actuators, 0.0
        self._fit, self._last_total = RLS(1, ORDER, FORGETTING_FACTOR), 0.0

    def predict(self, measurement: Measurement) -> Array:
        """Update the fit, and return each unit's available power at the next step."""
        availability, actuators, upper = self._availability, self._actuators, measurement.upper
        if not availability.innovation_variance.any():
            return upper
        deviations = np.sqrt(availability.innovation_variance)
        total = float(upper[availability.weather_dependent].sum())
        # If the units seem to deliver more than is available while the available power falls, then
        # their reports of the available power are newer than those of the applied power. The
        # prediction then looks 1 step ahead, instead of (the reports' delay + 1) steps.
        if availability.trend.sum() < 0.0:
            excess = float(np.maximum(measurement.applied - upper, 0.0) @ (deviations > 0.0))
            beyond_noise = excess - EXCESS_THRESHOLD * deviations.sum()
            self._mean_excess += EXCESS_GAIN * (beyond_noise - self._mean_excess)
        up_to_date = self._mean_excess > 0.0
        horizon, elapsed = (1, 1) if up_to_date else (actuators.age + 1, actuators.elapsed)
        self._update_fit(total, elapsed)
        rises = horizon * availability.trend
        if self._fit.samples < WARM_UP_SAMPLES:
            return np.asarray(upper + rises)
        fit, predicted_total = self._fit, np.empty(1)
        recurrence_ahead(fit.differences, fit.weights, horizon, np.empty(ORDER), predicted_total)
        correction = (predicted_total.item() - total - rises.sum()) / deviations.sum()
        bound = MAX_CORRECTION * horizon
        return np.asarray(upper + rises + min(max(correction, -bound), bound) * deviations)

    def _update_fit(self, total: float, elapsed: int) -> None:
        """Add the newest total available power to the fit, and interpolate across a short gap.

        `elapsed` is the number of steps since the previous total.
        """
        count = (
            elapsed if self._fit.samples and elapsed <= MAX_BRIDGED_LOSSES + 1 else min(elapsed, 1)
        )
        for steps_back in reversed(range(count)):
            self._fit.update(np.array([total - steps_back / count * (total - self._last_total)]))
        self._last_total = total
