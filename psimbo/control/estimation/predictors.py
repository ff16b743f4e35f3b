"""Predict a vector signal with a bank of predictors, choosing the one with the least error.

Â denotes the solver's model of the cost's Hessian. The solver computes the signal with Â, so an
error in Â feeds the solver's set-point changes back into the signal. To keep that loop stable, the
chosen predictor's gain is limited. The gain is the factor by which a predictor amplifies errors in
its samples. A predictor's score is the moving average of its errors, so a lower score is better.
"""

import math
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control.estimation import extrapolation, rls
from psimbo.control.estimation.rls import RLS, polynomial
from psimbo.jit import kernel

# The families of predictors that a user can enable. The zero-order hold, which repeats the last
# sample, is always in the bank.
FAMILIES = ("polynomial", "smoothing", "rls")

# The most samples that a polynomial extrapolation uses. With one sample, the extrapolation is the
# zero-order hold. With more samples than this maximum, the rounding error would outweigh the
# improvement in accuracy.
MAX_POLYNOMIAL_ORDER = 6
# The smoothers are fading-memory least-squares fits of a constant, a line and a parabola. Each is
# given as (degree, discount factor per sample).
SMOOTHERS = (
    *((0, discount) for discount in (0.5, 0.8, 0.95, 0.99)),
    *((1, discount) for discount in (0.4, 0.6, 0.75, 0.85, 0.92, 0.97)),
    *((2, discount) for discount in (0.4, 0.6, 0.75, 0.85, 0.92, 0.96)),
)
# The recursive least squares (RLS) fits are given as (order, forgetting factor). The fit of order 4
# can model one sinusoid, and the fit of order 10 up to four.
RECURRENCES = ((4, 0.98), (10, 0.99))

SCORE_WEIGHT = 0.02  # the weight of the newest error in a score, which is a moving average
JUMP_FACTOR = 12.0  # an error of this many times the usual error counts as a jump in the signal
MAX_LOOP_GAIN = 0.4  # the upper limit on (a predictor's gain) · (the relative uncertainty of Â)
# The penalty that lets the simplest predictor win a tie. A score is multiplied by
# 1 + COMPLEXITY_PENALTY · min(n, 6), where n is the number of samples that the predictor needs.
COMPLEXITY_PENALTY = 0.02

# The bank's table has a column for each predictor. These constants index its rows, which hold the
# latest error, the moving average of the errors, the number of errors scored since the restart, the
# samples needed before scoring begins, the gain from sample errors to the prediction, and the
# factor that penalises complexity.
ERROR, SCORE, ERROR_COUNT, SAMPLES_NEEDED, GAIN, HANDICAP = range(6)


class PredictorBank:
    """A bank of predictors that run side by side on a signal with `size` entries.

    Pass each sample to `update`, and read the best predictor's result from `prediction`. Every
    predictor looks `horizon` samples ahead, and is scored on the errors of those predictions. With
    `restarts`, the bank forgets the past after a jump in the signal.

    The predictors are numbered in this order: the polynomials, the smoothers, and the RLS fits.
    """

    def __init__(
        self, size: int, families: tuple[str, ...], restarts: bool, horizon: int = 1
    ) -> None:
        orders = np.arange(1, MAX_POLYNOMIAL_ORDER + 1 if "polynomial" in families else 2)
        smoothers = np.array(SMOOTHERS if "smoothing" in families else [], float).reshape(-1, 2)
        degree, discount = smoothers.T
        fits = [RLS(size, order, forgetting) for order, forgetting in RECURRENCES]
        self._fits = fits if "rls" in families else []
        self._restarts = restarts

        # Fill in the rows of the table that describe each predictor.
        samples_needed = np.array(
            [*orders, *(degree + 1), *(3 * fit.order for fit in self._fits)], np.int64
        )
        gains = [
            2.0**orders - 1.0,
            1.0 + 2.0 * degree**2 * (1.0 - discount),
            np.ones(len(self._fits)),
        ]
        handicaps = 1.0 + COMPLEXITY_PENALTY * np.minimum(samples_needed, 6)
        handicaps[0] = 1.0
        self._table = np.zeros((6, samples_needed.size))
        self._table[[SAMPLES_NEEDED, GAIN, HANDICAP]] = (
            samples_needed + horizon - 1,
            np.concatenate(gains),
            handicaps,
        )

        # This ring buffer holds the predictions whose sample has yet to arrive. With a horizon
        # above 1, an extra last slot holds the one-step predictions.
        self._predictions = np.zeros((horizon + (horizon > 1), samples_needed.size, size))
        self._horizon, self._newest = horizon, 0
        self._state = (
            self._table,
            self._predictions,
            np.zeros((orders.size, size)),  # the backward differences
            np.zeros((len(smoothers), 3, size)),  # each smoother's level, slope and acceleration
            smoothers,
            tuple(fit.state for fit in fits),
            np.zeros(max(fit.order for fit in fits)),  # a work array
        )

        self.samples = 0  # the number of samples since the last restart
        self.best = 0  # the index of the best predictor
        self.level = 0.0  # the average error of the best predictor, in the signal's units
        self.drift = 0.0  # the average error of the zero-order hold
        self.noise = 0.0  # errors below this size are rounding errors
        self.hold_error = 0.0  # the latest error of the zero-order hold

    @property
    def prediction(self) -> Array:
        """The best predictor's estimate of the signal `horizon` samples ahead."""
        return self._predictions[self._newest, self.best]

    def error_without_gain_limit(self) -> float:
        """Return the average error of the predictor that would be best without a gain limit."""
        return self._table.item(SCORE, _choose_best(self._table, math.inf))

    def recurrences(self) -> list[Array]:
        """Return the internal model B_D(z) of each RLS fit that has enough samples."""
        return [fit.model() for fit in self._fits if self.samples > 3 * fit.order]

    def restart(self) -> None:
        """Forget all samples and scores, and start again from the zero-order hold."""
        self.samples = self.best = 0
        self._table[ERROR_COUNT] = 0.0

    def update(self, sample: Array, gain_limit: float, measured: bool = True) -> bool:
        """Process a sample, and choose the best predictor whose gain is within `gain_limit`.

        Return whether the signal jumped and the bank restarted. If `measured` is false, the sample
        is a stand-in for a lost one. It then advances the predictors, but changes neither the
        scores nor the RLS weights.
        """
        self._newest = (self._newest + 1) % self._horizon
        jump_threshold = JUMP_FACTOR * self.level if self._restarts else math.inf
        jumped, self.best, self.noise, self.hold_error, level, drift = _advance(
            self._state,
            sample,
            measured,
            self._newest,
            self.samples,
            self.best,
            jump_threshold,
            gain_limit,
        )
        self.samples = 1 if jumped else self.samples + 1
        if self.samples > self._horizon:
            self.level, self.drift = level, drift
        return jumped

    def skip(self, gain_limit: float) -> None:
        """Replace a lost sample by the best one-step prediction, and leave the scores unchanged."""
        self.update(self._predictions[-1, self.best].copy(), gain_limit, measured=False)


def checked_families(families: Any) -> tuple[str, ...]:
    """Return the solver option `predictors` as a tuple of families, or raise ValueError."""
    if not isinstance(families, list | tuple) or any(name not in FAMILIES for name in families):
        raise ValueError(f"predictors must be a list of {FAMILIES}; got {families!r}")
    return tuple(families)


def gain_limit(uncertainty: float) -> float:
    """Return the highest predictor gain that is safe for a relative `uncertainty` of Â.

    This is a small-gain condition: the predictor must not amplify the error of Â into an
    oscillation.
    """
    return max(MAX_LOOP_GAIN / uncertainty, 1.0)


def difference_filter(order: int) -> Array:
    """Return the coefficients of the filter that takes the backward difference `order` times."""
    return polynomial(np.ones(order))


@kernel
def _advance(
    state: Any,
    sample: Array,
    measured: bool,
    slot: int,
    samples: int,
    best: int,
    jump_threshold: float,
    max_gain: float,
) -> tuple[bool, int, float, float, float, float]:
    """Score the predictions that were made for `sample`, make new ones, and choose a predictor.

    Return whether the signal jumped, the best predictor's index, the size of rounding errors, the
    hold's latest error, the best predictor's score, and the hold's score.
    """
    table, predictions, differences, trends, smoothers, fits, scratch = state
    noise = _measure_errors(predictions[slot], sample, table[ERROR])
    jumped = (
        measured and table[ERROR_COUNT, best] >= 3 and table[ERROR, best] > jump_threshold + noise
    )
    if jumped:
        samples = best = 0
        table[ERROR_COUNT].fill(0.0)
    if measured:
        _update_scores(table, samples, best)
    samples += 1

    one_step, horizon = predictions[-1], max(len(predictions) - 1, 1)
    extrapolation.polynomials(differences, sample, samples, one_step)
    extrapolation.smoothers(trends, smoothers, sample, samples, one_step, len(differences))
    first_fit = len(differences) + len(smoothers)
    for index in range(first_fit, len(one_step)):
        fit = fits[index - first_fit]
        rls.update(fit, sample, RECURRENCES[index - first_fit][1], samples, measured)
        table[GAIN, index] = extrapolation.recurrence(fit[1], fit[3], one_step, index)
        if horizon > 1:
            extrapolation.recurrence_ahead(
                fit[1], fit[3], horizon, scratch, predictions[slot, index]
            )
    if horizon > 1:
        extrapolation.trends_ahead(differences, trends, horizon, predictions[slot])
    best = _choose_best(table, max_gain)
    return jumped, best, noise, table[ERROR, 0], table[SCORE, best], table[SCORE, 0]


@kernel
def _measure_errors(predictions: Array, sample: Array, errors: Array) -> float:
    """Write each predictor's error norm into `errors`, and return the size of rounding errors."""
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
def _update_scores(table: Array, samples: int, best: int) -> None:
    """Add the latest errors to the moving averages of the predictors that have enough samples."""
    errors = table[ERROR]
    scores = table[SCORE]
    error_counts = table[ERROR_COUNT]
    samples_needed = table[SAMPLES_NEEDED]
    # If any predictor's latest error is far below the best predictor's average error, the signal
    # has become calmer. The scores then are out of date and must adapt faster.
    calmer = False
    for p in range(errors.size):
        calmer = calmer or (error_counts[p] > 0 and errors[p] < 1e-3 * scores[best])
    for p in range(errors.size):
        if samples >= samples_needed[p]:
            error_counts[p] += 1
            weight = max(1.0 / error_counts[p], 0.3 if calmer else SCORE_WEIGHT)
            scores[p] = (1.0 - weight) * scores[p] + weight * errors[p]
            if scores[p] < 1e-140:  # flush to zero well before the score underflows
                scores[p] = 0.0


@kernel
def _choose_best(table: Array, max_gain: float) -> int:
    """Return the index of the predictor with the lowest penalised score and gain ≤ `max_gain`."""
    scores = table[SCORE]
    error_counts = table[ERROR_COUNT]
    gains = table[GAIN]
    handicaps = table[HANDICAP]
    best, best_score = 0, math.inf
    for p in range(scores.size):
        if error_counts[p] > 0 and (p == 0 or gains[p] <= max_gain):
            # A score from few errors may be luck, and a wrong choice costs more at a high gain.
            penalised = scores[p] * handicaps[p] * (1.0 + (gains[p] - 1.0) / error_counts[p] ** 2)
            if penalised < best_score:
                best, best_score = p, penalised
    return best
