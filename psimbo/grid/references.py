"""Two references for a loop with output limits, which are near each other and not the same.

The loop rests where a step on the measured outputs, with the controller's fixed sensitivity, leaves
the set-point in place. At the AC optimum the same holds with that very point's own sensitivity.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError
from psimbo.grid.power_flow import Network
from psimbo.problems.instance import Instance
from psimbo.problems.outputs import Outputs

SLACK = 100.0  # the certified residual may be this many times the power flow's tolerance
ROUNDS = 40
SAMPLE = 12  # steps at which the AC optimum is found, among those at which a limit binds


def solve(instance: Instance) -> dict[str, Any]:
    """The rest points `x`, with their residuals, and the AC optima `ac_x` at `ac_steps`."""
    outputs = instance.outputs
    assert outputs
    try:
        found = _rest(instance, outputs)
        if not np.array_equal(outputs.model, outputs.sensitivity):
            right = _rest(instance, replace(outputs, model=outputs.sensitivity))
            both = found["certified"] & right["certified"]
            found["model_bias"] = np.linalg.norm(found["x"] - right["x"], axis=1)[both].mean()
        free = np.clip(outputs.wanted, *instance.limits())
        binding = np.flatnonzero(found["certified"] & (found["x"] != free).any(axis=1))
        sample = binding[np.linspace(0, binding.size - 1, min(SAMPLE, binding.size)).astype(int)]
        network = Network(instance.network)
        optima = {
            k: x
            for k in sample
            if (x := _ac_optimum(instance, network, k, found["x"][k])) is not None
        }
    except PowerFlowError as error:
        return {"failure": f"PowerFlowError: {error}"}
    ac_x = np.array(list(optima.values())).reshape(len(optima), outputs.wanted.size)
    return found | {"ac_steps": np.array(list(optima), int), "ac_x": ac_x}


def _rest(instance: Instance, outputs: Outputs) -> dict[str, Any]:
    """By rounds of a power flow and a QP. The residual is the QP's move, over the ratings.

    A step at which the rounds do not settle is not `certified`. With a wrong model, the loop itself
    may have no point to rest at there.
    """
    network, (lower, upper) = Network(instance.network), instance.limits()
    x, hessian = np.clip(outputs.wanted, lower, upper), instance.hessians[0]
    limits = outputs.limits(lower[0], upper[0], np.zeros(outputs.low.size), x[0])
    residual, pending = np.full(instance.steps, np.inf), np.arange(instance.steps)
    last_aim, last_move = np.full_like(x, np.nan), np.full_like(x, np.nan)
    for _ in range(ROUNDS):
        measured = network.all_outputs(x[pending], instance.demand[pending])
        aim = np.array(
            [
                limits.changed(lower=lower[k], upper=upper[k], measured=y, at=x[k]).nearest(
                    outputs.wanted, hessian
                )
                for k, y in zip(pending.tolist(), measured, strict=True)
            ]
        )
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


def _ac_optimum(instance: Instance, network: Network, k: int, x: Array) -> Array | None:
    """A point that meets the AC problem's optimality conditions, by linearising again and again.
    None if none is found, or the limits cannot be met."""
    outputs, w = instance.outputs, instance.demand[k]
    assert outputs
    lower, upper = (limit[k] for limit in instance.limits())
    last_aim = last_move = np.full_like(x, np.nan)
    for _ in range(ROUNDS):
        here = replace(outputs, model=network.sensitivity(x, w))
        limits = here.limits(lower, upper, network.outputs(x, w), x)
        aim = limits.nearest(outputs.wanted, instance.hessians[0])
        move = aim - x
        if np.linalg.norm(move) <= 100.0 * SLACK * network.tolerance * np.linalg.norm(
            outputs.ratings
        ):
            return None if limits.empty else aim
        x = np.clip(_mixed(aim, move, last_aim, last_move), lower, upper)
        last_aim, last_move = aim, move
    return None
