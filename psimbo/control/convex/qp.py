"""Project a point on a convex set in the metric of a positive definite matrix."""

import math
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex import conic, sets
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.jit import kernel

# On a set that offers only its projection. Each of the iterations gains about 1/√κ of the error.
ITERATIONS = 25  # times √κ
MOST_ITERATIONS = 2000  # the warm start carries the progress across steps

Scratch = tuple[Array, Array]


def scratch(size: int) -> Scratch:
    """Working memory, for a caller that solves many problems of one size."""
    return np.empty((size + 2, size)), np.empty((2, size), np.int64)


def nearest(
    hessian: Array,
    spectrum: tuple[float, float],
    centre: Array,
    start: Array,
    limits: Any,
    memory: Scratch | None = None,
) -> Array:
    """Minimise (x - centre)ᵀ hessian (x - centre) over `limits`. The answer is always feasible."""
    if sets.is_box(limits):
        x = np.empty(centre.size)
        numbers, indices = memory or scratch(centre.size)
        _active_set(hessian, centre, start, limits.l, limits.u, numbers, indices, x)
        return x
    if type(limits) is OutputLimits:
        return limits.nearest(centre, hessian)
    if np.array_equal(sets.project(centre, limits), centre):
        return centre.copy()
    if len(conic.parts(limits)) > 1 and conic.describes(limits):
        return conic.nearest(hessian, centre, start, limits)
    low, high = spectrum
    momentum = (math.sqrt(high) - math.sqrt(low)) / (math.sqrt(high) + math.sqrt(low))
    x = ahead = start
    first, rounding = 0.0, 1e-14 * float(np.linalg.norm(start))
    count = min(ITERATIONS * math.ceil(math.sqrt(high / low)), MOST_ITERATIONS)
    for _ in range(count):  # Nesterov's projected gradient method
        new, change = sets.descend(ahead, 1.0 / high, hessian @ (ahead - centre), limits)
        first = first or change
        x, ahead = new, new + momentum * (new - x)
        if change <= 1e-8 * first + rounding:
            break
    return x


@kernel
def _newton(
    hessian: Array, gradient: Array, free: Array, count: int, factor: Array, step: Array
) -> None:
    """Solve hessian[free, free] · step = -gradient[free] by Cholesky."""
    for i in range(count):
        for j in range(i + 1):
            total = hessian[free[i], free[j]]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
        total = -gradient[free[i]]
        for k in range(i):
            total -= factor[i, k] * step[k]
        step[i] = total / factor[i, i]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]


@kernel
def _active_set(
    hessian: Array,
    centre: Array,
    start: Array,
    lower: Array,
    upper: Array,
    numbers: Array,
    indices: Array,
    x: Array,
) -> None:
    """A primal active-set method: exact, and one linear solve from a good warm start."""
    size = centre.size
    factor, gradient, step = numbers[:size], numbers[size], numbers[size + 1]
    free, held = indices[0], indices[1]
    for i in range(size):
        x[i] = min(max(start[i], lower[i, 0]), upper[i, 0])
        held[i] = x[i] == lower[i, 0] or x[i] == upper[i, 0]
    stationary = False
    for _ in range(4 * size + 10):
        count, released = 0, False
        for i in range(size):
            gradient[i] = 0.0
            for j in range(size):
                gradient[i] += hessian[i, j] * (x[j] - centre[j])
            inward = x[i] > lower[i, 0] if gradient[i] > 0.0 else x[i] < upper[i, 0]
            if stationary and held[i] and inward and gradient[i] != 0.0:
                held[i], released = False, True
            if not held[i]:
                free[count] = i
                count += 1
        if stationary and not released:
            break
        _newton(hessian, gradient, free, count, factor, step)
        length, blocker, bound = 1.0, -1, 0.0
        for j in range(count):
            i = free[j]
            limit = upper[i, 0] if step[j] > 0.0 else lower[i, 0]
            if abs(limit - x[i]) < length * abs(step[j]):
                length, blocker, bound = (limit - x[i]) / step[j], i, limit
        for j in range(count):
            i = free[j]
            x[i] = min(max(x[i] + length * step[j], lower[i, 0]), upper[i, 0])
        stationary = blocker < 0
        if not stationary:
            x[blocker], held[blocker] = bound, True
