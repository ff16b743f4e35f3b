"""A bank of one-step predictors for a vector signal, scored on their recent errors."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control.rls import RLS, polynomial
from psimbo.jit import kernel

FAMILIES = ("polynomial", "smoothing", "rls")  # holding the last value is always in the bank

POLYNOMIALS = 6  # orders 1 (hold) to 6; beyond that, rounding outweighs the gain
# Discounted least-squares fits of a level, a line and a parabola, as (degree, discount).
SMOOTHERS = (
    *((0, discount) for discount in (0.5, 0.8, 0.95, 0.99)),
    *((1, discount) for discount in (0.4, 0.6, 0.75, 0.85, 0.92, 0.97)),
    *((2, discount) for discount in (0.4, 0.6, 0.75, 0.85, 0.92, 0.96)),
)
RECURRENCES = ((4, 0.98), (10, 0.99))  # RLS as (order, forgetting): one tone, or up to four

MEMORY = 0.02  # weight of the newest error in a score
JUMP = 12.0  # an error this many times the usual one is a jump
PENALTY = 0.02  # per place in the bank's order of simplicity, so that ties go to the simplest


class Bank:
    """Feed it with `update`; `prediction` is that of the best predictor so far."""

    def __init__(self, size: int, families: tuple[str, ...], restarts: bool) -> None:
        self._restarts = restarts
        self._polynomials = POLYNOMIALS if "polynomial" in families else 1
        self._smoothers = np.array(SMOOTHERS if "smoothing" in families else [], dtype=float)
        self._smoothers = self._smoothers.reshape(-1, 2)
        self._fits = [RLS(size, *spec) for spec in RECURRENCES if "rls" in families]
        self._first_fit = self._polynomials + len(self._smoothers)
        count = self._first_fit + len(self._fits)

        self._differences = np.zeros((self._polynomials, size))
        self._trends = np.zeros((len(self._smoothers), 3, size))
        self._predictions = np.zeros((count, size))
        self._errors = np.zeros(count)
        self._scores = np.zeros(count)
        self._scored = np.zeros(count, dtype=np.int64)  # errors seen since the restart
        # Per predictor: the samples it needs, how much it amplifies their errors, its handicap.
        needs = [*range(1, self._polynomials + 1), *(self._smoothers[:, 0] + 1)]
        self._needs = np.array(needs + [3 * fit.order for fit in self._fits], dtype=np.int64)
        self._gains = np.ones(count)
        self._gains[: self._polynomials] = 2.0 ** np.arange(1, self._polynomials + 1) - 1.0
        degree, discount = self._smoothers.T
        self._gains[self._polynomials : self._first_fit] = 1.0 + 2.0 * degree**2 * (1.0 - discount)
        self._handicaps = 1.0 + PENALTY * np.minimum(self._needs, 6)
        self._handicaps[0] = 1.0

        self.samples = 0  # since the restart
        self.best = 0
        self.level = 0.0  # the usual error of the best predictor
        self.drift = 0.0  # the usual error of holding
        self.noise = 0.0  # errors below this are rounding

    @property
    def prediction(self) -> Array:
        """The next value, according to the best predictor."""
        return np.asarray(self._predictions[self.best])

    @property
    def hold_error(self) -> float:
        """How far the newest sample lay from the one before."""
        return float(self._errors[0])

    def unpredictable(self) -> float:
        """The usual error of the best predictor, were its gain not limited."""
        best = _choose(self._scores, self._scored, self._handicaps, self._gains, math.inf)
        return float(self._scores[best])

    def recurrences(self) -> list[Array]:
        """The filters that RLS found to remove the signal."""
        return [fit.model() for fit in self._fits if fit.samples > 3 * fit.order]

    def restart(self) -> None:
        """Forget the past and climb again from the lowest order."""
        self.samples = self.best = 0
        self._scored[:] = 0
        for fit in self._fits:
            fit.restart()

    def update(self, sample: Array, gain_limit: float) -> bool:
        """Take a sample, and choose among the predictors within `gain_limit`. True on a jump."""
        self.noise = _measure(self._predictions, sample, self._errors)
        jumped = (
            self._restarts
            and self._scored[self.best] >= 3
            and self._errors[self.best] > JUMP * self.level + self.noise
        )
        if jumped:
            self.restart()
        _score(self._errors, self._scores, self._scored, self._needs, self.samples, self.best)
        self.samples += 1
        _extrapolate(self._differences, sample, self.samples, self._predictions)
        _smooth(
            self._trends,
            self._smoothers,
            sample,
            self.samples,
            self._predictions,
            self._polynomials,
        )
        for index, fit in enumerate(self._fits, self._first_fit):
            fit.update(sample)
            self._gains[index] = _recur(fit.differences, fit.weights, self._predictions, index)
        self.best = _choose(self._scores, self._scored, self._handicaps, self._gains, gain_limit)
        if self._scored[0]:
            self.level, self.drift = float(self._scores[self.best]), float(self._scores[0])
        return bool(jumped)


def differencing(order: int) -> Array:
    """The filter ∇^order."""
    return polynomial(np.ones(order))


@kernel
def _measure(predictions: Array, sample: Array, errors: Array) -> float:
    for p in range(errors.size):
        total = 0.0
        for i in range(sample.size):
            total += (predictions[p, i] - sample[i]) ** 2
        errors[p] = math.sqrt(total)
    total = 0.0
    for value in sample:
        total += value * value
    return 1e-13 * math.sqrt(total)


@kernel
def _score(
    errors: Array, scores: Array, scored: Array, needs: Array, samples: int, best: int
) -> None:
    # When the signal has become far calmer than the scores remember, they are out of date.
    calmer = False
    for p in range(errors.size):
        calmer = calmer or (scored[p] > 0 and errors[p] < 1e-3 * scores[best])
    for p in range(errors.size):
        if samples >= needs[p]:
            scored[p] += 1
            weight = max(1.0 / scored[p], 0.3 if calmer else MEMORY)
            scores[p] = (1.0 - weight) * scores[p] + weight * errors[p]
            if scores[p] < 1e-140:
                scores[p] = 0.0


@kernel
def _choose(scores: Array, scored: Array, handicaps: Array, gains: Array, limit: float) -> int:
    best, least = 0, math.inf
    for p in range(scores.size):
        if scored[p] > 0 and (p == 0 or gains[p] <= limit):
            # A score from few errors may be luck, and luck is dear with a high gain.
            value = scores[p] * handicaps[p] * (1.0 + (gains[p] - 1.0) / scored[p] ** 2)
            if value < least:
                best, least = p, value
    return best


@kernel
def _extrapolate(differences: Array, sample: Array, samples: int, predictions: Array) -> None:
    for i in range(sample.size):
        value, total = sample[i], 0.0
        for j in range(differences.shape[0]):
            previous = differences[j, i]
            differences[j, i] = value
            total += value
            predictions[j, i] = total
            value = value - previous if j + 1 < samples else 0.0


@kernel
def _smooth(
    trends: Array, specs: Array, sample: Array, samples: int, predictions: Array, first: int
) -> None:
    """g-h-k filters that begin as growing-memory fits and end as fading-memory ones."""
    n = float(samples)
    for s in range(specs.shape[0]):
        degree, d = specs[s, 0], specs[s, 1]
        if degree == 0 or samples == 1:
            g, h, k = max(1.0 - d, 1.0 / n), 0.0, 0.0
        elif degree == 1 or samples == 2:
            g, h, k = 2.0 * (2.0 * n - 1.0) / (n * (n + 1.0)), 6.0 / (n * (n + 1.0)), 0.0
            if g < 1.0 - d * d:
                g, h = 1.0 - d * d, (1.0 - d) ** 2
        else:
            scale = n * (n + 1.0) * (n + 2.0)
            g = 3.0 * (3.0 * n * n - 3.0 * n + 2.0) / scale
            h, k = 18.0 * (2.0 * n - 1.0) / scale, 60.0 / scale
            if g < 1.0 - d**3:
                g, h, k = 1.0 - d**3, 1.5 * (1.0 - d) ** 2 * (1.0 + d), (1.0 - d) ** 3
        for i in range(sample.size):
            if samples == 1:
                trends[s, 0, i], trends[s, 1, i], trends[s, 2, i] = sample[i], 0.0, 0.0
            miss = sample[i] - trends[s, 0, i]
            curve = trends[s, 2, i] + k * miss
            slope = trends[s, 1, i] + h * miss
            trends[s, 0, i] += g * miss + slope + 0.5 * curve
            trends[s, 1, i], trends[s, 2, i] = slope + curve, curve
            predictions[first + s, i] = trends[s, 0, i]


@kernel
def _recur(differences: Array, weights: Array, predictions: Array, index: int) -> float:
    """Write RLS's prediction; return the sum of its absolute weights on past samples."""
    for i in range(predictions.shape[1]):
        total = 0.0
        for j in range(weights.size - 1, -1, -1):
            total += weights[j] * differences[j, i]
        predictions[index, i] = total
    gain = 0.0
    for lag in range(weights.size):
        total, binomial = 0.0, 1.0
        for j in range(lag, weights.size):
            total += weights[j] * binomial
            binomial *= (j + 1.0) / (j + 1.0 - lag)
        gain += abs(total)
    return max(gain, 1.0)
