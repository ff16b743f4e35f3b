"""Guess the active set of a large quadratic program with an interior-point method.

An active-set method such as DAQP takes one iteration for each active limit. When the output limits
are hard to meet, nearly every set-point ends at a bound, which takes thousands of iterations. The
predictor-corrector interior-point method takes a few dozen iterations, no matter how many limits
are active. Its result is only a guess, which the callers refine with an active-set method.

The variable is the move: a scaled change of the set-points, as defined in polytope.py. `box` holds
the lower and upper bounds of the move. `row_bounds` holds the bounds of `matrix @ move`, and these
bounds are called the row limits. Each lower bound in `box` must be strictly below its upper bound.

See Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on
Optimization, 1992.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psimbo.arrays import Array

ITERATIONS = 80  # an upper limit; the method usually converges in a few dozen
DUALITY_GAP = 1e-13  # the method stops when the duality gap is below this fraction of the cost
MAX_BOUND = 1e3  # more distant bounds are clipped to this value, in the scaled units of the move
TO_BOUNDARY = 0.995  # a step goes at most this fraction of the way to the nearest limit
# The diagonal of Newton's equations is raised by this fraction, so that the equations stay positive
# definite in spite of rounding.
REGULARISATION = 1e-13
# The row limits are added to the problem in batches, and the first batch holds this many. A later
# batch holds at most max(LIMITS_PER_BATCH, half the number of limits already added).
LIMITS_PER_BATCH = 60
SIGNS = np.array([-1.0, 1.0])  # these factors write a lower and an upper limit in the form a ≤ b


class Cost(NamedTuple):
    """The cost ½ Σ curvature · move² + linearᵀ move + ‖row violations‖² / (2 · softness)."""

    curvature: Array | float
    linear: Array | float
    softness: float


class Guess(NamedTuple):
    """An approximate solution and its estimated active set."""

    move: Array  # lies exactly at each bound that appears to be active
    active: Array  # marks the row limits that appear to be active, shaped like `row_bounds`


def minimise(
    cost: Cost, matrix: Array, box: Array, row_bounds: Array, likely_active: Array
) -> Guess:
    """Minimise `cost` approximately over the box, and return the move with its active set.

    The method starts with the row limits that are marked in `likely_active` and a batch of the
    tightest remaining limits. Further limits are added only when an iterate violates a limit that
    was left out, so rows far from their limits take little computing time.
    """
    with np.errstate(all="ignore"):  # a numerical breakdown only ends the iterations early
        iterate = _Iterate(cost, matrix, box, row_bounds, likely_active)
        for _ in range(ITERATIONS):
            if not iterate.step() or (not iterate.add_violated_limits() and iterate.converged()):
                break
    return iterate.guess()


class _Iterate:
    """The primal and dual variables of the interior-point method.

    The row limits that are included so far have the form normals @ move ≤ right_side. The arrays
    `_slack` and `_dual` hold the distance to each limit and its multiplier. Both list the lower
    bounds of the box first, then the upper bounds, and then the included row limits.
    """

    def __init__(
        self, cost: Cost, matrix: Array, box: Array, row_bounds: Array, likely_active: Array
    ) -> None:
        self._cost, self._matrix, self._box, self._row_bounds = cost, matrix, box, row_bounds
        self._size = size = matrix.shape[1]
        self._lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix)) + np.finfo(float).tiny
        lower, upper = np.clip(box, -MAX_BOUND, MAX_BOUND)
        self._move, half_width = (lower + upper) / 2.0, (upper - lower) / 2.0
        self._included = np.zeros(0, int)  # indices into the flattened `row_bounds`
        self._normals, self._right_side = np.zeros((0, size)), np.zeros(0)
        violations = self._violations()
        tightest = self._tightest_excluded(violations, LIMITS_PER_BATCH)
        self._include(np.union1d(np.flatnonzero(likely_active), tightest))

        # Start in the middle of the box, with multipliers of the size that the violations suggest.
        violations = violations[self._included]
        margin = 0.1 * np.abs(self._normals) @ half_width + DUALITY_GAP
        mean_curvature = np.mean(cost.curvature)
        softness = max(cost.softness, violations.size / mean_curvature if mean_curvature else 0.0)
        multipliers = (np.maximum(violations, 0.0) + margin) / softness
        row_slack = np.maximum(cost.softness * multipliers - violations, margin)
        gradient = self._lagrangian_gradient(multipliers)
        gap = np.abs(gradient) @ half_width + multipliers @ row_slack
        extra = gap / (size + multipliers.size) / half_width
        self._slack = np.concatenate([half_width, half_width, row_slack])
        box_multipliers = np.maximum([gradient, -gradient], 0.0) + extra
        self._dual = np.append(box_multipliers, multipliers)
        self._active, self._all_met = np.zeros(self._slack.size, bool), False

    def step(self) -> bool:
        """Take one predictor-corrector step. Return False if rounding errors prevent the step."""
        cost, size, slack, dual = self._cost, self._size, self._slack, self._dual
        multipliers, ratio = dual[2 * size :], dual / slack
        primal_diagonal = cost.curvature + ratio[:size] + ratio[size : 2 * size]
        solve = _factorise(self._normals, primal_diagonal, cost.softness + 1.0 / ratio[2 * size :])
        if solve is None:
            return False
        gradient = self._lagrangian_gradient(multipliers)
        residual = self._normals @ self._move - self._right_side - cost.softness * multipliers

        def newton_direction(products: Array) -> tuple[Array, Array, float]:
            """Return Newton's step towards slack · dual = products, and a safe step length."""
            dual_target = products / slack
            move_step, multiplier_step = solve(
                dual_target[:size] - dual_target[size : 2 * size] - gradient,
                residual + products[2 * size :] / multipliers,
            )
            shortfall = dual_target[2 * size :] - multipliers - multiplier_step
            row_slack_step = shortfall / ratio[2 * size :]
            slack_step = np.concatenate([move_step, -move_step, row_slack_step])
            dual_step = dual_target - dual - ratio * slack_step
            dual_step[2 * size :] = multiplier_step
            shrinking = np.maximum(-slack_step / slack, -dual_step / dual).max(initial=TO_BOUNDARY)
            return slack_step, dual_step, TO_BOUNDARY / shrinking

        slack_step, dual_step, share = newton_direction(np.zeros(slack.size))
        # Tapia's indicator, which needs no scale: a limit is active if its slack shrinks faster
        # than its multiplier does, each relative to its own size.
        active = slack_step / slack < dual_step / dual
        gap, predicted = slack @ dual, (slack + share * slack_step) @ (dual + share * dual_step)
        centred = (predicted / gap) ** 3 * gap / slack.size
        slack_step, dual_step, share = newton_direction(centred - share * slack_step * dual_step)
        if not np.isfinite(share * (slack_step @ dual_step)):
            return False
        self._slack, self._dual = slack + share * slack_step, dual + share * dual_step
        self._move, self._active = self._move + share * slack_step[:size], active
        return True

    def add_violated_limits(self) -> bool:
        """Add the most violated limits that are not yet included. Return whether there were any."""
        violations = self._violations()
        self._all_met = not (violations > 0.0).any()
        violated = int(np.count_nonzero(np.delete(violations, self._included) > 0.0))
        if not violated:
            return False
        count = min(2 * violated, max(LIMITS_PER_BATCH, self._included.size // 2))
        new = self._tightest_excluded(violations, count)
        self._include(new)
        complementarity = self._slack @ self._dual / self._slack.size
        new_slack = np.maximum(
            np.abs(violations[new]), np.sqrt(complementarity * self._cost.softness)
        )
        self._slack = np.append(self._slack, new_slack)
        self._dual = np.append(self._dual, complementarity / new_slack)
        self._active = np.append(self._active, np.zeros(new.size, bool))
        return True

    def converged(self) -> bool:
        """Return whether the duality gap is small enough to stop."""
        cost, move, multipliers = self._cost, self._move, self._dual[2 * self._size :]
        # If the cost penalises only violations and no limit is violated, the move is optimal.
        if self._all_met and not np.any(cost.curvature):
            self._active[:] = False
            return True
        quadratic_cost = np.sum(cost.curvature * move**2 + np.abs(cost.linear * move))
        penalty = cost.softness * multipliers @ multipliers
        return bool(self._slack @ self._dual < DUALITY_GAP * (quadratic_cost + penalty))

    def guess(self) -> Guess:
        """Return the current move, snapped to its active bounds, and the active row limits."""
        at_bound = self._active[: 2 * self._size].reshape(2, -1)
        active = np.zeros(self._row_bounds.size)
        at_bound = at_bound & (np.abs(self._box) <= MAX_BOUND)
        active[self._included] = self._active[2 * self._size :]
        move = np.select(list(at_bound), list(self._box), np.clip(self._move, *self._box))
        return Guess(move, active.reshape(2, -1) > 0.0)

    def _lagrangian_gradient(self, multipliers: Array) -> Array:
        """Return the gradient of the Lagrangian, without the terms for the box."""
        return self._cost.curvature * self._move + self._cost.linear + multipliers @ self._normals

    def _violations(self) -> Array:
        """Return the violation of each limit in the flattened `row_bounds`, negative if met."""
        return np.ravel(SIGNS[:, None] * (self._matrix @ self._move - self._row_bounds))

    def _tightest_excluded(self, violations: Array, count: int) -> Array:
        """Return up to `count` limits that are not yet included, in order of increasing slack."""
        distance = -violations / np.tile(self._lengths, 2)
        distance[self._included] = np.inf
        nearest = np.argsort(distance)[:count]
        return np.asarray(nearest[distance[nearest] < MAX_BOUND * self._size])

    def _include(self, limits: Array) -> None:
        """Add the `limits`, given as indices into the flattened `row_bounds`, to the problem."""
        side, row = np.divmod(limits, len(self._matrix))
        self._included = np.append(self._included, limits)
        self._normals = np.vstack([self._normals, SIGNS[side, None] * self._matrix[row]])
        self._right_side = np.append(self._right_side, SIGNS[side] * self._row_bounds[side, row])


def _factorise(
    normals: Array, primal_diagonal: Array, dual_diagonal: Array
) -> Callable[[Array, Array], tuple[Array, Array]] | None:
    """Factorise Newton's equations, and return a solver for them, or None if they are singular.

    The solver takes the two residuals, and returns the x and y that satisfy

        primal_diagonal · x + normalsᵀ y = dual_residual,
        dual_diagonal · y - normals @ x = primal_residual.

    Whichever of x and y has more entries is eliminated, and the remaining system is solved by
    Cholesky's method.
    """
    from scipy.linalg.lapack import dpotrf, dpotrs

    few_rows = 0 < dual_diagonal.size <= primal_diagonal.size
    scaled = normals * primal_diagonal**-0.5 if few_rows else normals.T * dual_diagonal**-0.5
    system = scaled @ scaled.T
    kept_diagonal = dual_diagonal if few_rows else primal_diagonal
    np.fill_diagonal(system, (1.0 + REGULARISATION) * system.diagonal() + kept_diagonal)
    factor, failed = dpotrf(system.T, lower=True, overwrite_a=True, clean=False)

    def solve(dual_residual: Array, primal_residual: Array) -> tuple[Array, Array]:
        if few_rows:
            reduced = primal_residual + normals @ (dual_residual / primal_diagonal)
            y = dpotrs(factor, reduced, lower=True)[0]
            return (dual_residual - y @ normals) / primal_diagonal, y
        reduced = dual_residual - (primal_residual / dual_diagonal) @ normals
        x = dpotrs(factor, reduced, lower=True)[0]
        return x, (primal_residual + normals @ x) / dual_diagonal

    return None if failed else solve
