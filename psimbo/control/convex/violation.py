"""Find the point of a box that violates linear limits the least, with a proof of optimality.

A quick method guesses the point, an active-set method makes the guess exact, and duality gives a
lower bound on the violation. The variable is the move, which is a scaled change of the set-points.
polytope.py defines the move, `rows` and `bounds`. In the helper functions, `matrix` and
`row_bounds` are the rows and their limits after weighting.
"""

from typing import NamedTuple

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex import interior_point, polytope
from psimbo.control.convex.polytope import FEASIBILITY, INFINITY, MANY_SET_POINTS, SUM_ROUNDING

# The weight of ‖move‖² in the cost. This small term makes the problem strictly convex, as DAQP
# requires.
PROXIMAL_WEIGHT = 1e-8
NEGLIGIBLE_SLOPE = 1e-10  # a set-point with a smaller relative effect on the violation is left free
# A matrix with rows of length 1 counts as having full rank if all its singular values exceed this.
MIN_SINGULAR_VALUE = 1e-5
MANY_ROWS = 100  # with this many rows or more, Newton's method guesses faster than DAQP
NEWTON_STEPS = 60  # an upper limit; Newton's method has only to supply a guess

# The next constants tune the initial guess for problems with many set-points. They affect only the
# speed, and not the result.
FRANK_WOLFE_STEPS, GRADIENT_STEPS = 4, 60
COST_MEMORY = 10  # a gradient step may raise the cost to its peak over this many recent steps
# Each interior-point round optimises only some of the set-points, called the working set. This many
# extra set-points join that set in each round, although they appear to be at the right bound.
EXTRA_SET_POINTS = 32
ROUNDS = 30  # the most rounds that the guess for many set-points may take
VIOLATION_COST = interior_point.Cost(curvature=0.0, linear=0.0, softness=1.0)


class LeastViolation(NamedTuple):
    """A move of least violation, with the bound that proves its optimality."""

    move: Array
    violation: float  # the Euclidean norm of the weighted violations at `move`
    lower_bound: float  # no move violates less, so a positive value proves that the set is empty
    pinned: Array  # marks the set-points that have the same value in every move of least violation


def minimise(rows: Array, bounds: Array, weights: Array) -> LeastViolation:
    """Return the move in the box that minimises Σ (weight · violation)² over the rows."""
    size = rows.shape[1]
    box, limits = bounds[:, :size], bounds[:, size:]
    violable = polytope.violable_rows(rows, bounds)
    weights = weights[violable] / weights[violable].max(initial=0.0)
    matrix, row_bounds = rows[violable], weights * limits[:, violable]
    matrix *= weights[:, None]

    large = size >= MANY_SET_POINTS
    # The guess for many set-points steps towards the corners of the box, so it is used only if no
    # bound is very distant.
    if large and np.abs(box).max() <= interior_point.MAX_BOUND:
        move, active = _guess_by_interior_point(matrix, box, row_bounds)
    else:
        guess = _guess_by_daqp if len(matrix) < MANY_ROWS else _guess_by_newton
        move, active = guess(matrix, box, row_bounds), None
    move, excess = _bounded_least_squares(matrix, box, row_bounds, weights, move, active)
    values, gradient = matrix @ move, excess @ matrix
    violation = float(np.linalg.norm(_excess(values, row_bounds)))
    # A row's excess is its signed violation at `move`. Sum the rows' violations, with the excesses
    # as fixed weights. No point of the box brings that sum below `lowest`, so lowest / ‖excess‖ is
    # a lower bound on the violation (the dual bound).
    flat = np.abs(gradient) <= SUM_ROUNDING * np.abs(excess).sum()
    corner = np.where(flat, move, np.where(gradient > 0.0, *box))
    lowest = excess @ (values - np.where(excess < 0.0, *row_bounds)) + gradient @ (corner - move)
    lower_bound = float(lowest / np.linalg.norm(excess)) if excess.any() else 0.0
    steep = ~flat & (np.abs(gradient) > NEGLIGIBLE_SLOPE * (np.abs(excess) @ weights))
    pinned = steep & (corner == move)
    if large:
        unpinned = ~pinned & (box[0] < box[1])
        violated = np.flatnonzero(violable)[np.abs(excess) > FEASIBILITY * weights]
        pinned[unpinned] = _determined_set_points(rows[np.ix_(violated, unpinned)])
    return LeastViolation(move, violation, lower_bound, pinned)


def _determined_set_points(violated: Array) -> Array:
    """Return a mask of the set-points that the `violated` rows determine uniquely.

    A violated row has the same value at every point of least violation. Each violated row is
    therefore an equation, and the set-points that these equations determine can be fixed. The
    projection then need not search a set that has no interior.
    """
    involved = np.abs(violated).max(axis=0, initial=0.0) > NEGLIGIBLE_SLOPE
    unique = np.count_nonzero(involved) <= len(violated) and (
        np.linalg.svd(violated[:, involved], compute_uv=False).min(initial=np.inf)
        > MIN_SINGULAR_VALUE
    )
    return np.asarray(involved & unique)


def _guess_by_interior_point(matrix: Array, box: Array, row_bounds: Array) -> interior_point.Guess:
    """Guess the move of least violation for many set-points, and the active row limits.

    Most set-points end at a bound, and cheap gradient steps show which ones do. The remaining
    set-points form the working set, which the interior-point method solves for in rounds. A
    set-point that the gradient pulls away from its bound joins the working set for the next round.
    """
    move = _frank_wolfe(matrix, box, row_bounds)
    working, active = np.zeros(move.size, bool), np.zeros(row_bounds.shape, bool)
    for round_index in range(ROUNDS):
        excess = _excess(matrix @ move, row_bounds)
        gradient = excess @ matrix
        if not (improvable := int(np.sum(_can_improve(move, gradient, box) & ~working))):
            break
        if not round_index:
            move = _projected_gradient(matrix, box, row_bounds, move)
            continue
        # Add the set-points that are least certain to stay at their bounds. They are the ones whose
        # gradient would change sign after only a small change of the violations.
        violated = matrix[excess != 0.0]
        lengths = np.sqrt(np.einsum("ij,ij->j", violated, violated))
        working |= (box[0] < move) & (move < box[1]) & (lengths > 0.0)
        others = np.flatnonzero((lengths > 0.0) & (box[0] < box[1]) & ~working)
        confidence = np.where(move == box[0], gradient, -gradient)[others] / lengths[others]
        count = min(improvable, EXTRA_SET_POINTS * round_index) + EXTRA_SET_POINTS
        working[others[np.argsort(confidence)[:count]]] = True

        columns = matrix.compress(working, axis=1)
        fixed_values = matrix @ np.where(working, 0.0, move)
        likely_active = active | [excess < 0.0, excess > 0.0]
        guess = interior_point.minimise(
            VIOLATION_COST, columns, box[:, working], row_bounds - fixed_values, likely_active
        )
        move[working], active = guess
    return interior_point.Guess(move, active)


def _frank_wolfe(matrix: Array, box: Array, row_bounds: Array) -> Array:
    """Return the move after a few Frank-Wolfe steps, each towards a corner of the box.

    These steps suffice when all limits are out of reach in the same direction. See Frank and Wolfe,
    "An algorithm for quadratic programming", Naval Research Logistics Quarterly, 1956.
    """
    move, values = np.zeros(matrix.shape[1]), np.zeros(len(matrix))
    for _ in range(FRANK_WOLFE_STEPS):
        corner = _descent_corner(move, _excess(values, row_bounds) @ matrix, box)
        if np.array_equal(corner, move):
            break
        change = matrix @ corner - values
        share = _line_search(values, change, row_bounds)
        move = corner if share == 1.0 else move + share * (corner - move)
        values += share * change
    return move


def _projected_gradient(matrix: Array, box: Array, row_bounds: Array, move: Array) -> Array:
    """Improve `move` by projected gradient steps with the Barzilai-Borwein step length.

    Reading the matrix from memory takes most of the time, so the steps use a copy in single
    precision. See Barzilai and Borwein, "Two-point step size gradient methods", IMA Journal of
    Numerical Analysis, 1988.
    """
    values, matrix_float32 = matrix @ move, matrix.astype(np.float32)
    excess, widths = _excess(values, row_bounds), np.maximum(box[1] - box[0], SUM_ROUNDING)
    gradient, costs = excess @ matrix, [excess @ excess]
    length = 1.0 / np.abs(gradient * widths).mean()
    # With few violated rows the interior-point method is cheap, so fewer gradient steps are taken
    # to prepare for it.
    for _ in range(min(GRADIENT_STEPS, COST_MEMORY + int(np.count_nonzero(excess)) // 4)):
        step = np.clip(move - length * widths**2 * gradient, *box) - move
        change = matrix_float32 @ step.astype(np.float32)
        rises = np.sum(_excess(values + change, row_bounds) ** 2) >= max(costs[-COST_MEMORY:])
        share = _line_search(values, change, row_bounds) if rises else 1.0
        move, values, previous = move + share * step, values + share * change, gradient
        excess = _excess(values, row_bounds)
        gradient = (excess.astype(np.float32) @ matrix_float32).astype(float)
        costs.append(excess @ excess)
        if not (curvature := share * step @ (gradient - previous)) > 0.0:
            break
        length = np.sum((share * step / widths) ** 2) / curvature
    return _snap_to_bounds(move, box)


def _descent_corner(move: Array, gradient: Array, box: Array) -> Array:
    """Return `move` with each set-point that has a nonzero gradient put at its downhill bound."""
    return np.where(gradient == 0.0, move, np.where(gradient > 0.0, *box))


def _can_improve(move: Array, gradient: Array, box: Array) -> Array:
    """Return a mask of the set-points that could still move so as to reduce the violation."""
    return np.asarray(move != _descent_corner(move, gradient, box))


def _excess(values: Array, row_bounds: Array) -> Array:
    """Return each value's signed violation: positive above its limits, and negative below them."""
    return np.asarray(values - np.clip(values, *row_bounds))


def _guess_by_daqp(matrix: Array, box: Array, row_bounds: Array) -> Array:
    """Guess the move of least violation by DAQP, with a slack variable for each row.

    The slack variables are scaled so that the metric is the identity.
    """
    count, size = matrix.shape
    augmented = np.hstack([matrix, -np.sqrt(PROXIMAL_WEIGHT) * np.eye(count)])
    lengths = np.linalg.norm(augmented, axis=1)
    # DAQP can report a false infeasibility unless every variable has bounds.
    slack_bounds = np.outer([-INFINITY, INFINITY], np.ones(count))
    bounds = np.hstack([box, slack_bounds, row_bounds / lengths])
    identity, no_linear_term = np.eye(size + count), np.zeros(size + count)
    solution = polytope.solve_by_daqp(
        identity, no_linear_term, augmented / lengths[:, None], bounds
    )
    return _snap_to_bounds(np.nan_to_num(solution[0][:size]) if solution else np.zeros(size), box)


def _guess_by_newton(matrix: Array, box: Array, row_bounds: Array) -> Array:
    """Guess the move of least violation by Newton's method with an exact line search.

    Each step is a least-squares fit of the violated rows within the box. The line search counts the
    violations of all rows.
    """
    move, no_rows = np.zeros(matrix.shape[1]), matrix[:0]
    for _ in range(NEWTON_STEPS):
        values = matrix @ move
        excess = _excess(values, row_bounds)
        if not (violated := matrix[excess != 0.0]).size:
            break
        curvature = violated.T @ violated
        scale = curvature.diagonal().max()
        metric = curvature / scale + PROXIMAL_WEIGHT**1.5 * np.eye(move.size)
        solution = polytope.solve_by_daqp(metric, excess @ matrix / scale, no_rows, box - move)
        if not solution:
            break
        step = solution[0] * _line_search(values, matrix @ solution[0], row_bounds)
        move = np.clip(move + step, *box)
        if not np.abs(step).max() > PROXIMAL_WEIGHT:
            break
    return _snap_to_bounds(move, box)


def _line_search(values: Array, change: Array, row_bounds: Array) -> float:
    """Return the t in [0, 1] that minimises the squared violations of values + t · change."""
    from scipy.optimize import brentq

    def slope(share: float) -> float:
        return float(_excess(values + share * change, row_bounds) @ change)

    if slope(1.0) <= 0.0:
        return 1.0
    return float(brentq(slope, 0.0, 1.0, disp=False)) if slope(0.0) < 0.0 else 0.0


def _snap_to_bounds(move: Array, box: Array) -> Array:
    """Clip `move` to the box, and put entries that are very near a bound exactly at that bound."""
    near = np.abs(move - box) <= PROXIMAL_WEIGHT  # a guess is no more accurate than this
    return np.where(near[0], box[0], np.where(near[1], box[1], np.clip(move, *box)))


def _bounded_least_squares(
    matrix: Array, box: Array, row_bounds: Array, lengths: Array, move: Array, active: Array | None
) -> tuple[Array, Array]:
    """Refine the guess `move` by an active-set method for bounded-variable least squares.

    Unlike scipy's implementation, this function accepts a warm start. Each row has a target value
    within its limits, and the row is active while the target is held at a limit. At the start, the
    active limits are those that `move` violates or that are marked in `active`. `lengths` holds the
    norms of the rows.

    Return the move, and the excess of each row over its active limit. See Stark and Parker,
    "Bounded-variable least-squares: an algorithm and applications", Computational Statistics, 1995.
    """
    size, limits = move.size, np.hstack([box, row_bounds])
    values, movable = matrix @ move, limits[0] < limits[1]
    # The variables are the move, followed by the rows' target values.
    point = np.concatenate([move, np.clip(values, *row_bounds)])
    if active is not None:
        point[size:] = np.select(list(active), list(row_bounds), point[size:])
    at_limit = (point == limits[0]) | (point == limits[1])
    not_releasable, released = np.zeros_like(at_limit), -1
    excess = np.zeros(values.size)
    # The method needs about one iteration for each limit that the guess has wrong.
    for _ in range(10 * point.size):
        free, active_rows = ~at_limit[:size], at_limit[size:]
        submatrix = matrix.compress(free, axis=1)[active_rows]
        residual = (matrix @ point[:size] - point[size:])[active_rows]
        step = np.zeros(point.size)
        step[:size][free], remainder = _least_squares_step(submatrix, residual)
        step[size:] = np.where(active_rows, 0.0, matrix @ (point + step)[:size] - point[size:])
        to_limit = np.where(step > 0.0, limits[1], limits[0]) - point
        shares = np.divide(
            to_limit, step, out=np.ones(point.size), where=np.abs(step) > np.abs(to_limit)
        )
        blocking = int(shares.argmin())
        point = np.clip(point + shares[blocking] * step, *limits)
        if shares[blocking] < 1.0:
            point[blocking], at_limit[blocking] = limits[int(step[blocking] > 0.0), blocking], True
            if blocking == released and shares[blocking] == 0.0:
                not_releasable[blocking] = True  # its gradient was only rounding error
            continue
        if released >= 0 and not at_limit[released]:
            not_releasable[:] = False
        excess = np.zeros(values.size)
        excess[active_rows] = remainder
        gradient = np.concatenate([excess @ matrix, -excess * lengths])
        releasable = at_limit & movable & ~not_releasable
        inward = np.where(point == limits[0], -gradient, gradient) * releasable
        released = int(inward.argmax())
        met = (np.abs(excess) <= SUM_ROUNDING * lengths).all()
        if met or inward[released] <= 0.1 * SUM_ROUNDING * (np.abs(excess) @ lengths):
            break
        at_limit[released] = False
    outward = np.where(excess > 0.0, point[size:] == row_bounds[1], point[size:] == row_bounds[0])
    return point[:size], excess * outward


def _least_squares_step(matrix: Array, residual: Array) -> tuple[Array, Array]:
    """Return the shortest step that minimises ‖residual + matrix @ step‖, and the new residual.

    The new residual is orthogonal to the columns of `matrix` even when it is tiny. The dual bound
    on the violation relies on this orthogonality.
    """
    full_basis = matrix.shape[1] < residual.size < MANY_ROWS
    left, singular_values, right = np.linalg.svd(matrix, full_matrices=full_basis)
    rank = np.count_nonzero(singular_values > 0.1 * SUM_ROUNDING * singular_values.max(initial=0.0))
    components = residual @ left
    step = -(components[:rank] / singular_values[:rank]) @ right[:rank]
    remainder = left[:, rank:] @ components[rank:]
    # Project twice: the second pass removes the rounding error of the first.
    if len(left.T) < residual.size:
        remainder = residual - left[:, :rank] @ components[:rank]
        remainder -= left[:, :rank] @ (remainder @ left[:, :rank])
    return step, remainder
