"""Compute the voltage task's two reference solutions: the rest points and the AC optima.

A rest point is an equilibrium of the feedback loop. At a rest point, an optimization step leaves
the set-points unchanged. That step uses the measured outputs (voltages and loadings) and the
controller's fixed sensitivity matrix. The AC optimum meets the same condition with the exact
sensitivity, so the two points are close but not equal.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow import flows
from psimbo.grid.power_flow.protocol import Flow
from psimbo.problems.instance import Instance
from psimbo.problems.outputs import Outputs

# A rest point is certified (accepted as converged) if its residual is at most this multiple of the
# power flow's tolerance.
TOLERANCE_FACTOR = 100.0
MAX_ITERATIONS = 40  # A time step that needs more iterations has no certified solution.
# The number of time steps at which the AC optimum is computed. It is too costly to compute at every
# step, so a sample is taken from the steps at which a limit binds.
AC_SAMPLES = 12
# The same number for a three-phase feeder. It is smaller because each iteration there requires two
# power flows per set-point.
AC_SAMPLES_THREE_PHASE = 2


def solve(instance: Instance) -> dict[str, Any]:
    """Return the rest points `x` with their residuals, and the AC optima `ac_x` at `ac_steps`.

    If the controller's model is wrong, `best_x` holds the rest points with the correct model. If a
    power flow diverges, the result holds only the message `failure`.
    """
    outputs = instance.outputs
    assert outputs
    true_models = [part.sensitivity for part in (outputs, instance.switched) if part]
    actual_parts, best_parts = [], []
    periods = [(steps, flows.build_flow(network)) for steps, network in instance.networks()]
    try:
        for (steps, flow), true_model in zip(periods, true_models, strict=True):
            actual_parts.append(best := _rest_points(instance, flow, steps, outputs))
            if not np.array_equal(outputs.model, true_model):
                best = _rest_points(instance, flow, steps, replace(outputs, model=true_model))
            best_parts.append(best)
        result = _concatenate(actual_parts)
        uncontrolled = np.clip(outputs.wanted, *instance.limits())
        binding = np.flatnonzero(result["certified"] & (result["x"] != uncontrolled).any(axis=1))
        count = min(AC_SAMPLES if periods[0][1].analytic else AC_SAMPLES_THREE_PHASE, binding.size)
        sample = binding[np.linspace(0, binding.size - 1, count).astype(int)]
        optima = {
            k: x
            for steps, flow in periods
            for k in sample[(steps.start <= sample) & (sample < steps.stop)]
            if (x := _ac_optimum(instance, flow, k, result["x"][k])) is not None
        }
    except PowerFlowError as error:
        return {"failure": f"PowerFlowError: {error}"}
    if any(best is not actual for best, actual in zip(best_parts, actual_parts, strict=True)):
        result |= _compare_with_true_model(result, _concatenate(best_parts))
    ac_x = np.array(list(optima.values())).reshape(len(optima), outputs.wanted.size)
    return result | {"ac_steps": np.array(list(optima), int), "ac_x": ac_x}


def _concatenate(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _compare_with_true_model(actual: dict[str, Array], best: dict[str, Array]) -> dict[str, Any]:
    """Return the correct model's rest points, and their mean distance from the actual ones."""
    both = actual["certified"] & best["certified"]
    bias = np.linalg.norm(actual["x"] - best["x"], axis=1)[both].mean() if both.any() else np.nan
    return {"best_x": best["x"], "best_certified": best["certified"], "model_bias": bias}


def _rest_points(
    instance: Instance, flow: Flow, steps: slice, outputs: Outputs
) -> dict[str, Array]:
    """Return the rest points at `steps`, by alternating a power flow and a quadratic program.

    The residual is ‖x - x_QP‖ / ‖ratings‖, where x_QP is the solution of the quadratic program. A
    step whose iteration does not converge is not `certified`. With a wrong model, the loop itself
    may have no equilibrium at such a step.
    """
    lower, upper, w = (values[steps] for values in (*instance.limits(), instance.demand))
    uncontrolled, hessian = np.clip(outputs.wanted, lower, upper), instance.hessians[0]
    x = uncontrolled.copy()
    limits = outputs.limits(lower[0], upper[0], np.zeros(outputs.low.size), x[0])
    residual, pending = np.full(len(x), np.inf), np.arange(len(x))
    last_target, last_move = np.full_like(x, np.nan), np.full_like(x, np.nan)
    for _ in range(MAX_ITERATIONS):
        measured = flow.all_outputs(x[pending], w[pending])
        # The Hessian is diagonal, so the uncontrolled set-points are optimal if they are feasible.
        target = uncontrolled[pending]
        expected = measured + (target - x[pending]) @ outputs.model.T
        for row in np.flatnonzero(((expected < limits.low) | (expected > limits.high)).any(axis=1)):
            k = pending[row]
            at_k = limits.changed(lower=lower[k], upper=upper[k], measured=measured[row], at=x[k])
            target[row] = at_k.nearest(outputs.wanted, hessian)
        target = outputs.delivered(target)
        move = target - x[pending]
        residual[pending] = np.linalg.norm(move, axis=1) / np.linalg.norm(outputs.ratings)
        unconverged = residual[pending] > TOLERANCE_FACTOR * flow.tolerance
        pending, target, move = pending[unconverged], target[unconverged], move[unconverged]
        if not pending.size:
            break
        accelerated = _anderson_step(target, move, last_target[pending], last_move[pending])
        x[pending] = np.clip(accelerated, lower[pending], upper[pending])
        last_target[pending], last_move[pending] = target, move
    certified = residual <= TOLERANCE_FACTOR * flow.tolerance
    return {"x": x, "residual": residual, "certified": certified}


def _anderson_step(target: Array, move: Array, last_target: Array, last_move: Array) -> Array:
    """Return a weighted sum of the last two targets, to speed up a fixed-point iteration.

    A target is the result of one iteration, and its move is target - x. The weights add up to 1.
    They are chosen so that the same weighted sum of the last two moves is as small as possible. The
    method is Anderson acceleration with a memory of one (D. G. Anderson, "Iterative procedures for
    nonlinear integral equations", Journal of the ACM, 1965). In the first iteration, the last
    target and the last move are NaN, and the result is `target`.
    """
    change = move - last_move
    with np.errstate(all="ignore"):
        weight = np.sum(move * change, axis=-1) / np.sum(change**2, axis=-1)
    weight = np.clip(np.nan_to_num(weight), -1.0, 0.9)[..., None]
    return np.asarray(target - weight * np.nan_to_num(target - last_target))


def _ac_optimum(instance: Instance, flow: Flow, k: int, x: Array) -> Array | None:
    """Return set-points that meet the optimality conditions of the AC problem at step `k`.

    The method is successive linearisation, starting from `x`. The result is None if the iteration
    does not converge, or if the limits cannot be met.
    """
    outputs, w = instance.outputs, instance.demand[k]
    assert outputs
    lower, upper = (limit[k] for limit in instance.limits())
    last_target = last_move = np.full_like(x, np.nan)
    for _ in range(MAX_ITERATIONS):
        limits = _linearised_limits(outputs, flow, x, w).changed(lower=lower, upper=upper)
        target = limits.nearest(outputs.wanted, instance.hessians[0])
        move = target - x
        tolerance_kw = 100.0 * TOLERANCE_FACTOR * flow.tolerance * np.linalg.norm(outputs.ratings)
        if np.linalg.norm(move) <= tolerance_kw:
            return None if limits.empty else target
        x = np.clip(_anderson_step(target, move, last_target, last_move), lower, upper)
        last_target, last_move = target, move
    return None


def _linearised_limits(outputs: Outputs, flow: Flow, x: Array, w: Array) -> OutputLimits:
    """Return the limits on the outputs and on the inverters' apparent powers, linearised at `x`."""
    rows, values, (low, high) = (
        flow.sensitivity(x, w),
        flow.outputs(x, w),
        outputs.tightened_limits(),
    )
    if outputs.apparent is not None:
        shares = x.reshape(2, -1) / outputs.apparent  # P and Q, as fractions of each rating S
        # Each inverter adds the output (P² + Q²) / S², which must not exceed 1.
        slopes = np.hstack([np.diag(2.0 * share / outputs.apparent) for share in shares])
        rows, values = np.vstack([rows, slopes]), np.append(values, np.sum(shares**2, axis=0))
        low = np.append(low, np.full(len(slopes), -np.inf))
        high = np.append(high, np.ones(len(slopes)))
    return OutputLimits(-np.inf, np.inf, rows, values, x, low, high)
