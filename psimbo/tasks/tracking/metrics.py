"""Of a run with an objective at the PCCs: its cost, its miss there, and its answer to switches."""

from typing import Any

import numpy as np

from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.instance import Instance

RECOVERED = 0.05  # of the optimum's jump


def measure(run: FinishedRun) -> dict[str, Any]:
    instance, optimum, trace, settled = run.instance, run.optimum, run.trace, run.settled
    assert instance.pcc
    # With a wrong model the loop rests off the optimum, and the cost has to pay for that too.
    regret = instance.excess_cost(trace.x, trace.pcc) - optimum["least_cost"]
    at_stake = optimum["least_cost"][settled].sum()
    misses = np.sum((trace.pcc - instance.pcc.reference) ** 2, axis=1)
    miss, best_miss = (np.sqrt(own[settled].mean()) for own in (misses, optimum["least_misses"]))
    found = {
        "dynamic_regret": regret.sum(),
        "pcc_error": np.sqrt(misses.mean()),
        "settled_regret": regret[settled].sum(),
        "relative_regret": regret[settled].sum() / at_stake if at_stake > 0.0 else np.nan,
        "settled_pcc_error": miss,
        "relative_pcc_error": miss / best_miss if best_miss > 0.0 else np.nan,
        "recovery_steps": recovery(instance, optimum["x"], run.error),
    }
    if "bias" in optimum:
        found["linearisation_bias"] = optimum["bias"]
    if run.has_floor:
        found["floor"] = floor(instance, optimum["x"], trace.x[0], trace.faults.delay)
    return found


def floor(instance: Instance, optimum: Array, x0: Array, delay: int = 0) -> float:
    """The error of a solver that is exact but for the start, and for each switch until it can
    have been measured. That is a yardstick and no strict bound: a solver that is off before a
    switch may happen to be off towards the new optimum."""
    return float(np.linalg.norm(x0 - optimum[0]) + (delay + 1) * _jumps(instance, optimum).sum())


def recovery(instance: Instance, optimum: Array, error: Array) -> float:
    """The mean steps after a switch until the error stays below RECOVERED of the jump for five
    steps. A solver that never gets there counts the whole time to the next switch."""
    ends = [*instance.switches, instance.steps][1:]
    times = []
    for start, end, jump in zip(instance.switches, ends, _jumps(instance, optimum), strict=True):
        if jump > 1e-8 * np.linalg.norm(optimum[start]):  # else the limits hid the switch
            below = np.convolve(error[start:end] <= RECOVERED * jump, np.ones(5))[4:] == 5
            times.append(np.argmax(below) if below.any() else end - start)
    return float(np.mean(times)) if times else np.nan


def _jumps(instance: Instance, optimum: Array) -> Array:
    steps = instance.switches
    return np.asarray(np.linalg.norm(optimum[steps] - optimum[steps - 1], axis=1))
