"""The point of a box that breaks linear limits the least, and the proof that none does better.

Moves, `rows` and `room` are as in polytope.py.
"""

from typing import NamedTuple

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex import interior_point, polytope
from psimbo.control.convex.polytope import FAR, MANY_SET_POINTS, NOISE, SLACK

PROXIMAL = 1e-8  # the weight on the move that makes the problem strictly convex, for DAQP
FLAT = 1e-10  # a set-point that moves the violation by less than this share is left free
DISTINCT = 1e-5  # the least singular value at which rows of length 1 surely determine a point
MANY_ROWS = 100  # from these on, a variable for each would take longer than Newton's method
NEWTON_STEPS = 60

# These set only how quickly the guess for many set-points is found, and not the answer.
CORNER_STEPS, GRADIENT_STEPS = 4, 60
COST_MEMORY = 10  # a gradient step may raise the cost to the highest of this many last ones
UNDECIDED = 32  # set-points that seem to be at the right bound, and yet join each round
ROUNDS = 30
VIOLATIONS = interior_point.Cost(curvature=0.0, pull=0.0, softness=1.0)


class Least(NamedTuple):
    move: Array
    violation: float  # the length of the weighted violations there
    bound: float  # no move has less, so above 0 it proves that the limits cannot be met
    pinned: Array  # the set-points that any least violation needs just where `move` has them


def least(rows: Array, room: Array, weights: Array) -> Least:
    """Minimise Σ (weight · violation)² over the box."""
    size = rows.shape[1]
    box, limits = room[:, :size], room[:, size:]
    kept = polytope.breakable(rows, room)
    weights = weights[kept] / weights[kept].max(initial=0.0)
    matrix, ends = rows[kept], weights * limits[:, kept]
    matrix *= weights[:, None]

    large = size >= MANY_SET_POINTS
    if large and np.abs(box).max() <= interior_point.WIDEST:  # it starts from the box's corners
        move, binding = _guess_large(matrix, box, ends)
    else:
        move, binding = (_guess if len(matrix) < MANY_ROWS else _newton)(matrix, box, ends), None
    move, excess = _descend(matrix, box, ends, weights, move, binding)
    values, slopes = matrix @ move, excess @ matrix
    violation = float(np.linalg.norm(_excess(values, ends)))
    # No point of the box brings the sum of the rows, each times its excess, below `lowest`.
    flat = np.abs(slopes) <= NOISE * np.abs(excess).sum()
    corner = np.where(flat, move, np.where(slopes > 0.0, *box))
    lowest = excess @ (values - np.where(excess < 0.0, *ends)) + slopes @ (corner - move)
    bound = float(lowest / np.linalg.norm(excess)) if excess.any() else 0.0
    steep = ~flat & (np.abs(slopes) > FLAT * (np.abs(excess) @ weights))
    pinned = steep & (corner == move)
    if large:
        loose = ~pinned & (box[0] < box[1])
        broken = np.flatnonzero(kept)[np.abs(excess) > SLACK * weights]
        pinned[loose] = _determined(rows[np.ix_(broken, loose)])
    return Least(move, violation, bound, pinned)


def _determined(broken: Array) -> Array:
    """Return which set-points are fixed by the `broken` rows, whose values are the same at every
    point of least violation. That spares the projection a search on a set with no inside."""
    involved = np.abs(broken).max(axis=0, initial=0.0) > FLAT
    unique = np.count_nonzero(involved) <= len(broken) and (
        np.linalg.svd(broken[:, involved], compute_uv=False).min(initial=np.inf) > DISTINCT
    )
    return np.asarray(involved & unique)


def _guess_large(matrix: Array, box: Array, ends: Array) -> interior_point.Guess:
    """Guess the move of many set-points. Most of them end at a bound, which cheap gradient steps
    find. Only the rest go to the interior-point method, in rounds: a set-point whose slope points
    away from its bound joins the next one."""
    move = _frank_wolfe(matrix, box, ends)
    solved, binding = np.zeros(move.size, bool), np.zeros(ends.shape, bool)
    for turn in range(ROUNDS):
        excess = _excess(matrix @ move, ends)
        slopes = excess @ matrix
        if not (wrong := int(np.sum(_unsettled(move, slopes, box) & ~solved))):
            break
        if not turn:
            move = _projected_gradient(matrix, box, ends, move)
            continue
        # The least sure of its bound is a set-point whose slope a small change would turn round.
        broken = matrix[excess != 0.0]
        lengths = np.sqrt(np.einsum("ij,ij->j", broken, broken))
        solved |= (box[0] < move) & (move < box[1]) & (lengths > 0.0)
        others = np.flatnonzero((lengths > 0.0) & (box[0] < box[1]) & ~solved)
        sureness = np.where(move == box[0], slopes, -slopes)[others] / lengths[others]
        solved[others[np.argsort(sureness)[: min(wrong, UNDECIDED * turn) + UNDECIDED]]] = True

        part, rest = matrix.compress(solved, axis=1), matrix @ np.where(solved, 0.0, move)
        likely = binding | [excess < 0.0, excess > 0.0]
        guess = interior_point.minimise(VIOLATIONS, part, box[:, solved], ends - rest, likely)
        move[solved], binding = guess
    return interior_point.Guess(move, binding)


def _frank_wolfe(matrix: Array, box: Array, ends: Array) -> Array:
    """Step towards the corner of the box that the slopes point to, a few times. Limits that are
    all out of reach in one direction need no more."""
    move, values = np.zeros(matrix.shape[1]), np.zeros(len(matrix))
    for _ in range(CORNER_STEPS):
        corner = _corner(move, _excess(values, ends) @ matrix, box)
        if np.array_equal(corner, move):
            break
        change = matrix @ corner - values
        share = _best_share(values, change, ends)
        move = corner if share == 1.0 else move + share * (corner - move)
        values += share * change
    return move


def _projected_gradient(matrix: Array, box: Array, ends: Array, move: Array) -> Array:
    """Take projected gradient steps of Barzilai and Borwein's length. Their time goes into reading
    the matrix, so it is held in single precision."""
    values, rough = matrix @ move, matrix.astype(np.float32)
    excess, widths = _excess(values, ends), np.maximum(box[1] - box[0], NOISE)
    slopes, costs = excess @ matrix, [excess @ excess]
    length = 1.0 / np.abs(slopes * widths).mean()
    # With few broken rows the interior-point method is cheap, and needs less of a start.
    for _ in range(min(GRADIENT_STEPS, COST_MEMORY + int(np.count_nonzero(excess)) // 4)):
        step = np.clip(move - length * widths**2 * slopes, *box) - move
        change = rough @ step.astype(np.float32)
        rises = np.sum(_excess(values + change, ends) ** 2) >= max(costs[-COST_MEMORY:])
        share = _best_share(values, change, ends) if rises else 1.0
        move, values, before = move + share * step, values + share * change, slopes
        excess = _excess(values, ends)
        slopes = (excess.astype(np.float32) @ rough).astype(float)
        costs.append(excess @ excess)
        if not (curvature := share * step @ (slopes - before)) > 0.0:
            break
        length = np.sum((share * step / widths) ** 2) / curvature
    return _snapped(move, box)


def _corner(move: Array, slopes: Array, box: Array) -> Array:
    """Put each set-point at the bound that its slope points to, if it has a slope."""
    return np.where(slopes == 0.0, move, np.where(slopes > 0.0, *box))


def _unsettled(move: Array, slopes: Array, box: Array) -> Array:
    """Return which set-points could still move so as to lessen the violation."""
    return np.asarray(move != _corner(move, slopes, box))


def _excess(values: Array, ends: Array) -> Array:
    """Return how far each value is above its upper limit or, as a negative, below its lower one."""
    return np.asarray(values - np.clip(values, *ends))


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
        excess = _excess(values, ends)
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
        return float(_excess(values + share * change, ends) @ change)

    if slope(1.0) <= 0.0:
        return 1.0
    return float(brentq(slope, 0.0, 1.0, disp=False)) if slope(0.0) < 0.0 else 0.0


def _snapped(move: Array, box: Array) -> Array:
    near = np.abs(move - box) <= PROXIMAL  # a guess is no more exact
    return np.where(near[0], box[0], np.where(near[1], box[1], np.clip(move, *box)))


def _descend(
    matrix: Array, box: Array, ends: Array, lengths: Array, move: Array, binding: Array | None
) -> tuple[Array, Array]:
    """Bounded least squares by an active set, which unlike scipy's can start from a guess. Return
    the move, and each row's excess over the limit that it is drawn to. `lengths` are the rows'.
    At first a row is drawn to a limit that `move` breaks, or that is marked as `binding`."""
    size, limits = move.size, np.hstack([box, ends])
    values, movable = matrix @ move, limits[0] < limits[1]
    # The move, and the point within the rows' limits that they are drawn to.
    point = np.concatenate([move, np.clip(values, *ends)])
    if binding is not None:
        point[size:] = np.select(list(binding), list(ends), point[size:])
    held = (point == limits[0]) | (point == limits[1])
    refused, released = np.zeros_like(held), -1
    excess = np.zeros(values.size)
    for _ in range(10 * point.size):  # it needs about one for each limit that the guess has wrong
        free, drawn = ~held[:size], held[size:]
        part, gap = (
            matrix.compress(free, axis=1)[drawn],
            (matrix @ point[:size] - point[size:])[drawn],
        )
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
