"""Solve the quadratic program (QP) of projecting on a polytope, and check the solutions.

The variable is the move d = (x - start) / scale. Here x holds the n set-points, `start` is a point
within their bounds (the box), and `scale` is about the magnitude of `start`. moves.py builds the
problem, which is

    minimise    ½ dᵀ metric d + linearᵀ d
    subject to  bounds[0] ≤ (d, rows @ d) ≤ bounds[1].

The first n columns of `bounds` are the box, and the other columns limit the rows. Every row has
length 1, and the largest entry of `metric` is 1.

Any solver can return a wrong answer, so its solutions are only candidates. The caller checks that a
candidate is feasible, and uses `is_stationary` to check that it is optimal. The main solver is
DAQP: Arnström, Bemporad and Axehill, "A dual active-set solver for embedded quadratic programming
using recursive LDLᵀ updates", IEEE Transactions on Automatic Control, 2022.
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

# The tolerances are in the scaled units of the move. ACCURACY is DAQP's primal tolerance, and also
# the tolerance of the test for stationarity.
ACCURACY = 1e-11
FEASIBILITY = 1e-9  # a point that violates no limit by more than this counts as feasible
INFINITY = 1e30  # the value that DAQP treats as an infinite bound
SUM_ROUNDING = 1e-14  # the rounding error of a sum, relative to the size of its terms
# The test for stationarity widens its tolerance when the Lagrange multipliers are large, to allow
# for rounding. This constant is the largest relative tolerance that may be added. Without it, huge
# multipliers would make any point pass.
MAX_ROUNDING_ALLOWANCE = 1e-6
# The fallback solvers widen the rows' limits by each of these margins in turn, because the feasible
# set may otherwise have no interior.
MARGINS = (1e-13, 1e-11, 1e-10)
# If the cost's linear term is very large, its rounding errors hide the limits. The fallback solvers
# then scale the term down to each of these magnitudes, and approach the solution in proximal steps.
REDUCED_LINEAR_TERMS = (1e4, 1e2, 1.0)
PROXIMAL_STEPS = 10  # the most steps that are taken with each reduced linear term
# A problem with at least this many rows is solved in rounds that each add a few rows, because that
# is quicker than solving with all rows at once.
MANY_ROWS = 400
ROWS_PER_ROUND = 60  # the number of rows that each round adds to the problem
MANY_SET_POINTS = 64  # from this many set-points on, DAQP is slow if the limits are hard to meet
# The iteration limit of DAQP's first attempt, if there are at least MANY_SET_POINTS set-points. One
# more iteration is allowed for each set-point that starts at a bound.
QUICK_ITERATIONS = 100
CORNER_TRIES = 2  # the number of corners of the box that the quick test for an empty set visits
# The interior-point method softens the rows' limits by this much (the inverse of a penalty weight),
# so that the method also works on a feasible set with no interior.
SOFTNESS = 1e-12

Candidates = Iterator[tuple[Array, Array]]  # each is a move and the rows' Lagrange multipliers


class Exit(Enum):
    """The exit flags of DAQP, as defined in its constants.h."""

    INEXACT = 4  # optimal after cycling, but a limit is violated by more than the tolerance
    SOFT_OPTIMAL = 2  # optimal with a soft limit violated; psimbo passes no soft limits
    OPTIMAL = 1
    INFEASIBLE = -1  # also returned for nearly dependent rows, so this flag proves nothing
    CYCLING = -2  # the dual cost rose by less than `progress_tol` for too many iterations
    UNBOUNDED = -3
    ITERATION_LIMIT = -4
    NONCONVEX = -5
    OVERDETERMINED = -6  # the equalities in the initial active set contradict each other
    TIME_LIMIT = -7
    UNSUPPORTED = -8


SOLVED = frozenset(flag.value for flag in (Exit.OPTIMAL, Exit.SOFT_OPTIMAL, Exit.INEXACT))
STOPPED_EARLY = frozenset(flag.value for flag in (Exit.CYCLING, Exit.ITERATION_LIMIT))


def solve_by_daqp(
    metric: Array,
    linear: Array,
    rows: Array,
    bounds: Array,
    iterations: int | None = None,
    likely_active: Array | None = None,
) -> tuple[Array, Array] | None:
    """Return DAQP's move and the rows' multipliers, unchecked, or None if DAQP fails.

    A failure does not prove that the set is empty.

    A problem with many rows is solved by constraint generation: each round adds the rows with the
    least slack at the previous solution. The first round also includes the rows whose indices are
    in `likely_active`. If `iterations` is given, DAQP gives up when any round reaches that many
    iterations.
    """
    if len(rows) < MANY_ROWS:
        return _call_daqp(metric, linear, rows, bounds, iterations)
    size, included = linear.size, np.zeros(0, int) if likely_active is None else likely_active
    slack = np.minimum(-bounds[0, size:], bounds[1, size:])
    while True:
        included = np.union1d(included, _tightest_rows(slack, spread=size >= MANY_SET_POINTS))
        included_bounds = bounds.take(np.append(np.arange(size), size + included), axis=1)
        solution = _call_daqp(metric, linear, rows[included], included_bounds, iterations)
        if not solution:
            return None
        values = rows @ solution[0]
        slack = np.minimum(values - bounds[0, size:], bounds[1, size:] - values)
        slack[included] = np.inf
        if not slack.min() < -ACCURACY:
            multipliers = np.zeros(len(rows))
            multipliers[included] = solution[1]
            return solution[0], multipliers


def _tightest_rows(slack: Array, spread: bool) -> Array:
    """Return the indices of the ROWS_PER_ROUND rows to add next, chosen by the least `slack`.

    On a large feeder the most violated rows belong to neighbouring buses, and are nearly the same
    limit. So if `spread` is true, only half of the chosen rows are the most violated ones. The
    other half is sampled evenly from the remaining violated rows.
    """
    violated = np.count_nonzero(slack < 0.0) if spread else 0
    if violated <= ROWS_PER_ROUND:
        return np.argpartition(slack, ROWS_PER_ROUND)[:ROWS_PER_ROUND]
    ranks = np.linspace(ROWS_PER_ROUND // 2, violated - 1, ROWS_PER_ROUND // 2).astype(int)
    return np.argsort(slack)[np.append(np.arange(ROWS_PER_ROUND // 2), ranks)]


def _call_daqp(
    metric: Array, linear: Array, rows: Array, bounds: Array, iterations: int | None
) -> tuple[Array, Array] | None:
    """Call DAQP on all the given rows, and return the move and the rows' multipliers.

    Return None if the exit flag is not in SOLVED, since DAQP's arrays then hold no solution.
    """
    problem = (metric, linear, rows, bounds[1], bounds[0])
    if iterations:
        move, _, flag, info = daqp.solve(*problem, primal_tol=ACCURACY, iter_limit=iterations)
    else:
        move, _, flag, info = daqp.solve(*problem, primal_tol=ACCURACY)
        # From a point just outside the set, each iteration improves the cost so little that DAQP
        # stops for lack of progress. So try again with that check turned off.
        if flag in STOPPED_EARLY:
            patient = {"progress_tol": 0.0, "cycle_tol": 100, "iter_limit": 20 * bounds.shape[1]}
            move, _, flag, info = daqp.solve(*problem, primal_tol=ACCURACY, **patient)
    return (move, info["lam"][linear.size :]) if flag in SOLVED else None


def violable_rows(rows: Array, bounds: Array) -> Array:
    """Return a mask of the rows whose limits are violated by at least one point of the box."""
    violable = np.empty(len(rows), bool)
    _mark_violable_rows(rows, bounds, violable)
    return violable


@summing_kernel
def _range_over_box(row: Array, bounds: Array) -> tuple[float, float]:
    """Return the lowest and the highest value of row @ move over the box."""
    lowest = highest = 0.0
    for j in range(row.size):
        down, up = row[j] * bounds[0, j], row[j] * bounds[1, j]
        lowest += down if down < up else up
        highest += up if down < up else down
    return max(lowest, -INFINITY), min(highest, INFINITY)


@kernel
def _mark_violable_rows(rows: Array, bounds: Array, violable: Array) -> None:
    size = rows.shape[1]
    for i in range(len(rows)):
        lower, upper, violable[i] = bounds[0, size + i], bounds[1, size + i], False
        if lower > -INFINITY or upper < INFINITY:
            lowest, highest = _range_over_box(rows[i], bounds)
            violable[i] = lower > lowest or upper < highest


@kernel
def _any_out_of_reach(rows: Array, bounds: Array) -> bool:
    """Return whether some row has a limit that no point of the box satisfies."""
    size = rows.shape[1]
    for i in range(len(rows)):
        lower, upper = bounds[0, size + i], bounds[1, size + i]
        if lower > 0.0 or upper < 0.0:
            lowest, highest = _range_over_box(rows[i], bounds)
            if lower > highest + FEASIBILITY or upper < lowest - FEASIBILITY:
                return True
    return False


def _solve_by_working_set(
    metric: Array, linear: Array, rows: Array, bounds: Array
) -> tuple[Array, Array] | None:
    """Solve the QP for many set-points, and return the move and the multipliers, or None.

    DAQP optimises only the set-points that are expected to end strictly inside the box, and the
    others stay fixed at a bound. If the Lagrangian's gradient then pulls a fixed set-point away
    from its bound, that set-point is released for another round.
    """
    size = linear.size
    box, row_bounds = bounds[:, :size], bounds[:, size:]
    free = box[0] < box[1]
    move, likely_active = np.zeros(size), np.zeros(len(rows), bool)
    problem = (metric, linear, rows, bounds)
    if np.count_nonzero(free) >= MANY_SET_POINTS and np.count_nonzero(metric) == size:
        # A diagonal metric makes interior-point iterations cheap, so that method guesses the active
        # set. But if the box already fixes some set-points, the remaining problem may be easy, so
        # DAQP gets a short attempt first.
        if not free.all() and (
            solution := _solve_for_free(
                *problem, move, free, likely_active, _quick_iteration_limit(box[:, free])
            )
        ):
            return solution
        violable = violable_rows(rows, bounds)
        cost = interior_point.Cost(metric.diagonal()[free], linear[free], SOFTNESS)
        free_columns = rows[violable].compress(free, axis=1)
        no_limits = np.zeros((2, violable.sum()), bool)
        guess = interior_point.minimise(
            cost, free_columns, box[:, free], row_bounds[:, violable], no_limits
        )
        move[free], likely_active[violable] = guess.move, guess.active.any(axis=0)
        free &= (box[0] < move) & (move < box[1])
    while solution := _solve_for_free(*problem, move, free, likely_active):
        move, multipliers = solution
        likely_active = multipliers != 0.0
        gradient = metric @ move + linear + multipliers[likely_active] @ rows[likely_active]
        released = ~free & (move != np.where(gradient > 0.0, *box)) & (np.abs(gradient) > ACCURACY)
        if not released.any():
            break
        free |= released
    return solution


def _solve_for_free(
    metric: Array,
    linear: Array,
    rows: Array,
    bounds: Array,
    move: Array,
    free: Array,
    likely_active: Array,
    iterations: int | None = None,
) -> tuple[Array, Array] | None:
    """Solve the QP for the `free` set-points, with the others fixed at their values in `move`.

    Return the whole move and the multipliers of all rows, or None if DAQP fails.
    """
    size, move, multipliers = linear.size, np.where(free, 0.0, move), np.zeros(len(rows))
    if not free.any():
        return move, multipliers
    free_rows = rows.compress(free, axis=1)
    free_bounds = np.hstack(
        [bounds[:, :size].compress(free, axis=1), bounds[:, size:] - rows @ move]
    )
    lengths, count = np.sqrt(np.einsum("ij,ij->i", free_rows, free_rows)), free_rows.shape[1]
    violable = violable_rows(free_rows, np.ascontiguousarray(free_bounds))
    relevant = violable & (lengths > SUM_ROUNDING)
    free_rows = free_rows[relevant] / lengths[relevant, None]
    row_bounds = free_bounds[:, count:][:, relevant] / lengths[relevant]
    free_bounds = np.ascontiguousarray(
        np.hstack([free_bounds[:, :count], np.clip(row_bounds, -INFINITY, INFINITY)])
    )
    cost = (metric[np.ix_(free, free)], (linear + metric @ move)[free])
    if not (
        solution := solve_by_daqp(
            *cost, free_rows, free_bounds, iterations, np.flatnonzero(likely_active[relevant])
        )
    ):
        return None
    move[free], multipliers[relevant] = solution[0], solution[1] / lengths[relevant]
    return move, multipliers


def _obviously_empty(rows: Array, bounds: Array) -> bool:
    """Return whether a violated row, or a weighted sum of such rows, cannot be met in the box.

    This quick test misses some empty sets. The full proof of emptiness is in violation.py.
    """
    size = rows.shape[1]
    if _any_out_of_reach(rows, bounds):
        return True
    violated = (bounds[0, size:] > 0.0) | (bounds[1, size:] < 0.0)
    violated_rows, row_bounds = rows[violated], bounds[:, size:][:, violated]
    values = np.zeros(len(violated_rows))
    for _ in range(CORNER_TRIES):
        excess = values - np.clip(values, *row_bounds)
        # Evaluate the rows at the corner of the box that minimises their weighted sum.
        values = violated_rows @ np.where(excess @ violated_rows > 0.0, *bounds[:, :size])
        if (
            excess @ (values - np.where(excess < 0.0, *row_bounds))
            > FEASIBILITY * np.abs(excess).sum()
        ):
            return True
    return False


def _quick_iteration_limit(box: Array) -> int:
    """Return the number of iterations within which DAQP solves a large but easy problem."""
    return QUICK_ITERATIONS + int(np.count_nonzero((box == 0.0).any(axis=0)))


def quick_candidates(metric: Array, linear: Array, rows: Array, bounds: Array) -> Candidates:
    """Yield DAQP's solution, unchecked, if DAQP finds one quickly.

    With many set-points the iterations are limited, because DAQP would need seconds to find that a
    set is empty.
    """
    size, iterations = linear.size, None
    if size >= MANY_SET_POINTS:
        if _obviously_empty(rows, bounds):
            return
        iterations = _quick_iteration_limit(bounds[:, :size])
    if solution := solve_by_daqp(metric, linear, rows, bounds, iterations):
        yield solution


def working_set_candidates(metric: Array, linear: Array, rows: Array, bounds: Array) -> Candidates:
    """Yield an unchecked solution if there are many set-points. The set must not be empty."""
    if linear.size >= MANY_SET_POINTS and (
        solution := _solve_by_working_set(metric, linear, rows, bounds)
    ):
        yield solution


def fallback_candidates(metric: Array, linear: Array, rows: Array, bounds: Array) -> Candidates:
    """Yield unchecked solutions, quickest method first. The set must not be empty."""
    yield from working_set_candidates(metric, linear, rows, bounds)
    if solution := solve_by_daqp(metric, linear, rows, bounds):
        yield solution
    for solve in (solve_by_daqp, _solve_by_nnls):
        wider = bounds.copy()
        for margin in MARGINS:
            wider[:, linear.size :] = bounds[:, linear.size :] + [[-margin], [margin]]
            if solution := solve(metric, linear, rows, wider):
                yield solution
        # The solution is a fixed point of projected gradient steps of any length. So a linear term
        # that is too large can be replaced by several steps with a fraction of that term.
        move, largest = np.zeros(linear.size), np.abs(linear).max()
        for share in (reduced / largest for reduced in REDUCED_LINEAR_TERMS if reduced < largest):
            for _ in range(PROXIMAL_STEPS):
                step_linear = share * linear - (1.0 - share) * (metric @ move)
                solution = solve(metric, step_linear, rows, wider)
                if not solution:
                    break
                move, previous = solution[0], move
                yield move, solution[1] / share
                if np.abs(move - previous).max() <= FEASIBILITY:
                    break


def _solve_by_nnls(
    metric: Array, linear: Array, rows: Array, bounds: Array
) -> tuple[Array, Array] | None:
    """Solve the QP as a least-distance problem, by non-negative least squares (NNLS).

    Return the move and the rows' multipliers, or None on failure. NNLS works with orthogonal
    factors, and so can tell nearly parallel rows apart. DAQP cannot separate such rows, because it
    forms products of the rows, which squares the condition number. See Lawson and Hanson, Solving
    Least Squares Problems, Prentice-Hall, 1974, chapter 23.
    """
    from scipy.linalg import lstsq, solve_triangular
    from scipy.optimize import nnls

    size = linear.size
    free = bounds[0, :size] < bounds[1, :size]
    move, multipliers = np.zeros(size), np.zeros(bounds.shape[1])
    normals = np.vstack([np.eye(size)[:, free], rows[:, free]])
    side, constraint = np.nonzero(
        (np.abs(bounds) < INFINITY) & (np.linalg.norm(normals, axis=1) > SUM_ROUNDING)
    )
    sign = 2.0 * side - 1.0
    # Write every finite limit in the one-sided form normals @ d ≤ right_side.
    normals, right_side = sign[:, None] * normals[constraint], sign * bounds[side, constraint]
    try:
        # With metric = L Lᵀ, the QP asks for the shortest u = Lᵀd + L⁻¹ linear.
        root = np.linalg.cholesky(metric[np.ix_(free, free)])
        shift = solve_triangular(root, linear[free], lower=True)
        columns = solve_triangular(root, normals.T, lower=True)
        lengths = np.linalg.norm(columns, axis=0)
        columns /= lengths
        violations = -right_side / lengths - shift @ columns
        weights, u = np.zeros(constraint.size), np.zeros(shift.size)
        if (farthest := violations.max(initial=0.0)) > 0.0:
            matrix = np.vstack([columns, violations / farthest])
            matrix /= np.linalg.norm(matrix, axis=0)
            active = nnls(matrix, np.append(u, 1.0), maxiter=10 * constraint.size)[0] > 0.0
            # The u that NNLS implies loses digits when the multipliers are large. So only the
            # active set is kept, and u is computed again from the active limits.
            lstsq_options: dict[str, Any] = {"cond": np.finfo(float).eps, "lapack_driver": "gelsy"}
            u = lstsq(columns[:, active].T, -violations[active], **lstsq_options)[0]
            weights[active] = nnls(columns[:, active], -u, maxiter=10 * constraint.size)[0]
        d = solve_triangular(root.T, u - shift)
        if farthest > 0.0:
            residual = right_side[active] - normals[active] @ d
            d += lstsq(normals[active], residual, **lstsq_options)[0]
    except (RuntimeError, ValueError):  # NNLS ran out of iterations, or the numbers overflowed
        return None
    move[free] = d
    np.add.at(multipliers, constraint, sign * weights / lengths)
    return move, multipliers[size:]


def is_stationary(
    metric: Array, linear: Array, rows: Array, bounds: Array, move: Array, multipliers: Array
) -> bool:
    """Return whether `move` meets the stationarity and complementarity (KKT) conditions.

    If the move is also feasible, it solves a problem that differs from the given one only by
    rounding. The multipliers of rows that are not at a limit are set to zero in place.
    """
    return _is_stationary(metric, linear, rows, bounds, move, multipliers, multipliers.nonzero()[0])


@kernel
def _is_stationary(
    metric: Array,
    linear: Array,
    rows: Array,
    bounds: Array,
    move: Array,
    multipliers: Array,
    nonzero_rows: Array,
) -> bool:
    size, magnitude, multiplier_sum = move.size, 1.0, 0.0
    for j in range(size):
        magnitude = max(magnitude, abs(linear[j]), abs(move[j]))
    for i in nonzero_rows:
        if not abs(dot(rows[i], move) - bounds[int(multipliers[i] > 0.0), size + i]) <= FEASIBILITY:
            multipliers[i] = 0.0  # complementarity: an inactive limit has no multiplier
        multiplier_sum += abs(multipliers[i])
    tolerance = ACCURACY * magnitude + min(
        SUM_ROUNDING * multiplier_sum, MAX_ROUNDING_ALLOWANCE * magnitude
    )
    for j in range(size):
        gradient = linear[j]
        for k in range(size):
            gradient += metric[j, k] * move[k]
        for i in nonzero_rows:
            gradient += multipliers[i] * rows[i, j]
        at_bound = abs(move[j] - bounds[int(gradient < 0.0), j]) <= FEASIBILITY
        if not (abs(gradient) <= tolerance or (at_bound and np.isfinite(gradient))):
            return False
    return True
