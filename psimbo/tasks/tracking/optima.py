"""The optimum of every step, by cvxpy, each with a certificate.

cvxpy solves many steps at once, as one sparse QP. Its answer says which limits bind, and is then
polished: with those limits held, the optimum solves a linear system. OSQP can do that itself, but
would factorise the same few matrices again for every step. The same limits mostly bind at
neighbouring steps, so cvxpy first gets only a sample, and then the steps where that guess failed.

With a wrong model of J, the measured gradient is no gradient of any cost. What is found then is
the point where the loop rests: the one that a projected step on that gradient leaves in place.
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

TOLERANCE = 1e-10  # on the projected-gradient residual, relative to the problem's scale
ROUNDS = 30  # with a wrong model; each gains about the factor by which it is wrong
ROUNDING = 1e-14  # a residual this small leaves nothing for a further attempt to gain
STRIDE = 16  # cvxpy first solves one step in this many
GUESSES = 3  # rounds of polishing from a neighbour's optimum
# The most that one stacked QP holds. The cost of compiling it grows with the square of this.
STACK_VARIABLES = 1800

# By default OSQP adapts on a timer, which is not repeatable. The steps come scaled already.
_OSQP = {"solver": cp.OSQP, "adaptive_rho_interval": 25, "scaling": 0, "polishing": False}
# Tried in turn on the steps that are not exact yet.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    _OSQP | {"eps_abs": 1e-3, "eps_rel": 1e-3, "max_iter": 200, "check_termination": 5},
    _OSQP | {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 2000},
    _OSQP | {"eps_abs": 1e-13, "eps_rel": 1e-13, "max_iter": 20_000},
    {"solver": cp.CLARABEL, "tol_gap_abs": 1e-14, "tol_gap_rel": 1e-14, "tol_feas": 1e-14},
)


class UncertifiedError(InputError):
    """An optimum could not be certified, so it must not be used."""


def solve(instance: Instance, uncontrolled: Array | None = None) -> tuple[Array, Array]:
    """Return x*, (T, ders), and each step's relative residual."""
    if uncontrolled is None:
        uncontrolled = instance.uncontrolled()
    optimum = np.zeros((instance.steps, instance.size))
    residual = np.full(instance.steps, np.inf)
    for steps, programs in _by_hessian(instance, uncontrolled):
        optimum[steps], residual[steps] = _solve(programs)
    for step in np.flatnonzero(~(residual <= TOLERANCE)):
        raise UncertifiedError(
            f"the optimum of step {step} has the residual {residual[step]:.1e} after "
            f"{len(ATTEMPTS)} attempts; the limit is {TOLERANCE:g}. Check the scenario for "
            "values that are not finite or differ by many orders of magnitude"
            + ("." if instance.believed() is instance else ", and lower loop.model_error.")
        )
    return optimum, residual


def certify(instance: Instance, x: Array, uncontrolled: Array) -> Array:
    """The relative residual of `x` at every step."""
    result = np.empty(instance.steps)
    for steps, programs in _by_hessian(instance, uncontrolled):
        result[steps] = programs.residuals(x[steps])
    return result


@dataclass(frozen=True)
class _Programs:
    """min ½xᵀAx + bᵀx on a box: one QP a row, all with the same A, scaled so that ‖A‖ = 1.

    The measured gradient is Mx + b, where M is A unless the controller's model is wrong.
    """

    hessian: Array
    jacobian: Array  # M
    linear: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.linear)

    def __getitem__(self, rows: Array) -> "_Programs":
        return replace(
            self, linear=self.linear[rows], lower=self.lower[rows], upper=self.upper[rows]
        )

    def around(self, x: Array) -> "_Programs":
        """The QPs whose gradient at `x` is the measured one."""
        linear = self.linear + x @ (self.jacobian - self.hessian).T
        return replace(self, jacobian=self.hessian, linear=linear)

    def descend(self, x: Array) -> Array:
        """proj(x - ∇f), which leaves only the optimum in place."""
        return np.asarray(np.clip(x - (x @ self.jacobian.T + self.linear), self.lower, self.upper))

    def residuals(self, x: Array) -> Array:
        """‖x - proj(x - ∇f)‖ over the scale ‖x‖ + ‖b‖."""
        moved = np.linalg.norm(x - self.descend(x), axis=1)
        scale = np.linalg.norm(x, axis=1) + np.linalg.norm(self.linear, axis=1)
        return np.asarray(moved / np.maximum(scale, np.finfo(float).tiny))

    def polished(self, rough: Array) -> Array:
        """The exact optima, if the limits that bind at `rough` are the right ones."""
        x = self.descend(rough)
        held = (x == self.lower) | (x == self.upper)
        pull = np.where(held, x, 0.0) @ self.jacobian.T + self.linear
        for rows in _equal_rows(held):
            free = np.flatnonzero(~held[rows[0]])
            block = self.jacobian[np.ix_(free, free)]
            x[np.ix_(rows, free)] = np.linalg.solve(block, -pull[np.ix_(rows, free)].T).T
        return np.asarray(np.clip(x, self.lower, self.upper))


class _Stack:
    """A cvxpy problem for `count` steps, compiled once and warm-started from its last answer."""

    def __init__(self, hessian: Array, count: int) -> None:
        size = count * len(hessian)
        self._x = x = cp.Variable(size)
        self._linear, self._lower, self._upper = (cp.Parameter(size) for _ in range(3))
        blocks = sparse.kron(sparse.eye(count), hessian, format="csc")
        cost = cp.quad_form(x, blocks, assume_PSD=True) / 2 + self._linear @ x
        self._problem = cp.Problem(cp.Minimize(cost), [x >= self._lower, x <= self._upper])
        # Far beyond any scaled optimum, and unlike infinity accepted by every solver.
        self._far = 10.0 * np.sqrt(len(hessian)) * np.linalg.cond(hessian)

    def solve(self, programs: _Programs, options: dict[str, Any]) -> Array:
        """Each step is rescaled to order 1, so that units do not matter. NaN on failure."""
        nearest = np.clip(0.0, programs.lower, programs.upper)
        scale = np.abs(programs.linear).max(axis=1) + np.abs(nearest).max(axis=1)
        unit = np.where(scale > 0.0, scale, 1.0)[:, None]
        failed = np.full_like(programs.linear, np.nan)
        if not np.isfinite(scale).all():
            return failed
        self._linear.value = (programs.linear / unit).ravel()
        self._lower.value = np.maximum(programs.lower / unit, -self._far).ravel()
        self._upper.value = np.minimum(programs.upper / unit, self._far).ravel()
        try:
            with warnings.catch_warnings(), redirect_stdout(io.StringIO()):  # OSQP always prints
                warnings.simplefilter("ignore")  # the residual judges the answer, not the status
                self._problem.solve(warm_start=True, **options)
        except cp.SolverError:
            return failed
        if self._x.value is None:
            return failed
        return np.asarray(self._x.value.reshape(programs.linear.shape) * scale[:, None])


def _by_hessian(instance: Instance, uncontrolled: Array) -> Iterator[tuple[Array, _Programs]]:
    """The steps that share each distinct Hessian, with their QPs."""
    believed, pcc = instance.believed(), instance.pcc
    assert pcc
    linear, (lower, upper) = believed.linear_terms(uncontrolled), instance.limits()
    mismatch = pcc.beta * pcc.believed.T @ (pcc.J - pcc.believed)
    hessians, kinds = np.unique(believed.hessians, axis=0, return_inverse=True)
    in_force = kinds.ravel()[instance.regime]
    for kind in np.unique(in_force):
        steps, hessian = np.flatnonzero(in_force == kind), hessians[kind]
        size = np.linalg.norm(hessian, 2)
        matrices = (hessian / size, (hessian + mismatch) / size)
        yield steps, _Programs(*matrices, linear[steps] / size, lower[steps], upper[steps])


def _solve(programs: _Programs) -> tuple[Array, Array]:
    x, residual = _from_neighbours(programs)
    attempts = list(ATTEMPTS)
    if not np.array_equal(programs.jacobian, programs.hessian):
        attempts[1:1] = [ATTEMPTS[0], *[ATTEMPTS[1]] * ROUNDS]
    for attempt, options in enumerate(attempts):
        rows = np.flatnonzero(~(residual <= (ROUNDING if attempt < 2 else TOLERANCE)))
        if not rows.size:
            break
        pending, last = programs[rows], np.nan_to_num(x[rows])
        x[rows] = pending.polished(_by_cvxpy(pending.around(last), options))
        residual[rows] = pending.residuals(x[rows])
    return x, residual


def _from_neighbours(programs: _Programs) -> tuple[Array, Array]:
    """The optima that follow from those of a sample of the steps, and every step's residual."""
    rows, residual = np.arange(len(programs)), np.full(len(programs), np.inf)
    sample = programs[rows[::STRIDE]]
    rough = _by_cvxpy(sample.around(np.zeros_like(sample.linear)), ATTEMPTS[0])
    x = np.nan_to_num(rough)[rows // STRIDE]
    for _ in range(GUESSES):
        pending = programs[rows]
        x[rows] = pending.polished(x[rows])
        residual[rows] = pending.residuals(x[rows])
        rows = rows[~(residual[rows] <= ROUNDING)]
        if not rows.size:
            break
    return x, residual


def _by_cvxpy(programs: _Programs, options: dict[str, Any]) -> Array:
    """Stack j takes the steps j, j + m, j + 2m, ..., so each starts from its neighbour in time."""
    most = max(STACK_VARIABLES // len(programs.hessian), 1)
    stacks = -(-len(programs) // most)
    count = -(-len(programs) // stacks)
    stack, x = _Stack(programs.hessian, count), np.empty_like(programs.linear)
    for first in range(stacks):
        rows = np.minimum(first + stacks * np.arange(count), len(programs) - 1)
        x[rows] = stack.solve(programs[rows], options)
    return x


def _equal_rows(flags: Array) -> list[Array]:
    """The indices of the rows, grouped by their content."""
    packed = np.packbits(flags, axis=1)
    order = np.lexsort(packed.T)
    changes = (packed[order[1:]] != packed[order[:-1]]).any(axis=1)
    return np.split(order, np.flatnonzero(changes) + 1)
