"""How the units answer their caps: how slowly, how late they report it, and whether at all."""

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.estimation.repeats import BRIDGED
from psimbo.jit import kernel
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model

# The time constants that are tried, in steps. A unit with τ keeps τ / (1 + τ) of its last cap.
TIMES = np.append(0.0, np.geomspace(0.1, 8.0, 40))
LAGS = TIMES / (1.0 + TIMES)
EARLIER, LATER = 2, 3  # steps by which a report's age may differ from the told delay
MEMORY = 0.02  # the weight of the newest report in the misses and in the age
CLEAR = 0.3  # of what no lag, or the next best age, would miss: the most that a belief may leave
MADE_UP = 0.95  # of the time constant, since making up for more than there is would overshoot
GAP_GAIN = 0.03  # so slow that a wrong lag or age hardly shows


class Units:
    """It follows what each unit's cap would be under each of the LAGS. A report is held against
    whichever age suits that lag best, so neither jitter nor a delay told wrong misleads it.

    Attributes:
        gap: the running mean of what the units applied, less what they should have.
        age: of the newest report, in steps.
        elapsed: the steps from the report before to that one, and 0 if it only repeats it.
    """

    def __init__(self, model: Model, first: Measurement, ranges: Array) -> None:
        self._ages = np.arange(max(model.delay - EARLIER, 0), model.delay + LATER + 1)
        self._caps = np.tile(first.applied, (self._ages[-1] + 1, LAGS.size, 1))  # a ring
        self._newest, self._ranges, self._message = 0, ranges, np.zeros(0)
        self._suns = np.tile(first.upper, (len(self._caps), 1))  # a ring of what was available
        self._batteries = model.batteries
        self._misses, self._best = np.zeros((LAGS.size, model.size)), np.zeros(model.size, int)
        self.gap, self.age, self.elapsed = np.zeros(model.size), model.delay, 1
        self._usual, self._repeats = float(model.delay), 0  # the mean age of a new report

    def observe(self, measurement: Measurement) -> None:
        """A lost message repeats the last one, in the units' reports and the readings alike."""
        applied, layout = measurement.applied, measurement._layout
        self._suns[self._newest] = measurement.upper
        if self._batteries is not None:
            limits = measurement.lower, measurement.upper
            _confine(self._batteries, *limits, self._caps[self._newest])
        readings = measurement._values[layout.places["pcc"].start : layout.places["outputs"].stop]
        last, self._message = self._message, np.concatenate([applied, readings])
        if last.size == self._message.size and vectors.equal(last, self._message):
            self._repeats += 1
            self.age, self.elapsed = self.age + (self._repeats <= BRIDGED), 0
            return
        rows = (self._newest - self._ages) % len(self._caps)
        own = self._caps, rows, applied
        _score(*own, measurement.upper, self._misses, self._best)
        index, older = _compare(*own, self._suns, self._best, self._ranges, self.gap), self.age + 1
        if index < 0:
            self.age, self.elapsed = round(self._usual), self._repeats + 1
        else:
            self.age = self._ages.item(index)
            self.elapsed = max(older - self.age + max(self._repeats - BRIDGED, 0), 1)
            self._usual += MEMORY * (self.age - self._usual)
        self._repeats = 0

    def hastened(self, caps: Array, lower: Array, highest: Array) -> Array:
        """What brings the units to these caps in one step, as far as their limits allow."""
        sent = np.empty(caps.size)
        _hasten(caps, self._caps[self._newest], self._best, lower, highest, sent)
        return sent

    def send(self, caps: Array) -> None:
        last, self._newest = self._caps[self._newest], (self._newest + 1) % len(self._caps)
        _follow(caps, last, self._caps[self._newest])


@kernel
def _follow(caps: Array, last: Array, out: Array) -> None:
    for lag in range(LAGS.size):
        for i in range(caps.size):
            out[lag, i] = caps[i] + LAGS[lag] * (last[lag, i] - caps[i])


@kernel
def _confine(batteries: Array, lower: Array, upper: Array, caps: Array) -> None:
    """A battery's cap does not stay beyond its limits, as a generator's stays above the sun."""
    for i in batteries:
        for lag in range(LAGS.size):
            caps[lag, i] = min(max(caps[lag, i], lower[i]), upper[i])


@kernel
def _hasten(caps: Array, now: Array, best: Array, lower: Array, highest: Array, out: Array) -> None:
    for i in range(caps.size):
        sent = caps[i] + MADE_UP * TIMES[best[i]] * (caps[i] - now[best[i], i])
        out[i] = min(max(sent, lower[i]), highest[i])


@kernel
def _score(
    caps: Array, rows: Array, applied: Array, upper: Array, misses: Array, best: Array
) -> None:
    for i in range(applied.size):
        if max(applied[i], caps[rows[0], best[i], i], caps[rows[-1], best[i], i]) >= upper[i]:
            continue  # it may be following the sun, and then says nothing of its cap
        least = 0
        for lag in range(len(misses)):
            miss = np.inf
            for row in rows:
                miss = min(miss, abs(applied[i] - caps[row, lag, i]))
            misses[lag, i] += MEMORY * (miss - misses[lag, i])
            least = lag if misses[lag, i] < misses[least, i] else least
        best[i] = least if misses[least, i] < CLEAR * misses[0, i] else 0


@kernel
def _short(applied: float, cap: float, suns: Array) -> float:
    """What a unit gave beyond its cap or the sun. The sun may be reported sooner than what the unit
    gave, so any of the recent `suns` explains that."""
    least = most = suns[0]
    for sun in suns:
        least, most = min(least, sun), max(most, sun)
    return applied - min(max(applied, least), most, cap)


@kernel
def _compare(
    caps: Array, rows: Array, applied: Array, suns: Array, best: Array, ranges: Array, gap: Array
) -> int:
    """Update `gap`. Return which age suits the report best, or -1 if none clearly does."""
    chosen, least, second = 0, np.inf, np.inf
    for index in range(rows.size):
        miss = 0.0
        for i in range(applied.size):
            miss += abs(_short(applied[i], caps[rows[index], best[i], i], suns[:, i])) / ranges[i]
        chosen = index if miss < least else chosen
        least, second = min(least, miss), min(second, max(least, miss))
    for i in range(applied.size):
        short = _short(applied[i], caps[rows[chosen], best[i], i], suns[:, i])
        gap[i] += GAP_GAIN * (min(max(short, -ranges[i]), ranges[i]) - gap[i])
    return chosen if least < CLEAR * second else -1
