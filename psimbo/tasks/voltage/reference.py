"""Two references for a loop with output limits, which are near each other and not the same.

The loop rests where a step on the measured outputs, with the controller's fixed sensitivity, leaves
the set-point in place. At the AC optimum the same holds with that very point's own sensitivity.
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

SLACK = 100.0  # the certified residual may be this many times the power flow's tolerance
ROUNDS = 40
SAMPLE = 12  # steps at which the AC optimum is found, among those at which a limit binds
SLOW_SAMPLE = 2  # where each of its rounds takes two power flows for every set-point


def solve(instance: Instance) -> dict[str, Any]:
    """The rest points `x`, with their residuals, and the AC optima `ac_x` at `ac_steps`. Where the
    controller's model is wrong, `best_x` holds the rest points of the right one."""
    outputs = instance.outputs
    assert outputs
    truths = [part.sensitivity for part in (outputs, instance.switched) if part]
    rests, bests = [], []
    networks = [(steps, flows.build_flow(data)) for steps, data in instance.networks()]
    try:
        for (steps, network), truth in zip(networks, truths, strict=True):
            rests.append(best := _rest(instance, network, steps, outputs))
            if not np.array_equal(outputs.model, truth):
                best = _rest(instance, network, steps, replace(outputs, model=truth))
            bests.append(best)
        found = _joined(rests)
        free = np.clip(outputs.wanted, *instance.limits())
        binding = np.flatnonzero(found["certified"] & (found["x"] != free).any(axis=1))
        count = min(SAMPLE if networks[0][1].analytic else SLOW_SAMPLE, binding.size)
        sample = binding[np.linspace(0, binding.size - 1, count).astype(int)]
        optima = {
            k: x
            for steps, network in networks
            for k in sample[(steps.start <= sample) & (sample < steps.stop)]
            if (x := _ac_optimum(instance, network, k, found["x"][k])) is not None
        }
    except PowerFlowError as error:
        return {"failure": f"PowerFlowError: {error}"}
    if any(best is not rest for best, rest in zip(bests, rests, strict=True)):
        found |= _against(found, _joined(bests))
    ac_x = np.array(list(optima.values())).reshape(len(optima), outputs.wanted.size)
    return found | {"ac_steps": np.array(list(optima), int), "ac_x": ac_x}


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _against(rest: dict[str, Array], best: dict[str, Array]) -> dict[str, Any]:
    both = rest["certified"] & best["certified"]
    bias = np.linalg.norm(rest["x"] - best["x"], axis=1)[both].mean() if both.any() else np.nan
    return {"best_x": best["x"], "best_certified": best["certified"], "model_bias": bias}


def _rest(instance: Instance, network: Flow, steps: slice, outputs: Outputs) -> dict[str, Array]:
    """By rounds of a power flow and a QP. The residual is the QP's move, over the ratings.

    A step at which the rounds do not settle is not `certified`. With a wrong model, the loop itself
    may have no point to rest at there.
    """
    lower, upper, w = (values[steps] for values in (*instance.limits(), instance.demand))
    free, hessian = np.clip(outputs.wanted, lower, upper), instance.hessians[0]
    x = free.copy()
    limits = outputs.limits(lower[0], upper[0], np.zeros(outputs.low.size), x[0])
    residual, pending = np.full(len(x), np.inf), np.arange(len(x))
    last_aim, last_move = np.full_like(x, np.nan), np.full_like(x, np.nan)
    for _ in range(ROUNDS):
        measured = network.all_outputs(x[pending], w[pending])
        aim = free[pending]  # the weights are diagonal, so it is the QP's answer if it is allowed
        expected = measured + (aim - x[pending]) @ outputs.model.T
        for row in np.flatnonzero(((expected < limits.low) | (expected > limits.high)).any(axis=1)):
            k = pending[row]
            here = limits.changed(lower=lower[k], upper=upper[k], measured=measured[row], at=x[k])
            aim[row] = here.nearest(outputs.wanted, hessian)
        aim = outputs.delivered(aim)
        move = aim - x[pending]
        residual[pending] = np.linalg.norm(move, axis=1) / np.linalg.norm(outputs.ratings)
        going = residual[pending] > SLACK * network.tolerance
        pending, aim, move = pending[going], aim[going], move[going]
        if not pending.size:
            break
        new = _mixed(aim, move, last_aim[pending], last_move[pending])
        x[pending] = np.clip(new, lower[pending], upper[pending])
        last_aim[pending], last_move[pending] = aim, move
    return {"x": x, "residual": residual, "certified": residual <= SLACK * network.tolerance}


def _mixed(aim: Array, move: Array, last_aim: Array, last_move: Array) -> Array:
    """The mix of two rounds' aims that would have left the least move (Anderson's mixing)."""
    change = move - last_move
    with np.errstate(all="ignore"):
        share = np.sum(move * change, axis=-1) / np.sum(change**2, axis=-1)
    share = np.clip(np.nan_to_num(share), -1.0, 0.9)[..., None]
    return np.asarray(aim - share * np.nan_to_num(aim - last_aim))


def _ac_optimum(instance: Instance, network: Flow, k: int, x: Array) -> Array | None:
    """A point that meets the AC problem's optimality conditions, by linearising again and again.
    None if none is found, or the limits cannot be met."""
    outputs, w = instance.outputs, instance.demand[k]
    assert outputs
    lower, upper = (limit[k] for limit in instance.limits())
    last_aim = last_move = np.full_like(x, np.nan)
    for _ in range(ROUNDS):
        limits = _linearised(outputs, network, x, w).changed(lower=lower, upper=upper)
        aim = limits.nearest(outputs.wanted, instance.hessians[0])
        move = aim - x
        if np.linalg.norm(move) <= 100.0 * SLACK * network.tolerance * np.linalg.norm(
            outputs.ratings
        ):
            return None if limits.empty else aim
        x = np.clip(_mixed(aim, move, last_aim, last_move), lower, upper)
        last_aim, last_move = aim, move
    return None


def _linearised(outputs: Outputs, network: Flow, x: Array, w: Array) -> OutputLimits:
    """Return the limits on the outputs and on the inverters' apparent powers, linearised at `x`."""
    rows, values, (low, high) = network.sensitivity(x, w), network.outputs(x, w), outputs.aims()
    if outputs.apparent is not None:
        shares = x.reshape(2, -1) / outputs.apparent  # of each rating: P, and then Q
        # Each inverter adds the output (P² + Q²) / S², which must not exceed 1.
        slopes = np.hstack([np.diag(2.0 * share / outputs.apparent) for share in shares])
        rows, values = np.vstack([rows, slopes]), np.append(values, np.sum(shares**2, axis=0))
        low = np.append(low, np.full(len(slopes), -np.inf))
        high = np.append(high, np.ones(len(slopes)))
    return OutputLimits(-np.inf, np.inf, rows, values, x, low, high)
