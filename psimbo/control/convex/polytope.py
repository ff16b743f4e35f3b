"""The nearest point of a polytope, from solvers whose every answer is checked.

All here works on a move d from a point of the box, in a unit of that point's size. It minimises
½ dᵀ metric d + pullᵀd with room[0] ≤ (d, rows @ d) ≤ room[1]. The rows have length 1, and the
metric's largest entry is 1.
"""

from collections.abc import Iterator
from enum import Enum
from typing import Any

import daqp
import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex import interior_point
from psimbo.control.vectors import dot
from psimbo.jit import kernel, summing_kernel

ACCURACY = 1e-11  # to which DAQP is asked to meet the limits, and an answer must be stationary
SLACK = 1e-9  # a point that is no further outside counts as inside
FAR = 1e30  # DAQP's infinity
NOISE = 1e-14  # of a sum, over the size of its terms
MOST_NOISE = 1e-6  # that large multipliers may excuse, or vast ones would prove anything
MARGINS = (1e-13, 1e-11, 1e-10)  # widen the rows' limits, so that a mere face gets an inside
WEAKER = (1e4, 1e2, 1.0)  # to stand in for a pull so strong that it drowns the limits' digits
APPROACHES = 10  # steps with each of those
MANY_ROWS = 400  # from these on it is quicker to find the few that matter
TAKEN = 60  # of the rows, in each round of that
MANY_SET_POINTS = 64  # from these on, DAQP takes long over limits that are hard to meet
FIRST_TRY = 100  # its iterations on so many, beyond one for each set-point that starts at a bound
CORNERS = 2  # of the box, at which it looks for a quick sign that the set is empty
SOFTNESS = 1e-12  # of the rows' limits in the interior-point method, so that a mere face will do

Answers = Iterator[tuple[Array, Array]]  # each a move, and the rows' multipliers


class Exit(Enum):
    """DAQP's exit flags, from its constants.h."""

    INEXACT = 4  # optimal after cycling, with a limit broken by more than was asked
    SOFT_OPTIMAL = 2  # optimal with a soft limit broken; there are none here
    OPTIMAL = 1
    INFEASIBLE = -1  # also when rows are only nearly dependent, so it is no proof
    CYCLING = -2  # the cost rose by less than `progress_tol` for too long
    UNBOUNDED = -3
    ITERATION_LIMIT = -4
    NONCONVEX = -5
    OVERDETERMINED = -6  # the equalities that it starts from contradict each other
    TIME_LIMIT = -7
    UNSUPPORTED = -8


ANSWERED = frozenset(flag.value for flag in (Exit.OPTIMAL, Exit.SOFT_OPTIMAL, Exit.INEXACT))
STOPPED_EARLY = frozenset(flag.value for flag in (Exit.CYCLING, Exit.ITERATION_LIMIT))


def by_daqp(
    metric: Array,
    pull: Array,
    rows: Array,
    room: Array,
    iterations: int | None = None,
    likely: Array | None = None,
) -> tuple[Array, Array] | None:
    """A move and the rows' multipliers, unchecked. None says nothing about the set.

    Of many rows, each round takes in those that the last move has left the least room. The first
    also takes those whose indices are `likely`. A round gives up after `iterations`, if given.
    """
    if len(rows) < MANY_ROWS:
        return _by_daqp(metric, pull, rows, room, iterations)
    size, taken = pull.size, np.zeros(0, int) if likely is None else likely
    left = np.minimum(-room[0, size:], room[1, size:])
    while True:
        taken = np.union1d(taken, _tightest(left, spread=size >= MANY_SET_POINTS))
        part = room.take(np.append(np.arange(size), size + taken), axis=1)
        if not (found := _by_daqp(metric, pull, rows[taken], part, iterations)):
            return None
        along = rows @ found[0]
        left = np.minimum(along - room[0, size:], room[1, size:] - along)
        left[taken] = np.inf
        if not left.min() < -ACCURACY:
            multipliers = np.zeros(len(rows))
            multipliers[taken] = found[1]
            return found[0], multipliers


def _tightest(left: Array, spread: bool) -> Array:
    """Choose the next TAKEN rows by the room that is `left`. On a large feeder the worst are all
    neighbours, and nearly one limit. So half may be `spread` over the other broken rows."""
    broken = np.count_nonzero(left < 0.0) if spread else 0
    if broken <= TAKEN:
        return np.argpartition(left, TAKEN)[:TAKEN]
    ranks = np.linspace(TAKEN // 2, broken - 1, TAKEN // 2).astype(int)
    return np.argsort(left)[np.append(np.arange(TAKEN // 2), ranks)]


def _by_daqp(
    metric: Array, pull: Array, rows: Array, room: Array, iterations: int | None
) -> tuple[Array, Array] | None:
    """With any flag that is not ANSWERED, DAQP's arrays hold no answer."""
    problem = (metric, pull, rows, room[1], room[0])
    if iterations:
        move, _, flag, info = daqp.solve(*problem, primal_tol=ACCURACY, iter_limit=iterations)
    else:
        move, _, flag, info = daqp.solve(*problem, primal_tol=ACCURACY)
        if flag in STOPPED_EARLY:  # just outside the set, real progress is below its default
            patient = {"progress_tol": 0.0, "cycle_tol": 100, "iter_limit": 20 * room.shape[1]}
            move, _, flag, info = daqp.solve(*problem, primal_tol=ACCURACY, **patient)
    return (move, info["lam"][pull.size :]) if flag in ANSWERED else None


def breakable(rows: Array, room: Array) -> Array:
    """Return which rows have a limit that some point of the box breaks."""
    found = np.empty(len(rows), bool)
    _mark_breakable(rows, room, found)
    return found


@summing_kernel
def _reach(row: Array, room: Array) -> tuple[float, float]:
    """Return the lowest and the highest value of row @ move over the box."""
    lowest = highest = 0.0
    for j in range(row.size):
        down, up = row[j] * room[0, j], row[j] * room[1, j]
        lowest += down if down < up else up
        highest += up if down < up else down
    return max(lowest, -FAR), min(highest, FAR)


@kernel
def _mark_breakable(rows: Array, room: Array, found: Array) -> None:
    size = rows.shape[1]
    for i in range(len(rows)):
        below, above, found[i] = room[0, size + i], room[1, size + i], False
        if below > -FAR or above < FAR:
            lowest, highest = _reach(rows[i], room)
            found[i] = below > lowest or above < highest


@kernel
def _any_out_of_reach(rows: Array, room: Array) -> bool:
    """Return whether some row has a limit that no point of the box meets."""
    size = rows.shape[1]
    for i in range(len(rows)):
        below, above = room[0, size + i], room[1, size + i]
        if below > 0.0 or above < 0.0:
            lowest, highest = _reach(rows[i], room)
            if below > highest + SLACK or above < lowest - SLACK:
                return True
    return False


def _by_working_set(
    metric: Array, pull: Array, rows: Array, room: Array
) -> tuple[Array, Array] | None:
    """Do as `by_daqp`, for many set-points. DAQP gets only those that seem to end inside the box.
    A set-point that is then pulled away from its bound joins them for another round."""
    size = pull.size
    box, ends = room[:, :size], room[:, size:]
    free = box[0] < box[1]
    move, likely = np.zeros(size), np.zeros(len(rows), bool)
    problem = (metric, pull, rows, room)
    if np.count_nonzero(free) >= MANY_SET_POINTS and np.count_nonzero(metric) == size:
        # With a diagonal metric an interior-point iteration is cheap. But what is left when some
        # set-points are fixed may be easy.
        if not free.all() and (
            found := _with_others_held(*problem, move, free, likely, _first_try(box[:, free]))
        ):
            return found
        kept = breakable(rows, room)
        cost = interior_point.Cost(metric.diagonal()[free], pull[free], SOFTNESS)
        part, none = rows[kept].compress(free, axis=1), np.zeros((2, kept.sum()), bool)
        guess = interior_point.minimise(cost, part, box[:, free], ends[:, kept], none)
        move[free], likely[kept] = guess.move, guess.binding.any(axis=0)
        free &= (box[0] < move) & (move < box[1])
    while found := _with_others_held(*problem, move, free, likely):
        move, multipliers = found
        likely = multipliers != 0.0
        slopes = metric @ move + pull + multipliers[likely] @ rows[likely]
        pulled = ~free & (move != np.where(slopes > 0.0, *box)) & (np.abs(slopes) > ACCURACY)
        if not pulled.any():
            break
        free |= pulled
    return found


def _with_others_held(
    metric: Array,
    pull: Array,
    rows: Array,
    room: Array,
    move: Array,
    free: Array,
    likely: Array,
    iterations: int | None = None,
) -> tuple[Array, Array] | None:
    """Solve for the set-points that are `free`, with the others as `move` has them."""
    size, move, multipliers = pull.size, np.where(free, 0.0, move), np.zeros(len(rows))
    if not free.any():
        return move, multipliers
    part = rows.compress(free, axis=1)
    left = np.hstack([room[:, :size].compress(free, axis=1), room[:, size:] - rows @ move])
    lengths, count = np.sqrt(np.einsum("ij,ij->i", part, part)), part.shape[1]
    kept = breakable(part, np.ascontiguousarray(left)) & (lengths > NOISE)
    part, ends = part[kept] / lengths[kept, None], left[:, count:][:, kept] / lengths[kept]
    left = np.ascontiguousarray(np.hstack([left[:, :count], np.clip(ends, -FAR, FAR)]))
    cost = (metric[np.ix_(free, free)], (pull + metric @ move)[free])
    if not (found := by_daqp(*cost, part, left, iterations, np.flatnonzero(likely[kept]))):
        return None
    move[free], multipliers[kept] = found[0], found[1] / lengths[kept]
    return move, multipliers


def _plainly_empty(rows: Array, room: Array) -> bool:
    """Return whether a broken row, or a weighted sum of those, is out of the box's reach. This is
    a quick test that misses some empty sets; violation.py has the proof."""
    size = rows.shape[1]
    if _any_out_of_reach(rows, room):
        return True
    broken = (room[0, size:] > 0.0) | (room[1, size:] < 0.0)
    part, ends = rows[broken], room[:, size:][:, broken]
    values = np.zeros(len(part))
    for _ in range(CORNERS):
        excess = values - np.clip(values, *ends)
        values = part @ np.where(excess @ part > 0.0, *room[:, :size])  # where that sum is least
        if excess @ (values - np.where(excess < 0.0, *ends)) > SLACK * np.abs(excess).sum():
            return True
    return False


def _first_try(box: Array) -> int:
    """Return the iterations in which DAQP solves a large problem if it is an easy one."""
    return FIRST_TRY + int(np.count_nonzero((box == 0.0).any(axis=0)))


def quick_answers(metric: Array, pull: Array, rows: Array, room: Array) -> Answers:
    """DAQP's answer, unchecked. With many set-points it gives up early, since it would need
    seconds to find that a set is empty."""
    size, iterations = pull.size, None
    if size >= MANY_SET_POINTS:
        if _plainly_empty(rows, room):
            return
        iterations = _first_try(room[:, :size])
    if found := by_daqp(metric, pull, rows, room, iterations):
        yield found


def large_answers(metric: Array, pull: Array, rows: Array, room: Array) -> Answers:
    """An answer for many set-points and a set that is known not to be empty, unchecked."""
    if pull.size >= MANY_SET_POINTS and (found := _by_working_set(metric, pull, rows, room)):
        yield found


def answers(metric: Array, pull: Array, rows: Array, room: Array) -> Answers:
    """Ever slower answers for a set that is known not to be empty. All are unchecked."""
    yield from large_answers(metric, pull, rows, room)
    if found := by_daqp(metric, pull, rows, room):
        yield found
    for solve in (by_daqp, _by_nnls):
        wider = room.copy()
        for margin in MARGINS:
            wider[:, pull.size :] = room[:, pull.size :] + [[-margin], [margin]]
            if found := solve(metric, pull, rows, wider):
                yield found
        # The nearest point is where projected gradient steps of any length come to rest.
        move, strength = np.zeros(pull.size), np.abs(pull).max()
        for share in (weak / strength for weak in WEAKER if weak < strength):
            for _ in range(APPROACHES):
                found = solve(metric, share * pull - (1.0 - share) * (metric @ move), rows, wider)
                if not found:
                    break
                move, before = found[0], move
                yield move, found[1] / share
                if np.abs(move - before).max() <= SLACK:
                    break


def _by_nnls(metric: Array, pull: Array, rows: Array, room: Array) -> tuple[Array, Array] | None:
    """Lawson and Hanson's least distance method. It works on orthogonal factors, and so tells
    rows apart that DAQP, which squares them, takes for parallel."""
    from scipy.linalg import lstsq, solve_triangular
    from scipy.optimize import nnls

    size = pull.size
    free = room[0, :size] < room[1, :size]
    move, multipliers = np.zeros(size), np.zeros(room.shape[1])
    normals = np.vstack([np.eye(size)[:, free], rows[:, free]])
    side, limit = np.nonzero((np.abs(room) < FAR) & (np.linalg.norm(normals, axis=1) > NOISE))
    sign = 2.0 * side - 1.0
    normals, ends = sign[:, None] * normals[limit], sign * room[side, limit]  # normals @ d ≤ ends
    try:
        # With metric = L Lᵀ, find the shortest u = Lᵀd + L⁻¹pull.
        root = np.linalg.cholesky(metric[np.ix_(free, free)])
        shift = solve_triangular(root, pull[free], lower=True)
        columns = solve_triangular(root, normals.T, lower=True)
        lengths = np.linalg.norm(columns, axis=0)
        columns /= lengths
        beyond = -ends / lengths - shift @ columns
        weights, u = np.zeros(limit.size), np.zeros(shift.size)
        if (farthest := beyond.max(initial=0.0)) > 0.0:
            matrix = np.vstack([columns, beyond / farthest])
            matrix /= np.linalg.norm(matrix, axis=0)
            active = nnls(matrix, np.append(u, 1.0), maxiter=10 * limit.size)[0] > 0.0
            # Its own u loses digits to large multipliers, so only its choice of limits is kept.
            exact: dict[str, Any] = {"cond": np.finfo(float).eps, "lapack_driver": "gelsy"}
            u = lstsq(columns[:, active].T, -beyond[active], **exact)[0]
            weights[active] = nnls(columns[:, active], -u, maxiter=10 * limit.size)[0]
        d = solve_triangular(root.T, u - shift)
        if farthest > 0.0:
            d += lstsq(normals[active], ends[active] - normals[active] @ d, **exact)[0]
    except (RuntimeError, ValueError):  # out of iterations, or the numbers overflowed
        return None
    move[free] = d
    np.add.at(multipliers, limit, sign * weights / lengths)
    return move, multipliers[size:]


def optimal(
    metric: Array, pull: Array, rows: Array, room: Array, move: Array, multipliers: Array
) -> bool:
    """Whether the cost is stationary at `move`, given the limits that it touches. A move that is
    also feasible is then the answer to a problem that differs from this one only by rounding."""
    return _optimal(metric, pull, rows, room, move, multipliers, multipliers.nonzero()[0])


@kernel
def _optimal(
    metric: Array,
    pull: Array,
    rows: Array,
    room: Array,
    move: Array,
    multipliers: Array,
    used: Array,
) -> bool:
    size, strongest, total = move.size, 1.0, 0.0
    for j in range(size):
        strongest = max(strongest, abs(pull[j]), abs(move[j]))
    for i in used:
        if not abs(dot(rows[i], move) - room[int(multipliers[i] > 0.0), size + i]) <= SLACK:
            multipliers[i] = 0.0  # a limit that is not touched holds nothing
        total += abs(multipliers[i])
    allowed = ACCURACY * strongest + min(NOISE * total, MOST_NOISE * strongest)
    for j in range(size):
        slope = pull[j]
        for k in range(size):
            slope += metric[j, k] * move[k]
        for i in used:
            slope += multipliers[i] * rows[i, j]
        held = abs(move[j] - room[int(slope < 0.0), j]) <= SLACK
        if not (abs(slope) <= allowed or (held and np.isfinite(slope))):
            return False
    return True
