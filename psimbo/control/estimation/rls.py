"""Square-root recursive least squares for one recurrence shared by all coordinates of a signal.

A slow signal makes the regressors x_{k-1}, ..., x_{k-m} nearly collinear, and the covariance form
of RLS squares that condition number. This is the same estimator in a better basis: ∇ᵐx_k is
regressed on the backward differences x_{k-1}, ∇x_{k-1}, ..., ∇ᵐ⁻¹x_{k-1}, and only the triangular
factor of the weighted data is kept. That factor holds the fits of all lower orders too.
"""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel

# A regressor this small beside the signal is rounding noise, so the order stops before it.
ROUNDING = 1e-15

State = tuple[Array, Array, Array, Array]


class RLS:
    """Fit x_{k+m} + Σ d_i x_{k+i} = 0, weighting a sample of age j by `forgetting`**j (α)."""

    def __init__(self, size: int, order: int, forgetting: float) -> None:
        self.order = order
        self.forgetting = forgetting
        self.samples = 0
        self.differences = np.zeros((order + 1, size))  # row j is ∇ʲx_k
        self.weights = np.ones(order)  # the prediction of x_{k+1} is Σ weights[j] ∇ʲx_k
        self._factor = np.zeros((order + 1, order + 1))
        self._rows = np.zeros((2 * (order + 1), size))  # the regression's newest, and scratch
        self.state: State = (self._factor, self.differences, self._rows, self.weights)

    def update(self, x: Array) -> tuple[float, float]:
        """Take the next sample; return the a-posteriori error and the distance moved."""
        self.samples += 1
        return update(self.state, x, self.forgetting, self.samples, True)

    def model(self) -> Array:
        """The fitted B_D, highest power first, at the lowest order that explains the data."""
        return polynomial(np.trim_zeros(self.weights, "b"))

    def misfit(self, weights: Array) -> float:
        """How far the predictor with these `weights` missed the newest sample."""
        return _misfit(self._rows, weights)


def polynomial(weights: Array) -> Array:
    """Expand 1 - q Σ weights[j] (1 - q)ʲ in the delay q."""
    expanded = np.zeros(weights.size + 1)
    expanded[0] = 1.0
    power = np.ones(1)
    for j, weight in enumerate(weights):
        expanded[1 : j + 2] -= weight * power
        power = np.convolve(power, [1.0, -1.0])
    return expanded


@kernel
def _misfit(rows: Array, weights: Array) -> float:
    order = weights.size
    total = 0.0
    for i in range(rows.shape[1]):
        miss = rows[order, i]
        for j in range(order):
            miss += (1.0 - weights[j]) * rows[j, i]
        total += miss * miss
    return math.sqrt(total)


@kernel
def _absorb(factor: Array, rows: Array, forgetting: float) -> None:
    """Age the factor and fold in one row per coordinate, by Householder reflections."""
    width, size = len(factor), rows.shape[1]
    block = rows[width:]
    for j in range(width):
        for i in range(size):
            block[j, i] = rows[j, i]
    decay = math.sqrt(forgetting)
    for j in range(width):
        for column in range(j, width):
            factor[j, column] *= decay
            if abs(factor[j, column]) < 1e-140:  # its square would underflow
                factor[j, column] = 0.0
        tail = 0.0
        for i in range(size):
            tail += block[j, i] * block[j, i]
        if tail < 1e-280:
            continue
        norm = math.sqrt(factor[j, j] * factor[j, j] + tail)
        head = factor[j, j] + norm
        for column in range(j + 1, width):
            dot = head * factor[j, column]
            for i in range(size):
                dot += block[j, i] * block[column, i]
            dot /= norm * head
            factor[j, column] = dot * head - factor[j, column]
            for i in range(size):
                block[column, i] -= dot * block[j, i]
        factor[j, j] = norm


@kernel
def _solve(factor: Array, weights: Array) -> None:
    order = weights.size
    rank = 0
    while rank < order and factor[rank, rank] > ROUNDING * 2.0**rank * factor[0, 0]:
        rank += 1
    for j in range(rank - 1, -1, -1):
        total = 0.0
        for column in range(rank, order + 1):  # ∇ʳx_k is the sum of these columns
            total += factor[j, column]
        for column in range(j + 1, rank):
            total -= factor[j, column] * weights[column]
        weights[j] = total / factor[j, j]
    for j in range(order):
        weights[j] = weights[j] + 1.0 if j < rank else 0.0


@kernel
def update(
    state: State, x: Array, forgetting: float, samples: int, learn: bool
) -> tuple[float, float]:
    """What `RLS.update` does, for other kernels to call. At `samples` = 1 it starts afresh."""
    factor, differences, rows, weights = state
    if samples == 1:
        factor.fill(0.0)
    order = weights.size
    moved = 0.0
    for i in range(x.size):
        value = x[i]
        for j in range(order):
            rows[j, i] = differences[j, i]
            differences[j, i] = value
            value = value - rows[j, i] if j + 1 < samples else 0.0
        differences[order, i] = rows[order, i] = value
        moved += differences[1, i] * differences[1, i]
    if samples <= order or not learn:
        return math.inf, math.sqrt(moved)
    _absorb(factor, rows, forgetting)
    _solve(factor, weights)
    return _misfit(rows, weights), math.sqrt(moved)
