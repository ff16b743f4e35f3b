"""Convert between set-points and the scaled moves on which polytope.py works.

A move is (x - start) / scale, where x holds the set-points and `start` is a point in the box. The
box is the region between the set-points' bounds. The arrays `lower`, `upper`, `low`, `high`, `at`,
`offset` and `lengths` are the attributes of `OutputLimits`, and `rows` is the sensitivity matrix of
that set, with every row scaled to length 1.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex.polytope import ACCURACY, FEASIBILITY, INFINITY
from psimbo.jit import kernel, summing_kernel

# A solution is rejected if its magnitude is below this fraction of `scale`. Such a solution is the
# difference of two much larger numbers, and has lost too many digits.
MIN_RELATIVE_SIZE = 1e-4
# The largest allowed distance from `start` to the point that is to be projected, as a multiple of
# the set-points' magnitude. A more distant point is moved closer first, so that nothing overflows.
MAX_DISTANCE = 1e100


@kernel
def scaled_bounds(
    rows: Array,
    lengths: Array,
    offset: Array,
    at: Array,
    lower: Array,
    upper: Array,
    low: Array,
    high: Array,
    origin: Array,
    start: Array,
    bounds: Array,
) -> tuple[bool, float]:
    """Write `origin`, clipped to the box, into `start`, and the bounds on a move into `bounds`.

    `bounds[0]` holds the lower bounds and `bounds[1]` the upper bounds. Each lists the bounds on
    the entries of the move, followed by the bounds on `rows @ move`. All bounds are divided by
    scale = max(m, min(v, w)). Here m is the set-points' magnitude, v is the largest distance to a
    violated limit, and w is the box's largest width. Return the pair (whether `start` violates an
    output limit, scale).
    """
    size, scale, violated = start.size, 0.0, False
    for j in range(size):
        start[j] = min(max(origin[j], lower[j]), upper[j])
        bounds[0, j], bounds[1, j] = lower[j] - start[j], upper[j] - start[j]
        scale = max(scale, abs(start[j]), abs(at[j]))
    for i in range(low.size):
        below, above = -np.inf, np.inf  # an output that no set-point moves imposes no limit
        if lengths[i] > 0.0 and (low[i] > -np.inf or high[i] < np.inf):
            value = vectors.dot(rows[i], start)
            below = (low[i] - offset[i]) / lengths[i] - value
            above = (high[i] - offset[i]) / lengths[i] - value
        bounds[0, size + i], bounds[1, size + i] = below, above
        violated = violated or below > 0.0 or above < 0.0
    width = 0.0
    for j in range(size):
        width = max(width, upper[j] - lower[j])
    for i in range(size, size + low.size):
        scale = max(scale, min(max(bounds[0, i], -bounds[1, i]), width))
    scale = scale or 1.0
    for i in range(size + low.size):
        bounds[0, i], bounds[1, i] = (
            max(bounds[0, i] / scale, -INFINITY),
            min(bounds[1, i] / scale, INFINITY),
        )
    return violated, scale


@kernel
def linear_term(metric: Array, start: Array, centre: Array, scale: float, linear: Array) -> None:
    """Write the linear term metric @ (start - centre) / scale into `linear`."""
    for j in range(start.size):
        scale = max(scale, abs(start[j] - centre[j]) / MAX_DISTANCE)
    for i in range(start.size):
        linear[i] = 0.0
    for j in range(start.size):
        displacement = (start[j] - centre[j]) / scale
        for i in range(start.size if displacement != 0.0 else 0):
            linear[i] += metric[j, i] * displacement


@summing_kernel
def _row_change(row: Array, x: Array, start: Array) -> float:
    """Return row @ (x - start)."""
    total = 0.0
    for j in range(x.size):
        total += row[j] * (x[j] - start[j])
    return total


@kernel
def apply_if_feasible(
    start: Array,
    move: Array,
    scale: float,
    lower: Array,
    upper: Array,
    at: Array,
    rows: Array,
    bounds: Array,
    x: Array,
) -> bool:
    """Write the set-points start + scale · move into `x`, and return whether they are feasible.

    A set-point within rounding error of a bound is put exactly at the bound, unless that violates
    an output limit. This matters because a set-point at its upper bound means "not curtailed".
    """
    size = x.size
    for snap_distance in (10.0 * ACCURACY * scale, 0.0):
        largest, applied, worst_violation = 0.0, 0.0, 0.0
        for j in range(size):
            value = start[j] + scale * move[j]
            x[j] = (
                upper[j]
                if value >= upper[j] - snap_distance
                else lower[j]
                if value <= lower[j] + snap_distance
                else value
            )
            if not abs(x[j] - value) <= FEASIBILITY * scale:
                return False
            largest, applied = max(largest, abs(x[j])), max(applied, abs(at[j]))
        distance = vectors.distance(x, start)
        for i in range(rows.shape[0]):
            if scale * min(-bounds[0, size + i], bounds[1, size + i]) > distance:
                continue  # a row of length 1 changes by no more than the distance moved
            change = _row_change(rows[i], x, start)
            worst_violation = max(
                worst_violation,
                scale * bounds[0, size + i] - change,
                change - scale * bounds[1, size + i],
            )
        magnitude = max(largest, applied or MIN_RELATIVE_SIZE * scale)
        if (
            magnitude >= MIN_RELATIVE_SIZE * scale
            and worst_violation <= 0.5 * FEASIBILITY * magnitude
        ):
            return True
    return False
