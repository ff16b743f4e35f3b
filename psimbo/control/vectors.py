"""Small vector operations, compiled because numpy's call overhead dominates at six DERs."""

import math

from psimbo.arrays import Array
from psimbo.jit import kernel, summing_kernel


@kernel
def finite(x: Array) -> bool:
    """Whether every entry is finite."""
    for value in x:  # noqa: SIM110 (numba compiles no generator expressions)
        if not math.isfinite(value):
            return False
    return True


@kernel
def equal(x: Array, y: Array) -> bool:
    """Whether all entries are exactly the same."""
    for i in range(x.size):  # noqa: SIM110
        if x[i] != y[i]:
            return False
    return True


@summing_kernel
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@kernel
def distance(x: Array, y: Array) -> float:
    """‖x - y‖."""
    total = 0.0
    for i in range(x.size):
        total += (x[i] - y[i]) ** 2
    return math.sqrt(total)


@kernel
def affine(offset: Array, sign: float, matrix: Array, x: Array, out: Array) -> None:
    """out = offset + sign · matrix @ x."""
    for i in range(offset.size):
        total = 0.0
        for j in range(x.size):
            total += matrix[i, j] * x[j]
        out[i] = offset[i] + sign * total


@kernel
def shift(gradient: Array, hessian: Array, x: Array, point: Array, out: Array) -> None:
    """out = gradient + hessian @ (point - x): a quadratic's gradient at `point`, from that at x."""
    for i in range(x.size):
        total = 0.0
        for j in range(x.size):
            total += hessian[i, j] * (point[j] - x[j])
        out[i] = gradient[i] + total


@kernel
def clip(x: Array, lower: Array, upper: Array, out: Array) -> None:
    """Project on a box whose bounds are (n, 1) columns, as tvopt keeps them."""
    for i in range(x.size):
        value = lower[i, 0] if x[i] < lower[i, 0] else x[i]
        out[i] = upper[i, 0] if value > upper[i, 0] else value


@kernel
def descend(
    x: Array, step: float, gradient: Array, lower: Array, upper: Array, out: Array
) -> float:
    """out = x - step · gradient, clipped to the box. Return the length of that move."""
    for i in range(x.size):
        out[i] = x[i] - step * gradient[i]
    clip(out, lower, upper, out)
    return distance(x, out)
