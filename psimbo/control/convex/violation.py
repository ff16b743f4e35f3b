"""The point of a box that breaks linear limits the least, and the proof that none does better.

Moves, `rows` and `room` are as in polytope.py.
"""

from typing import NamedTuple

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex import polytope
from psimbo.control.convex.polytope import FAR, NOISE

PROXIMAL = 1e-8  # the weight on the move that makes the problem strictly convex, for DAQP
FLAT = 1e-10  # a set-point that moves the violation by less than this share is left free
MANY_ROWS = 100  # from these on, a variable for each would take longer than Newton's method
NEWTON_STEPS = 60


class Least(NamedTuple):
    move: Array
    violation: float  # the length of the weighted violations there
    bound: float  # no move has less, so above 0 it proves that the limits cannot be met
    pinned: Array  # the set-points that any least violation needs at this end of the box


def least(rows: Array, room: Array, weights: Array) -> Least:
    """Minimise Σ (weight · violation)² over the box."""
    size = rows.shape[1]
    box, limits = room[:, :size], room[:, size:]
    # Only the rows that some point of the box breaks count.
    reach = np.abs(rows) @ np.abs(box).max(axis=0)
    kept = np.minimum(-limits[0], limits[1]) < np.minimum(reach, FAR)
    weights = weights[kept] / weights[kept].max(initial=0.0)
    matrix, ends = weights[:, None] * rows[kept], weights * limits[:, kept]

    guess = (_guess if len(matrix) < MANY_ROWS else _newton)(matrix, box, ends)
    move, excess = _descend(matrix, box, ends, guess)
    values, slopes = matrix @ move, excess @ matrix
    violation = float(np.linalg.norm(values - np.clip(values, *ends)))
    # No point of the box brings the sum of the rows, each times its excess, below `lowest`.
    flat = np.abs(slopes) <= NOISE * np.abs(excess).sum()
    corner = np.where(flat, move, np.where(slopes > 0.0, *box))
    lowest = excess @ (values - np.where(excess < 0.0, *ends)) + slopes @ (corner - move)
    bound = float(lowest / np.linalg.norm(excess)) if excess.any() else 0.0
    steep = ~flat & (np.abs(slopes) > FLAT * (np.abs(excess) @ weights))
    return Least(move, violation, bound, steep & (corner == move))


def _guess(matrix: Array, box: Array, ends: Array) -> Array:
    """By DAQP, with a variable for each violation, scaled so that the metric is the identity."""
    count, size = matrix.shape
    wide = np.hstack([matrix, -np.sqrt(PROXIMAL) * np.eye(count)])
    lengths = np.linalg.norm(wide, axis=1)
    free = np.outer([-FAR, FAR], np.ones(count))  # DAQP fails on some bounds without all
    room = np.hstack([box, free, ends / lengths])
    identity, still = np.eye(size + count), np.zeros(size + count)
    found = polytope.by_daqp(identity, still, wide / lengths[:, None], room)
    return _snapped(np.nan_to_num(found[0][:size]) if found else np.zeros(size), box)


def _newton(matrix: Array, box: Array, ends: Array) -> Array:
    """Each step fits the rows that are broken, and is followed for as long as all rows gain."""
    move, none = np.zeros(matrix.shape[1]), matrix[:0]
    for _ in range(NEWTON_STEPS):
        values = matrix @ move
        excess = values - np.clip(values, *ends)
        if not (broken := matrix[excess != 0.0]).size:
            break
        curvature = broken.T @ broken
        scale = curvature.diagonal().max()
        metric = curvature / scale + PROXIMAL**1.5 * np.eye(move.size)
        if not (found := polytope.by_daqp(metric, excess @ matrix / scale, none, box - move)):
            break
        step = found[0] * _best_share(values, matrix @ found[0], ends)
        move = np.clip(move + step, *box)
        if not np.abs(step).max() > PROXIMAL:
            break
    return _snapped(move, box)


def _best_share(values: Array, change: Array, ends: Array) -> float:
    """Of `change`, up to all, that leaves the least squared excess."""
    from scipy.optimize import brentq

    def slope(share: float) -> float:
        moved = values + share * change
        return float((moved - np.clip(moved, *ends)) @ change)

    if slope(1.0) <= 0.0:
        return 1.0
    return float(brentq(slope, 0.0, 1.0, disp=False)) if slope(0.0) < 0.0 else 0.0


def _snapped(move: Array, box: Array) -> Array:
    near = np.abs(move - box) <= PROXIMAL  # a guess is no more exact
    return np.where(near[0], box[0], np.where(near[1], box[1], np.clip(move, *box)))


def _descend(matrix: Array, box: Array, ends: Array, move: Array) -> tuple[Array, Array]:
    """Bounded least squares by an active set, which unlike scipy's can start from a guess. Return
    the move, and each row's excess over the limit that it is drawn to."""
    size, limits = move.size, np.hstack([box, ends])
    values, movable = matrix @ move, limits[0] < limits[1]
    # The move, and the point within the rows' limits that they are drawn to.
    point = np.concatenate([move, np.clip(values, *ends)])
    held = (point == limits[0]) | (point == limits[1])
    refused, released = np.zeros_like(held), -1
    lengths, excess = np.linalg.norm(matrix, axis=1), np.zeros(values.size)
    for _ in range(10 * point.size):  # it needs about one for each limit that the guess has wrong
        free, drawn = ~held[:size], held[size:]
        part, gap = matrix[drawn][:, free], (matrix @ point[:size] - point[size:])[drawn]
        step = np.zeros(point.size)
        step[:size][free], left = _fit(part, gap)
        step[size:] = np.where(drawn, 0.0, matrix @ (point + step)[:size] - point[size:])
        ahead = np.where(step > 0.0, limits[1], limits[0]) - point
        shares = np.divide(ahead, step, out=np.ones(point.size), where=np.abs(step) > np.abs(ahead))
        blocker = int(shares.argmin())
        point = np.clip(point + shares[blocker] * step, *limits)
        if shares[blocker] < 1.0:
            point[blocker], held[blocker] = limits[int(step[blocker] > 0.0), blocker], True
            if blocker == released and shares[blocker] == 0.0:
                refused[blocker] = True  # its slope was rounding
            continue
        if released >= 0 and not held[released]:
            refused[:] = False
        excess = np.zeros(values.size)
        excess[drawn] = left
        slopes = np.concatenate([excess @ matrix, -excess * lengths])
        inward = np.where(point == limits[0], -slopes, slopes) * (held & movable & ~refused)
        released = int(inward.argmax())
        met = (np.abs(excess) <= NOISE * lengths).all()
        if met or inward[released] <= 0.1 * NOISE * (np.abs(excess) @ lengths):
            break
        held[released] = False
    outward = np.where(excess > 0.0, point[size:] == ends[1], point[size:] == ends[0])
    return point[:size], excess * outward


def _fit(matrix: Array, gap: Array) -> tuple[Array, Array]:
    """The shortest step that minimises ‖gap + matrix @ step‖, and what it leaves of the gap. That
    is orthogonal to the columns however small it is, as the proof needs."""
    whole = matrix.shape[1] < gap.size < MANY_ROWS
    left, values, right = np.linalg.svd(matrix, full_matrices=whole)
    rank = np.count_nonzero(values > 0.1 * NOISE * values.max(initial=0.0))
    parts = gap @ left
    step, rest = -(parts[:rank] / values[:rank]) @ right[:rank], left[:, rank:] @ parts[rank:]
    if len(left.T) < gap.size:  # the second pass takes out the first one's rounding
        rest = gap - left[:, :rank] @ parts[:rank]
        rest -= left[:, :rank] @ (rest @ left[:, :rank])
    return step, rest
