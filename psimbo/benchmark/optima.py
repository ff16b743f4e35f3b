"""The optimum of every step, by cvxpy, each with a certificate."""

import io
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.problems.instance import Instance

TOLERANCE = 1e-10  # on the projected-gradient residual, relative to the problem's scale
# The most that one stacked QP holds. This bounds the memory, and keeps time linear in the horizon.
CHUNK_STEPS = 1666
CHUNK_ENTRIES = 500_000  # of its Hessian

# Tried in turn on the steps that are not certified yet.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"solver": cp.OSQP, "eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 500, "polishing": True},
    {"solver": cp.OSQP, "eps_abs": 1e-13, "eps_rel": 1e-13, "max_iter": 20_000, "polishing": True},
    {"solver": cp.CLARABEL, "tol_gap_abs": 1e-14, "tol_gap_rel": 1e-14, "tol_feas": 1e-14},
)


class UncertifiedError(InputError):
    """An optimum could not be certified, so it must not be used."""


def solve(instance: Instance, uncontrolled: Array | None = None) -> tuple[Array, Array]:
    """Return x*, (T, ders), and each step's relative residual."""
    linear = instance.linear_terms(
        instance.uncontrolled() if uncontrolled is None else uncontrolled
    )
    lower, upper = instance.limits()
    optimum, residual = np.zeros_like(linear), np.full(instance.steps, np.inf)
    for hessian, steps in _chunks(instance):
        for options in ATTEMPTS:
            data = (hessian, linear[steps], lower[steps], upper[steps])
            optimum[steps] = _stacked(*data, options)
            residual[steps] = residuals(optimum[steps], *data)
            steps = steps[~(residual[steps] <= TOLERANCE)]
            if not steps.size:
                break
        else:
            raise UncertifiedError(
                f"the optimum of step {steps[0]} has the residual {residual[steps[0]]:.1e} after "
                f"{len(ATTEMPTS)} attempts; the limit is {TOLERANCE:g}. Check the scenario for "
                "values that are not finite or differ by many orders of magnitude."
            )
    return optimum, residual


def certify(instance: Instance, x: Array, uncontrolled: Array) -> Array:
    """The relative residual of `x` at every step."""
    linear = instance.linear_terms(uncontrolled)
    lower, upper = instance.limits()
    result = np.empty(instance.steps)
    for hessian, steps in _chunks(instance):
        result[steps] = residuals(x[steps], hessian, linear[steps], lower[steps], upper[steps])
    return result


def residuals(x: Array, hessian: Array, linear: Array, lower: Array, upper: Array) -> Array:
    """‖x - proj(x - ∇f/L)‖ over the scale ‖x‖ + ‖b‖/L, row by row. It is 0 only at the optimum."""
    largest = np.linalg.norm(hessian, 2)
    moved = x - np.clip(x - (x @ hessian + linear) / largest, lower, upper)
    scale = np.linalg.norm(x, axis=1) + np.linalg.norm(linear, axis=1) / largest
    return np.asarray(np.linalg.norm(moved, axis=1) / np.maximum(scale, np.finfo(float).tiny))


def _chunks(instance: Instance) -> Iterator[tuple[Array, Array]]:
    for index, hessian in enumerate(instance.hessians):
        steps = np.flatnonzero(instance.regime == index)
        length = max(min(CHUNK_STEPS, CHUNK_ENTRIES // hessian.size), 1)
        for start in range(0, steps.size, length):
            yield hessian, steps[start : start + length]


def _stacked(
    hessian: Array, linear: Array, lower: Array, upper: Array, options: dict[str, Any]
) -> Array:
    """Solve many steps as one sparse QP, each rescaled to order 1 so that units do not matter."""
    largest = np.linalg.norm(hessian, 2)
    scale = np.abs(linear / largest).max(axis=1) + np.abs(np.clip(0.0, lower, upper)).max(axis=1)
    unit = np.where(scale > 0.0, scale, 1.0)[:, None]
    low, high = (lower / unit).ravel(), (upper / unit).ravel()
    x = cp.Variable(linear.size)
    blocks = sparse.kron(sparse.eye(len(linear)), hessian / largest, format="csc")
    cost = cp.quad_form(x, blocks, assume_PSD=True) / 2 + (linear / largest / unit).ravel() @ x
    # Far beyond any optimum, and unlike infinity accepted by every solver.
    far = 10.0 * np.sqrt(len(hessian)) * np.linalg.cond(hessian)
    problem = cp.Problem(
        cp.Minimize(cost), [x >= np.maximum(low, -far), x <= np.minimum(high, far)]
    )
    if options["solver"] == cp.OSQP:  # by default OSQP adapts on a timer, which is not repeatable
        options = options | {"adaptive_rho_interval": 25, "polish_refine_iter": 5, "scaling": 0}
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):  # OSQP prints regardless
            warnings.simplefilter("ignore")  # the residual judges the answer, not the status
            problem.solve(**options)
    except cp.SolverError:
        return np.full_like(linear, np.nan)
    if x.value is None:
        return np.full_like(linear, np.nan)
    return np.asarray(np.clip(x.value.reshape(linear.shape) * scale[:, None], lower, upper))
