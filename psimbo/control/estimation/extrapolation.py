"""The predictors of the bank. Each writes rows of an array of predictions."""

from psimbo.arrays import Array
from psimbo.jit import kernel


@kernel
def polynomials(differences: Array, sample: Array, samples: int, predictions: Array) -> None:
    """Update the backward differences. Their sums extrapolate by each order."""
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
def recurrence(differences: Array, weights: Array, predictions: Array, index: int) -> float:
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


@kernel
def trends_ahead(differences: Array, trends: Array, horizon: int, predictions: Array) -> None:
    """The polynomials' and the smoothers' predictions, `horizon` samples ahead."""
    further = horizon - 1.0
    for i in range(predictions.shape[1]):
        total, weight = 0.0, 1.0
        for j in range(len(differences)):  # Newton's backward formula
            total += weight * differences[j, i]
            predictions[j, i] = total
            weight *= (horizon + j) / (j + 1.0)
        for s in range(len(trends)):
            slope = trends[s, 1, i] + 0.5 * further * trends[s, 2, i]
            predictions[len(differences) + s, i] = trends[s, 0, i] + further * slope


@kernel
def recurrence_ahead(
    differences: Array, weights: Array, horizon: int, past: Array, out: Array
) -> None:
    """Run RLS's recurrence on its own predictions, for `horizon` samples."""
    for i in range(out.size):
        for j in range(weights.size):
            past[j] = differences[j, i]
        for _ in range(horizon):
            value = 0.0
            for j in range(weights.size - 1, -1, -1):
                value += weights[j] * past[j]
            for j in range(weights.size):
                past[j], value = value, value - past[j]
        out[i] = past[0]
