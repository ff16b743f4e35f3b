"""Small vector operations, compiled because numpy's call overhead dominates at six DERs."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.jit import kernel


@kernel
def finite(x: Array) -> bool:
    """Whether every entry is finite."""
    for value in x:  # noqa: SIM110 (numba compiles no generator expressions)
        if not math.isfinite(value):
            return False
    return True


@kernel
def distance(x: Array, y: Array) -> float:
    """‖x - y‖."""
    total = 0.0
    for i in range(x.size):
        total += (x[i] - y[i]) ** 2
    return math.sqrt(total)


@kernel
def descend(x: Array, step: float, gradient: Array) -> Array:
    """x - step · gradient."""
    result = np.empty(x.size)
    for i in range(x.size):
        result[i] = x[i] - step * gradient[i]
    return result


@kernel
def affine(offset: Array, sign: float, matrix: Array, x: Array) -> Array:
    """offset + sign · matrix @ x."""
    result = np.empty(offset.size)
    for i in range(offset.size):
        total = 0.0
        for j in range(x.size):
            total += matrix[i, j] * x[j]
        result[i] = offset[i] + sign * total
    return result


@kernel
def clip(x: Array, lower: Array, upper: Array) -> Array:
    """Project on a box whose bounds are (n, 1) columns, as tvopt keeps them."""
    result = np.empty(x.size)
    for i in range(x.size):
        result[i] = lower[i, 0] if x[i] < lower[i, 0] else x[i]
        if x[i] > upper[i, 0]:
            result[i] = upper[i, 0]
    return result
