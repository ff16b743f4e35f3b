"""How much sun there will be at the very next step, which the PCCs feel in full."""

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation.extrapolation import recurrence_ahead
from psimbo.control.estimation.repeats import BRIDGED
from psimbo.control.estimation.rls import RLS
from psimbo.solvers.adaptive.units import Units
from psimbo.solvers.adaptive.weather import Weather
from psimbo.solvers.interface.measurement import Measurement

ORDER, FORGETTING = 9, 0.997  # of the recurrence, which should span a cloud's way between units
SETTLING = 4 * ORDER  # samples, before which the trends alone count
# Of the sun's usual surprise: noise in the reports makes a unit exceed its sun by less, on average.
SOONER, MEMORY = 0.7, 0.01
DEVIATIONS = 2.0  # for each step ahead: the most by which the recurrence may differ from the trends


class Nowcast:
    """Each unit's sun follows its trend. Their sum is easier to predict than any one, so a
    recurrence is fitted to it. What that expects beyond the trends is shared by their unrest."""

    def __init__(self, weather: Weather, units: Units) -> None:
        self._weather, self._units, self._excess = weather, units, 0.0
        self._fit, self._total = RLS(1, ORDER, FORGETTING), 0.0

    def next(self, measurement: Measurement) -> Array:
        weather, units, upper = self._weather, self._units, measurement.upper
        if not weather.unrest.any():
            return upper
        deviations, total = np.sqrt(weather.unrest), float(upper[weather.follows].sum())
        # Units that seem to give more than they have, as the sun falls, have told of it sooner.
        if weather.trend.sum() < 0.0:
            excess = float(np.maximum(measurement.applied - upper, 0.0) @ (deviations > 0.0))
            self._excess += MEMORY * (excess - SOONER * deviations.sum() - self._excess)
        ahead, elapsed = (1, 1) if self._excess > 0.0 else (units.age + 1, units.elapsed)
        self._follow(total, elapsed)
        rises = ahead * weather.trend
        if self._fit.samples < SETTLING:
            return np.asarray(upper + rises)
        expected = np.empty(1)
        recurrence_ahead(self._fit.differences, self._fit.weights, ahead, np.empty(ORDER), expected)
        beyond = (expected.item() - total - rises.sum()) / deviations.sum()
        most = DEVIATIONS * ahead
        return np.asarray(upper + rises + min(max(beyond, -most), most) * deviations)

    def _follow(self, total: float, elapsed: int) -> None:
        """A few sums that were lost are taken to lie on a line."""
        count = elapsed if self._fit.samples and elapsed <= BRIDGED + 1 else min(elapsed, 1)
        for left in reversed(range(count)):
            self._fit.update(np.array([total - left / count * (total - self._total)]))
        self._total = total
