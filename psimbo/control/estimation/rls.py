"""Identify a signal's internal model by square-root recursive least squares (RLS).

The internal model is a linear recurrence that gives each sample from the m samples before it. All
entries of the signal obey the same recurrence, equation (14) of the paper. The paper fits the
recurrence with the covariance form of RLS, equations (15) to (17). A slow signal makes the
regressors x_{k-1}, ..., x_{k-m} nearly collinear, and the covariance form squares their condition
number.

This module computes the same estimate in a better basis. It regresses ∇ᵐx_k on the backward
differences x_{k-1}, ∇x_{k-1}, ..., ∇ᵐ⁻¹x_{k-1}, and keeps only the triangular QR factor of the
weighted data. The factor also contains the fits of all lower orders.
"""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel

# A regressor counts as rounding noise if it is smaller than this fraction of the signal's size. The
# fit leaves out that regressor and all higher differences. The threshold doubles with each
# difference, as the rounding error does.
RANK_TOLERANCE = 1e-15

State = tuple[Array, Array, Array, Array]  # the factor, the differences, the rows and the weights


class RLS:
    """A recursive least-squares fit of the recurrence x_{k+m} + Σ d_i x_{k+i} = 0.

    The signal has `size` entries, and `order` is m. A sample of age j has the weight αʲ, where α is
    the forgetting factor `forgetting`.
    """

    def __init__(self, size: int, order: int, forgetting: float) -> None:
        self.order = order
        self.forgetting = forgetting
        self.samples = 0
        self.differences = np.zeros((order + 1, size))  # row j is ∇ʲx_k
        self.weights = np.ones(order)  # the prediction of x_{k+1} is Σ weights[j] ∇ʲx_k
        self._factor = np.zeros((order + 1, order + 1))
        # The upper half of this array holds the newest regressors and the value ∇ᵐx_k that is
        # regressed on them. The lower half is work space.
        self._rows = np.zeros((2 * (order + 1), size))
        self.state: State = (self._factor, self.differences, self._rows, self.weights)

    def update(self, x: Array) -> tuple[float, float]:
        """Process the sample `x`. Return the a-posteriori error and ‖x_k - x_{k-1}‖.

        The error is infinite until there are more than `order` samples.
        """
        self.samples += 1
        return update(self.state, x, self.forgetting, self.samples, True)

    def model(self) -> Array:
        """Return the fitted B_D(z), highest power first, at the lowest order that fits the data."""
        return polynomial(np.trim_zeros(self.weights, "b"))

    def misfit(self, weights: Array) -> float:
        """Return the norm of the prediction error of these `weights` on the newest sample."""
        return _misfit(self._rows, weights)


def polynomial(weights: Array) -> Array:
    """Return the coefficients of 1 - q Σ weights[j] (1 - q)ʲ in powers of the unit delay q."""
    expanded = np.zeros(weights.size + 1)
    expanded[0] = 1.0
    power = np.ones(1)
    for j, weight in enumerate(weights):
        expanded[1 : j + 2] -= weight * power
        power = np.convolve(power, [1.0, -1.0])
    return expanded


@kernel
def _misfit(rows: Array, weights: Array) -> float:
    """Return the norm of the prediction error of `weights` on the newest regression `rows`."""
    order = weights.size
    total = 0.0
    for i in range(rows.shape[1]):
        error = rows[order, i]
        for j in range(order):
            error += (1.0 - weights[j]) * rows[j, i]
        total += error * error
    return math.sqrt(total)


@kernel
def _update_factor(factor: Array, rows: Array, forgetting: float) -> None:
    """Discount the triangular factor, and add the newest rows by Householder reflections."""
    width, size = len(factor), rows.shape[1]
    block = rows[width:]
    for j in range(width):
        for i in range(size):
            block[j, i] = rows[j, i]
    decay = math.sqrt(forgetting)
    for j in range(width):
        for column in range(j, width):
            factor[j, column] *= decay
            if abs(factor[j, column]) < 1e-140:  # the square of this entry would underflow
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
def _back_substitute(factor: Array, weights: Array) -> None:
    """Write the predictor's weights into `weights`, up to the numerical rank of the factor."""
    order = weights.size
    rank = 0
    while rank < order and factor[rank, rank] > RANK_TOLERANCE * 2.0**rank * factor[0, 0]:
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
    """Perform `RLS.update` on an `RLS.state`, in a form that other kernels can call.

    `samples` is the number of samples, including `x`, and a count of 1 restarts the fit. If `learn`
    is false, the differences advance but the weights stay unchanged.
    """
    factor, differences, rows, weights = state
    if samples == 1:
        factor.fill(0.0)
    order = weights.size
    squared_move = 0.0
    for i in range(x.size):
        value = x[i]
        for j in range(order):
            rows[j, i] = differences[j, i]
            differences[j, i] = value
            value = value - rows[j, i] if j + 1 < samples else 0.0
        differences[order, i] = rows[order, i] = value
        squared_move += differences[1, i] * differences[1, i]
    if samples <= order or not learn:
        return math.inf, math.sqrt(squared_move)
    _update_factor(factor, rows, forgetting)
    _back_substitute(factor, weights)
    return _misfit(rows, weights), math.sqrt(squared_move)
