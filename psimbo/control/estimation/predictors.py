"""A bank of predictors for a vector signal, scored on their recent errors."""

import math
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation import extrapolation, rls
from psimbo.control.estimation.rls import RLS, polynomial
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
LOOP_GAIN = 0.4  # bound on a predictor's gain times the uncertainty of Â
PENALTY = 0.02  # per place in the bank's order of simplicity, so that ties go to the simplest

# The rows of the bank's table, which has a column for each predictor.
ERROR, SCORE, SCORED, NEEDS, GAIN, HANDICAP = range(6)  # SCORED: errors seen since the restart


class PredictorBank:
    """Feed it with `update`; `prediction` is that of the best predictor so far.

    It predicts `horizon` samples ahead, and is scored on that.
    The predictors are numbered: the polynomials, then the smoothers, then the RLS fits.
    """

    def __init__(
        self, size: int, families: tuple[str, ...], restarts: bool, horizon: int = 1
    ) -> None:
        orders = np.arange(1, POLYNOMIALS + 1 if "polynomial" in families else 2)
        smoothers = np.array(SMOOTHERS if "smoothing" in families else [], float).reshape(-1, 2)
        degree, discount = smoothers.T
        fits = [RLS(size, order, forgetting) for order, forgetting in RECURRENCES]
        self._fits = fits if "rls" in families else []
        self._restarts = restarts

        # Per predictor: the samples it needs, how much it amplifies their errors, its handicap.
        needs = np.array([*orders, *(degree + 1), *(3 * fit.order for fit in self._fits)], np.int64)
        gains = [
            2.0**orders - 1.0,
            1.0 + 2.0 * degree**2 * (1.0 - discount),
            np.ones(len(self._fits)),
        ]
        handicaps = 1.0 + PENALTY * np.minimum(needs, 6)
        handicaps[0] = 1.0
        self._table = np.zeros((6, needs.size))
        self._table[[NEEDS, GAIN, HANDICAP]] = needs + horizon - 1, np.concatenate(gains), handicaps

        # A ring of those that wait for their sample, and last the ones for the very next sample.
        self._predictions = np.zeros((horizon + (horizon > 1), needs.size, size))
        self._horizon, self._newest = horizon, 0
        self._state = (
            self._table,
            self._predictions,
            np.zeros((orders.size, size)),  # the backward differences
            np.zeros((len(smoothers), 3, size)),  # each smoother's level, slope and curve
            smoothers,
            tuple(fit.state for fit in fits),
            np.zeros(max(fit.order for fit in fits)),  # scratch
        )

        self.samples = 0  # since the restart
        self.best = 0
        self.level = 0.0  # the usual error of the best predictor
        self.drift = 0.0  # the usual error of holding
        self.noise = 0.0  # errors below this are rounding
        self.hold_error = 0.0  # how far the newest sample lay from the one before

    @property
    def prediction(self) -> Array:
        """The value `horizon` samples on, according to the best predictor."""
        return self._predictions[self._newest, self.best]

    def unpredictable(self) -> float:
        """The usual error of the best predictor, were its gain not limited."""
        return self._table.item(SCORE, _choose(self._table, math.inf))

    def recurrences(self) -> list[Array]:
        """The filters that RLS found to remove the signal."""
        return [fit.model() for fit in self._fits if self.samples > 3 * fit.order]

    def restart(self) -> None:
        """Forget the past and climb again from the lowest order."""
        self.samples = self.best = 0
        self._table[SCORED] = 0.0

    def update(self, sample: Array, gain_limit: float, measured: bool = True) -> bool:
        """Take a sample, and choose among the predictors within `gain_limit`. True on a jump."""
        self._newest = (self._newest + 1) % self._horizon
        jump = JUMP * self.level if self._restarts else math.inf
        jumped, self.best, self.noise, self.hold_error, level, drift = _advance(
            self._state, sample, measured, self._newest, self.samples, self.best, jump, gain_limit
        )
        self.samples = 1 if jumped else self.samples + 1
        if self.samples > self._horizon:
            self.level, self.drift = level, drift
        return jumped

    def skip(self, gain_limit: float) -> None:
        """A sample was lost. The best prediction stands in for it, and nothing is learnt."""
        self.update(self._predictions[-1, self.best].copy(), gain_limit, measured=False)


def checked(families: Any) -> tuple[str, ...]:
    """The option `predictors`, or ValueError."""
    if not isinstance(families, list | tuple) or any(name not in FAMILIES for name in families):
        raise ValueError(f"predictors must be a list of {FAMILIES}; got {families!r}")
    return tuple(families)


def gain_limit(uncertainty: float) -> float:
    """Small gain: a predictor must not amplify the error of Â into an oscillation."""
    return max(LOOP_GAIN / uncertainty, 1.0)


def differencing(order: int) -> Array:
    """The filter ∇^order."""
    return polynomial(np.ones(order))


@kernel
def _advance(
    state: Any,
    sample: Array,
    measured: bool,
    slot: int,
    samples: int,
    best: int,
    jump: float,
    limit: float,
) -> tuple[bool, int, float, float, float, float]:
    """Score the predictions that were made for `sample`, make new ones, and choose among them."""
    table, predictions, differences, trends, smoothers, fits, scratch = state
    noise = _measure(predictions[slot], sample, table[ERROR])
    jumped = measured and table[SCORED, best] >= 3 and table[ERROR, best] > jump + noise
    if jumped:
        samples = best = 0
        table[SCORED].fill(0.0)
    if measured:
        _score(table, samples, best)
    samples += 1

    following, horizon = predictions[-1], max(len(predictions) - 1, 1)
    extrapolation.polynomials(differences, sample, samples, following)
    extrapolation.smoothers(trends, smoothers, sample, samples, following, len(differences))
    first = len(differences) + len(smoothers)
    for index in range(first, len(following)):
        fit = fits[index - first]
        rls.update(fit, sample, RECURRENCES[index - first][1], samples, measured)
        table[GAIN, index] = extrapolation.recurrence(fit[1], fit[3], following, index)
        if horizon > 1:
            extrapolation.recurrence_ahead(
                fit[1], fit[3], horizon, scratch, predictions[slot, index]
            )
    if horizon > 1:
        extrapolation.trends_ahead(differences, trends, horizon, predictions[slot])
    best = _choose(table, limit)
    return jumped, best, noise, table[ERROR, 0], table[SCORE, best], table[SCORE, 0]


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
def _score(table: Array, samples: int, best: int) -> None:
    errors, scores, scored, needs = table[ERROR], table[SCORE], table[SCORED], table[NEEDS]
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
def _choose(table: Array, limit: float) -> int:
    scores, scored, gains, handicaps = table[SCORE], table[SCORED], table[GAIN], table[HANDICAP]
    best, least = 0, math.inf
    for p in range(scores.size):
        if scored[p] > 0 and (p == 0 or gains[p] <= limit):
            # A score from few errors may be luck, and luck is dear with a high gain.
            value = scores[p] * handicaps[p] * (1.0 + (gains[p] - 1.0) / scored[p] ** 2)
            if value < least:
                best, least = p, value
    return best
