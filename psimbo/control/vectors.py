"""Compiled operations on short vectors.

With a handful of distributed energy resources (DERs), a numpy call spends more time on overhead
than on arithmetic, so these loops are faster. Functions that produce a vector write into the
caller's array `out`.
"""

import math

from psimbo.arrays import Array
from psimbo.jit import kernel, summing_kernel


@kernel
def finite(x: Array) -> bool:
    """Return whether every entry of `x` is finite."""
    for value in x:  # noqa: SIM110 (numba compiles no generator expressions)
        if not math.isfinite(value):
            return False
    return True


@kernel
def equal(x: Array, y: Array) -> bool:
    """Return whether `x` and `y` are exactly equal in every entry."""
    for i in range(x.size):  # noqa: SIM110
        if x[i] != y[i]:
            return False
    return True


@summing_kernel
def dot(x: Array, y: Array) -> float:
    """Return the inner product of `x` and `y`, summed in an order that the compiler chooses."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@kernel
def distance(x: Array, y: Array) -> float:
    """Return the Euclidean distance ‖x - y‖."""
    total = 0.0
    for i in range(x.size):
        total += (x[i] - y[i]) ** 2
    return math.sqrt(total)


@kernel
def affine(offset: Array, sign: float, matrix: Array, x: Array, out: Array) -> None:
    """Write offset + sign · matrix @ x into `out`."""
    for i in range(offset.size):
        total = 0.0
        for j in range(x.size):
            total += matrix[i, j] * x[j]
        out[i] = offset[i] + sign * total


@kernel
def shift(gradient: Array, hessian: Array, x: Array, point: Array, out: Array) -> None:
    """Write a quadratic cost's gradient at `point` into `out`, given the `gradient` at `x`."""
    for i in range(x.size):
        total = 0.0
        for j in range(x.size):
            total += hessian[i, j] * (point[j] - x[j])
        out[i] = gradient[i] + total


@kernel
def clip(x: Array, lower: Array, upper: Array, out: Array) -> None:
    """Write the projection of `x` on a box into `out`. The bounds are (n, 1), as in tvopt."""
    for i in range(x.size):
        value = lower[i, 0] if x[i] < lower[i, 0] else x[i]
        out[i] = upper[i, 0] if value > upper[i, 0] else value


@kernel
def descend(
    x: Array, step: float, gradient: Array, lower: Array, upper: Array, out: Array
) -> float:
    """Write a projected gradient step on a box into `out`, and return the distance from `x`."""
    for i in range(x.size):
        out[i] = x[i] - step * gradient[i]
    clip(out, lower, upper, out)
    return distance(x, out)
