"""Compiled functions that extrapolate a vector signal, for the predictors in predictors.py.

Each predictor writes one row of `predictions`, which has a column for each entry of the signal. Row
j of `differences` is the backward difference ∇ʲ of the signal at the newest sample, and `samples`
counts the samples since the last restart, including the newest.
"""

from psimbo.arrays import Array
from psimbo.jit import kernel


@kernel
def polynomials(differences: Array, sample: Array, samples: int, predictions: Array) -> None:
    """Update the backward differences, and predict one step ahead by polynomial extrapolation.

    Row j of `predictions` extrapolates the polynomial of degree j through the last j + 1 samples.
    """
    for i in range(sample.size):
        value, total = sample[i], 0.0
        for j in range(differences.shape[0]):
            previous = differences[j, i]
            differences[j, i] = value
            total += value
            predictions[j, i] = total
            value = value - previous if j + 1 < samples else 0.0


@kernel
def smoothers(
    trends: Array, settings: Array, sample: Array, samples: int, predictions: Array, first_row: int
) -> None:
    """Update the smoothers, and write their one-step predictions from row `first_row` on.

    A smoother is a g-h-k filter: it corrects its level, slope and acceleration by the prediction
    error times the gains g, h and k. Each row of `settings` holds a filter's polynomial degree and
    discount factor, and `trends` holds the filter's predicted level, slope and acceleration.

    A filter starts with expanding-memory gains, which weight all samples equally and shrink with
    each new sample. Once they have shrunk below the constant fading-memory gains, which discount
    old samples, the filter uses the constant gains. See Brookner, Tracking and Kalman Filtering
    Made Easy, Wiley, 1998, chapter 1.
    """
    n = float(samples)
    for s in range(settings.shape[0]):
        degree, discount = settings[s, 0], settings[s, 1]
        if degree == 0 or samples == 1:
            g, h, k = max(1.0 - discount, 1.0 / n), 0.0, 0.0
        elif degree == 1 or samples == 2:
            g, h, k = 2.0 * (2.0 * n - 1.0) / (n * (n + 1.0)), 6.0 / (n * (n + 1.0)), 0.0
            if g < 1.0 - discount * discount:
                g, h = 1.0 - discount * discount, (1.0 - discount) ** 2
        else:
            scale = n * (n + 1.0) * (n + 2.0)
            g = 3.0 * (3.0 * n * n - 3.0 * n + 2.0) / scale
            h, k = 18.0 * (2.0 * n - 1.0) / scale, 60.0 / scale
            if g < 1.0 - discount**3:
                g = 1.0 - discount**3
                h = 1.5 * (1.0 - discount) ** 2 * (1.0 + discount)
                k = (1.0 - discount) ** 3
        for i in range(sample.size):
            if samples == 1:
                trends[s, 0, i], trends[s, 1, i], trends[s, 2, i] = sample[i], 0.0, 0.0
            innovation = sample[i] - trends[s, 0, i]
            acceleration = trends[s, 2, i] + k * innovation
            slope = trends[s, 1, i] + h * innovation
            trends[s, 0, i] += g * innovation + slope + 0.5 * acceleration
            trends[s, 1, i], trends[s, 2, i] = slope + acceleration, acceleration
            predictions[first_row + s, i] = trends[s, 0, i]


@kernel
def recurrence(differences: Array, weights: Array, predictions: Array, index: int) -> float:
    """Write the one-step prediction of an RLS fit into row `index`, and return the fit's gain.

    The fit is a linear recurrence, found by recursive least squares (RLS). Its gain is the sum of
    the absolute weights on the past samples, and is at least 1. It bounds how much the predictor
    amplifies errors in the samples.
    """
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


@kernel
def trends_ahead(differences: Array, trends: Array, horizon: int, predictions: Array) -> None:
    """Write the predictions of the polynomials and the smoothers for `horizon` samples ahead."""
    extra_steps = horizon - 1.0
    for i in range(predictions.shape[1]):
        total, weight = 0.0, 1.0
        # Newton's backward difference formula.
        for j in range(len(differences)):
            total += weight * differences[j, i]
            predictions[j, i] = total
            weight *= (horizon + j) / (j + 1.0)
        for s in range(len(trends)):
            slope = trends[s, 1, i] + 0.5 * extra_steps * trends[s, 2, i]
            predictions[len(differences) + s, i] = trends[s, 0, i] + extra_steps * slope


@kernel
def recurrence_ahead(
    differences: Array, weights: Array, horizon: int, work: Array, out: Array
) -> None:
    """Write an RLS fit's prediction for `horizon` samples ahead into `out`.

    The fitted recurrence is applied `horizon` times, with each prediction used as the next sample.
    `work` is a work array at least as long as `weights`.
    """
    for i in range(out.size):
        for j in range(weights.size):
            work[j] = differences[j, i]
        for _ in range(horizon):
            value = 0.0
            for j in range(weights.size - 1, -1, -1):
                value += weights[j] * work[j]
            for j in range(weights.size):
                work[j], value = value, value - work[j]
        out[i] = work[0]
