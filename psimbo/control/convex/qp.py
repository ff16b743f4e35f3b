"""Project on a convex set, with distances weighted by a Hessian: a quadratic program (QP)."""

import math
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex import conic, sets
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.jit import kernel

# The iteration limits of the accelerated gradient method. That method is used for sets that offer
# only a Euclidean projection. With a condition number κ, each iteration removes about 1/√κ of the
# error, so the number of iterations is proportional to √κ.
ITERATIONS_PER_ROOT_CONDITION = 25
MAX_ITERATIONS = 2000  # per call; the warm start carries the progress over to the next time step

Scratch = tuple[Array, Array]


def scratch(size: int) -> Scratch:
    """Allocate work arrays, for a caller that solves many box-constrained QPs of one size."""
    return np.empty((size + 2, size)), np.empty((2, size), np.int64)


def nearest(
    hessian: Array,
    spectrum: tuple[float, float],
    centre: Array,
    start: Array,
    limits: Any,
    memory: Scratch | None = None,
) -> Array:
    """Return the x that minimises (x - centre)ᵀ hessian (x - centre) over `limits`.

    `spectrum` bounds the Hessian's eigenvalues, `start` is a warm start, and `memory` holds
    optional work arrays from the function `scratch`. The result is always feasible.

    A box is handled by an active-set method, and an intersection by a conic solver. `OutputLimits`
    uses its own projection. Any other set is handled by Nesterov's accelerated projected gradient
    method, which may stop at its iteration limit.
    """
    if sets.is_box(limits):
        x = np.empty(centre.size)
        float_work, index_work = memory or scratch(centre.size)
        _solve_on_box(hessian, centre, start, limits.l, limits.u, float_work, index_work, x)
        return x
    if type(limits) is OutputLimits:
        return limits.nearest(centre, hessian)
    if np.array_equal(sets.project(centre, limits), centre):
        return centre.copy()
    if len(conic.parts(limits)) > 1 and conic.has_constraints(limits):
        return conic.nearest(hessian, centre, start, limits)
    low, high = spectrum
    momentum = (math.sqrt(high) - math.sqrt(low)) / (math.sqrt(high) + math.sqrt(low))
    x = extrapolated = start
    first_change, rounding = 0.0, 1e-14 * float(np.linalg.norm(start))
    count = min(ITERATIONS_PER_ROOT_CONDITION * math.ceil(math.sqrt(high / low)), MAX_ITERATIONS)
    for _ in range(count):  # Nesterov's projected gradient method
        following, change = sets.descend(
            extrapolated, 1.0 / high, hessian @ (extrapolated - centre), limits
        )
        first_change = first_change or change
        x, extrapolated = following, following + momentum * (following - x)
        if change <= 1e-8 * first_change + rounding:
            break
    return x


@kernel
def _newton_step(
    hessian: Array, gradient: Array, free: Array, count: int, factor: Array, step: Array
) -> None:
    """Solve hessian[free, free] · step = -gradient[free] by Cholesky factorisation.

    Only the first `count` entries of `free` and `step` are used. `factor` is a work array.
    """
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
def _solve_on_box(
    hessian: Array,
    centre: Array,
    start: Array,
    lower: Array,
    upper: Array,
    float_work: Array,
    index_work: Array,
    x: Array,
) -> None:
    """Write the solution of a box-constrained QP into `x`, by a primal active-set method.

    The solution is exact, and takes one linear solve if `start` has the right active set. See
    Nocedal and Wright, Numerical Optimization, Springer, 2006, chapter 16.
    """
    size = centre.size
    factor, gradient, step = float_work[:size], float_work[size], float_work[size + 1]
    free, active = index_work[0], index_work[1]
    for i in range(size):
        x[i] = min(max(start[i], lower[i, 0]), upper[i, 0])
        active[i] = x[i] == lower[i, 0] or x[i] == upper[i, 0]
    stationary = False
    for _ in range(4 * size + 10):
        count, released = 0, False
        for i in range(size):
            gradient[i] = 0.0
            for j in range(size):
                gradient[i] += hessian[i, j] * (x[j] - centre[j])
            inward = x[i] > lower[i, 0] if gradient[i] > 0.0 else x[i] < upper[i, 0]
            if stationary and active[i] and inward and gradient[i] != 0.0:
                active[i], released = False, True
            if not active[i]:
                free[count] = i
                count += 1
        if stationary and not released:
            break
        _newton_step(hessian, gradient, free, count, factor, step)
        # Ratio test: shorten the step so that it ends at the first bound in its way.
        length, blocking, bound = 1.0, -1, 0.0
        for j in range(count):
            i = free[j]
            limit = upper[i, 0] if step[j] > 0.0 else lower[i, 0]
            if abs(limit - x[i]) < length * abs(step[j]):
                length, blocking, bound = (limit - x[i]) / step[j], i, limit
        for j in range(count):
            i = free[j]
            x[i] = min(max(x[i] + length * step[j], lower[i, 0]), upper[i, 0])
        stationary = blocking < 0
        if not stationary:
            x[blocking], active[blocking] = bound, True
