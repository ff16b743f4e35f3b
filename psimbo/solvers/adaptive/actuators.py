"""Estimate how the units respond to their caps: their lag, their bias and their reports' delay."""

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.estimation.repeats import MAX_BRIDGED_LOSSES
from psimbo.jit import kernel
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model

# The candidates for the time constant τ of a unit's first-order lag, in steps.
TIME_CONSTANTS = np.append(0.0, np.geomspace(0.1, 8.0, 40))
# The pole τ / (1 + τ) of each lag. It is the fraction of a change in the cap that is still to be
# made after one step.
POLES = TIME_CONSTANTS / (1.0 + TIME_CONSTANTS)
# A report may arrive this many steps earlier or later than the model's delay implies. A report's
# "age" is the number of steps by which it is late.
MAX_EARLY_STEPS, MAX_LATE_STEPS = 2, 3
AVERAGING_GAIN = 0.02  # The weight of the newest report in the mean errors and in the mean age.
# A candidate lag is accepted only if its error in predicting the applied power is below this
# fraction of the error with no lag. A candidate age is accepted only if its error is below this
# fraction of the error of the next best age.
ACCEPTANCE_RATIO = 0.3
LEAD_SHARE = 0.95  # Only this fraction of τ is compensated, since too much lead would overshoot.
# The gain of the low-pass filter on the bias (applied minus expected power). It is small, so that a
# briefly wrong lag or age hardly affects the bias.
BIAS_GAIN = 0.03


class ActuatorModel:
    """Estimates each unit's lag by simulating its effective cap under every candidate lag.

    The effective cap is the cap that was sent, filtered by the unit's first-order lag. A report's
    age (how many steps late it is) is uncertain, so each candidate is compared with the report at
    the age that fits best. Then neither jitter nor a wrong delay in the model misleads the
    estimate.

    Attributes:
        bias: for each unit, the running mean of (applied power - expected power).
        age: the age of the newest report, in steps.
        elapsed: the steps between the last two reports, or 0 if the newest is only a repeat.
    """

    def __init__(self, model: Model, first: Measurement, ranges: Array) -> None:
        youngest, oldest = max(model.delay - MAX_EARLY_STEPS, 0), model.delay + MAX_LATE_STEPS
        self._ages = np.arange(youngest, oldest + 1)
        # Two ring buffers hold the recent steps. `_caps` holds the effective caps, indexed by step,
        # candidate lag and unit. `_available` holds the available powers, indexed by step and unit.
        # `_newest` is the row of the present step.
        self._caps = np.tile(first.applied, (self._ages[-1] + 1, POLES.size, 1))
        self._available = np.tile(first.upper, (len(self._caps), 1))
        self._newest, self._ranges, self._last_message = 0, ranges, np.zeros(0)
        self._batteries = model.batteries
        self._lag_errors = np.zeros((POLES.size, model.size))
        self._best_lag = np.zeros(model.size, int)  # Each unit's index into TIME_CONSTANTS.
        self.bias, self.age, self.elapsed = np.zeros(model.size), model.delay, 1
        self._mean_age, self._repeats = float(model.delay), 0

    def observe(self, measurement: Measurement) -> None:
        """Update the estimates of the lags, the age and the bias.

        A message counts as lost if both the applied powers and the readings repeat the last ones.
        """
        applied, layout = measurement.applied, measurement._layout
        self._available[self._newest] = measurement.upper
        if self._batteries is not None:
            limits = measurement.lower, measurement.upper
            _clip_battery_caps(self._batteries, *limits, self._caps[self._newest])
        readings = measurement._values[layout.places["pcc"].start : layout.places["outputs"].stop]
        previous, self._last_message = self._last_message, np.concatenate([applied, readings])
        if previous.size == self._last_message.size and vectors.equal(previous, self._last_message):
            self._repeats += 1
            self.age, self.elapsed = self.age + (self._repeats <= MAX_BRIDGED_LOSSES), 0
            return
        caps, best_lag = self._caps, self._best_lag
        rows = (self._newest - self._ages) % len(caps)  # The buffers' row for each candidate age.
        _estimate_lags(caps, rows, applied, measurement.upper, self._lag_errors, best_lag)
        index = _match_age(caps, rows, applied, self._available, best_lag, self._ranges, self.bias)
        previous_age = self.age + 1  # The age that the previous report has reached by now.
        if index < 0:
            self.age, self.elapsed = round(self._mean_age), self._repeats + 1
        else:
            self.age = self._ages.item(index)
            self.elapsed = max(
                previous_age - self.age + max(self._repeats - MAX_BRIDGED_LOSSES, 0), 1
            )
            self._mean_age += AVERAGING_GAIN * (self.age - self._mean_age)
        self._repeats = 0

    def lead_compensate(self, caps: Array, lower: Array, highest: Array) -> Array:
        """Return the set-points that bring the lagging units to `caps` in about one step.

        The set-points are clipped to the range from `lower` to `highest`.
        """
        sent = np.empty(caps.size)
        _add_lead(caps, self._caps[self._newest], self._best_lag, lower, highest, sent)
        return sent

    def record_sent(self, caps: Array) -> None:
        """Advance the simulation of the effective caps by one step, in which `caps` were sent."""
        last, self._newest = self._caps[self._newest], (self._newest + 1) % len(self._caps)
        _simulate_lags(caps, last, self._caps[self._newest])


@kernel
def _simulate_lags(caps: Array, last: Array, out: Array) -> None:
    """Write the next effective caps under every candidate lag into `out`."""
    for lag in range(POLES.size):
        for i in range(caps.size):
            out[lag, i] = caps[i] + POLES[lag] * (last[lag, i] - caps[i])


@kernel
def _clip_battery_caps(batteries: Array, lower: Array, upper: Array, caps: Array) -> None:
    """Clip the batteries' effective caps to their limits, in place.

    A generator's cap can stay above its available power, but a battery's cap cannot.
    """
    for i in batteries:
        for lag in range(POLES.size):
            caps[lag, i] = min(max(caps[lag, i], lower[i]), upper[i])


@kernel
def _add_lead(
    caps: Array, effective: Array, best_lag: Array, lower: Array, highest: Array, out: Array
) -> None:
    for i in range(caps.size):
        lag = best_lag[i]
        sent = caps[i] + LEAD_SHARE * TIME_CONSTANTS[lag] * (caps[i] - effective[lag, i])
        out[i] = min(max(sent, lower[i]), highest[i])


@kernel
def _estimate_lags(
    caps: Array, rows: Array, applied: Array, upper: Array, errors: Array, best_lag: Array
) -> None:
    """Update the mean absolute `errors` of the candidate lags, and each unit's `best_lag`."""
    for i in range(applied.size):
        current = best_lag[i]
        if max(applied[i], caps[rows[0], current, i], caps[rows[-1], current, i]) >= upper[i]:
            continue  # The unit may be limited by its available power, which hides its lag.
        best = 0
        for lag in range(len(errors)):
            error = np.inf
            for row in rows:
                error = min(error, abs(applied[i] - caps[row, lag, i]))
            errors[lag, i] += AVERAGING_GAIN * (error - errors[lag, i])
            best = lag if errors[lag, i] < errors[best, i] else best
        best_lag[i] = best if errors[best, i] < ACCEPTANCE_RATIO * errors[0, i] else 0


@kernel
def _delivery_error(applied: float, cap: float, available: Array) -> float:
    """Return  applied power - min(cap, available power)  for one unit.

    The available power may be reported sooner than the applied power. So any value between the
    smallest and the largest of the recent reports in `available` is allowed, and the one that gives
    the smallest error is used.
    """
    least = most = available[0]
    for power in available:
        least, most = min(least, power), max(most, power)
    return applied - min(max(applied, least), most, cap)


@kernel
def _match_age(
    caps: Array,
    rows: Array,
    applied: Array,
    available: Array,
    best_lag: Array,
    ranges: Array,
    bias: Array,
) -> int:
    """Return the index of the age that fits the report best, or -1 if none clearly does.

    The error at the best age also updates `bias`, in place.
    """
    best, least, runner_up = 0, np.inf, np.inf
    for index in range(rows.size):
        total = 0.0
        for i in range(applied.size):
            error = _delivery_error(applied[i], caps[rows[index], best_lag[i], i], available[:, i])
            total += abs(error) / ranges[i]
        best = index if total < least else best
        least, runner_up = min(least, total), min(runner_up, max(least, total))
    for i in range(applied.size):
        error = _delivery_error(applied[i], caps[rows[best], best_lag[i], i], available[:, i])
        bias[i] += BIAS_GAIN * (min(max(error, -ranges[i]), ranges[i]) - bias[i])
    return best if least < ACCEPTANCE_RATIO * runner_up else -1
