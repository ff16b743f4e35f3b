"""Compute the optimum of every step with cvxpy, and verify each by its optimality residual.

Each step is a quadratic program (QP) with box constraints. cvxpy solves many steps at once, stacked
into one sparse QP. The approximate solution identifies the active set, which is the set of limits
that bind. The solution is then polished: the variables at those limits are fixed, and a linear
system is solved for the other variables. The QP solver OSQP can polish too, but it would factorise
the same few matrices again for every step.

Neighbouring steps mostly have the same active set. So cvxpy first solves only a sample of the
steps, and each other step borrows the active set of a sampled neighbour. cvxpy is called again only
for the steps at which that guess proves wrong.

If the controller's model of the sensitivity J is wrong, the measured gradient is not the gradient
of any cost. The result is then the rest point, at which the loop would settle. The rest point is
the fixed point of a projected gradient step.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.problems.instance import Instance

TOLERANCE = 1e-10  # the largest projected-gradient residual, relative to the problem's scale
# The largest number of fixed-point iterations if the model is wrong. Each iteration multiplies the
# error in x by about the model's relative error.
WRONG_MODEL_ROUNDS = 30
ROUNDING_RESIDUAL = 1e-14  # a residual this small is rounding error, and cannot be improved
SAMPLE_STRIDE = 16  # cvxpy first solves one step in this many
NEIGHBOUR_ROUNDS = 3  # how many rounds of polishing follow a guess from a neighbouring step
# The largest number of variables in one stacked QP. cvxpy's compile time grows with the square of
# this number.
STACK_VARIABLES = 1800

# By default OSQP adapts its penalty parameter on a timer, which is not repeatable. So it is told
# here to adapt after a fixed number of iterations. OSQP's scaling is off because the QPs are scaled
# already.
_OSQP = {"solver": cp.OSQP, "adaptive_rho_interval": 25, "scaling": 0, "polishing": False}
# The solver settings that are tried in turn, each on the steps that are not yet solved exactly.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    _OSQP | {"eps_abs": 1e-3, "eps_rel": 1e-3, "max_iter": 200, "check_termination": 5},
    _OSQP | {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 2000},
    _OSQP | {"eps_abs": 1e-13, "eps_rel": 1e-13, "max_iter": 20_000},
    {"solver": cp.CLARABEL, "tol_gap_abs": 1e-14, "tol_gap_rel": 1e-14, "tol_feas": 1e-14},
)


class UncertifiedError(InputError):
    """An optimum's residual exceeds the tolerance, so that optimum must not be used."""


def solve(instance: Instance, uncontrolled: Array | None = None) -> tuple[Array, Array]:
    """Return the optimum, with a row for each step, and each step's relative residual.

    `uncontrolled` is the part of the PCC power that does not depend on the set-points. By default
    it follows from the instance's loads. Raise UncertifiedError if a residual exceeds TOLERANCE.
    """
    if uncontrolled is None:
        uncontrolled = instance.uncontrolled()
    optimum = np.zeros((instance.steps, instance.size))
    residual = np.full(instance.steps, np.inf)
    for steps, programs in _group_by_hessian(instance, uncontrolled):
        optimum[steps], residual[steps] = _solve_group(programs)
    for step in np.flatnonzero(~(residual <= TOLERANCE)):
        raise UncertifiedError(
            f"the optimum of step {step} has the residual {residual[step]:.1e} after "
            f"{len(ATTEMPTS)} attempts; the limit is {TOLERANCE:g}. Check the scenario for "
            "values that are not finite or differ by many orders of magnitude"
            + ("." if instance.believed() is instance else ", and lower loop.model_error.")
        )
    return optimum, residual


def certify(instance: Instance, x: Array, uncontrolled: Array) -> Array:
    """Return the relative optimality residual of the set-points `x` at every step."""
    result = np.empty(instance.steps)
    for steps, programs in _group_by_hessian(instance, uncontrolled):
        result[steps] = programs.residuals(x[steps])
    return result


@dataclass(frozen=True)
class _BoxQps:
    """A batch of QPs that minimise ½xᵀAx + bᵀx on a box, with a row for each QP.

    All share the Hessian A, which is scaled so that ‖A‖ = 1. The measured gradient is Mx + b, where
    M equals A unless the controller's model is wrong.
    """

    hessian: Array  # A
    jacobian: Array  # M
    linear: Array  # b
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.linear)

    def __getitem__(self, rows: Array) -> "_BoxQps":
        return replace(
            self, linear=self.linear[rows], lower=self.lower[rows], upper=self.upper[rows]
        )

    def matched_at(self, x: Array) -> "_BoxQps":
        """Return ordinary QPs, with M = A and with b shifted by (M - A)x.

        Their gradient at `x` equals the measured gradient.
        """
        linear = self.linear + x @ (self.jacobian - self.hessian).T
        return replace(self, jacobian=self.hessian, linear=linear)

    def gradient_step(self, x: Array) -> Array:
        """Return the projected gradient step proj(x - ∇f). Its fixed point is the optimum."""
        return np.asarray(np.clip(x - (x @ self.jacobian.T + self.linear), self.lower, self.upper))

    def residuals(self, x: Array) -> Array:
        """Return each QP's relative residual, ‖x - proj(x - ∇f)‖ / (‖x‖ + ‖b‖)."""
        moved = np.linalg.norm(x - self.gradient_step(x), axis=1)
        scale = np.linalg.norm(x, axis=1) + np.linalg.norm(self.linear, axis=1)
        return np.asarray(moved / np.maximum(scale, np.finfo(float).tiny))

    def polished(self, rough: Array) -> Array:
        """Polish the approximate optima `rough`. A result is exact if its active set is right."""
        x = self.gradient_step(rough)
        active = (x == self.lower) | (x == self.upper)
        constant_term = np.where(active, x, 0.0) @ self.jacobian.T + self.linear
        for rows in _group_equal_rows(active):
            free = np.flatnonzero(~active[rows[0]])
            block = self.jacobian[np.ix_(free, free)]
            x[np.ix_(rows, free)] = np.linalg.solve(block, -constant_term[np.ix_(rows, free)].T).T
        return np.asarray(np.clip(x, self.lower, self.upper))


class _StackedQp:
    """One cvxpy problem for `count` steps, which is compiled once and then warm-started."""

    def __init__(self, hessian: Array, count: int) -> None:
        size = count * len(hessian)
        self._x = x = cp.Variable(size)
        self._linear, self._lower, self._upper = (cp.Parameter(size) for _ in range(3))
        blocks = sparse.kron(sparse.eye(count), hessian, format="csc")
        cost = cp.quad_form(x, blocks, assume_PSD=True) / 2 + self._linear @ x
        self._problem = cp.Problem(cp.Minimize(cost), [x >= self._lower, x <= self._upper])
        # This bound replaces infinite limits, which not every solver accepts. It lies far beyond
        # any scaled optimum.
        self._large_bound = 10.0 * np.sqrt(len(hessian)) * np.linalg.cond(hessian)

    def solve(self, programs: _BoxQps, options: dict[str, Any]) -> Array:
        """Return the approximate optima of `programs`, or NaNs if the solver fails.

        Each QP is rescaled to order 1, so that the unit of power does not affect the accuracy.
        """
        nearest_to_zero = np.clip(0.0, programs.lower, programs.upper)
        scale = np.abs(programs.linear).max(axis=1) + np.abs(nearest_to_zero).max(axis=1)
        divisor = np.where(scale > 0.0, scale, 1.0)[:, None]
        failed = np.full_like(programs.linear, np.nan)
        if not np.isfinite(scale).all():
            return failed
        self._linear.value = (programs.linear / divisor).ravel()
        self._lower.value = np.maximum(programs.lower / divisor, -self._large_bound).ravel()
        self._upper.value = np.minimum(programs.upper / divisor, self._large_bound).ravel()
        try:
            with warnings.catch_warnings(), redirect_stdout(io.StringIO()):  # OSQP always prints
                warnings.simplefilter("ignore")  # only the residual decides on accuracy
                self._problem.solve(warm_start=True, **options)
        except cp.SolverError:
            return failed
        if self._x.value is None:
            return failed
        return np.asarray(self._x.value.reshape(programs.linear.shape) * scale[:, None])


def _group_by_hessian(instance: Instance, uncontrolled: Array) -> Iterator[tuple[Array, _BoxQps]]:
    """Yield, for each distinct Hessian, the steps that have it and their scaled QPs."""
    believed, pcc = instance.believed(), instance.pcc
    assert pcc
    linear, (lower, upper) = believed.linear_terms(uncontrolled), instance.limits()
    mismatch = pcc.beta * pcc.believed.T @ (pcc.J - pcc.believed)
    hessians, index_of_regime = np.unique(believed.hessians, axis=0, return_inverse=True)
    index_of_step = index_of_regime.ravel()[instance.regime]
    for index in np.unique(index_of_step):
        steps, hessian = np.flatnonzero(index_of_step == index), hessians[index]
        norm = np.linalg.norm(hessian, 2)
        matrices = (hessian / norm, (hessian + mismatch) / norm)
        yield steps, _BoxQps(*matrices, linear[steps] / norm, lower[steps], upper[steps])


def _solve_group(programs: _BoxQps) -> tuple[Array, Array]:
    """Return the optima and residuals. Unsolved QPs are retried with tighter solver settings."""
    x, residual = _solve_from_neighbours(programs)
    attempts = list(ATTEMPTS)
    if not np.array_equal(programs.jacobian, programs.hessian):
        attempts[1:1] = [ATTEMPTS[0], *[ATTEMPTS[1]] * WRONG_MODEL_ROUNDS]
    for attempt, options in enumerate(attempts):
        rows = np.flatnonzero(~(residual <= (ROUNDING_RESIDUAL if attempt < 2 else TOLERANCE)))
        if not rows.size:
            break
        pending, previous = programs[rows], np.nan_to_num(x[rows])
        x[rows] = pending.polished(_solve_with_cvxpy(pending.matched_at(previous), options))
        residual[rows] = pending.residuals(x[rows])
    return x, residual


def _solve_from_neighbours(programs: _BoxQps) -> tuple[Array, Array]:
    """Solve a sample of the QPs, and polish those solutions to get a point for every QP.

    Return the points and their residuals, which are large where the guessed active set is wrong.
    """
    rows, residual = np.arange(len(programs)), np.full(len(programs), np.inf)
    sample = programs[rows[::SAMPLE_STRIDE]]
    rough = _solve_with_cvxpy(sample.matched_at(np.zeros_like(sample.linear)), ATTEMPTS[0])
    x = np.nan_to_num(rough)[rows // SAMPLE_STRIDE]
    for _ in range(NEIGHBOUR_ROUNDS):
        pending = programs[rows]
        x[rows] = pending.polished(x[rows])
        residual[rows] = pending.residuals(x[rows])
        rows = rows[~(residual[rows] <= ROUNDING_RESIDUAL)]
        if not rows.size:
            break
    return x, residual


def _solve_with_cvxpy(programs: _BoxQps, options: dict[str, Any]) -> Array:
    """Return approximate optima, solving the QPs in as few stacks as STACK_VARIABLES allows.

    With m stacks, stack j takes the rows j, j + m, j + 2m and so on. Each QP is thus warm-started
    from the solution of the step before it.
    """
    most_per_stack = max(STACK_VARIABLES // len(programs.hessian), 1)
    stacks = -(-len(programs) // most_per_stack)
    per_stack = -(-len(programs) // stacks)
    stack, x = _StackedQp(programs.hessian, per_stack), np.empty_like(programs.linear)
    for first in range(stacks):
        rows = np.minimum(first + stacks * np.arange(per_stack), len(programs) - 1)
        x[rows] = stack.solve(programs[rows], options)
    return x


def _group_equal_rows(flags: Array) -> list[Array]:
    """Return the indices of the rows of `flags`, in groups of identical rows."""
    packed = np.packbits(flags, axis=1)
    order = np.lexsort(packed.T)
    changes = (packed[order[1:]] != packed[order[:-1]]).any(axis=1)
    return np.split(order, np.flatnonzero(changes) + 1)
