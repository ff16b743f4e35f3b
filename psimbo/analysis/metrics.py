"""What is measured on a run. docs/results.md defines each metric."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from psimbo.analysis import voltage_metrics
from psimbo.arrays import Array
from psimbo.problems.instance import Instance

if TYPE_CHECKING:
    from psimbo.simulation.run import Outcome
    from psimbo.solvers.tracking import Run

METRICS = (
    "cumulative_error",
    "median_error",
    "p95_error",
    "dynamic_regret",
    "pcc_error",
    "max_violation",
    "recovery_steps",
    "floor",
    "phase2_share",
    "redesigns",
    "fallbacks",
    "linearisation_bias",
    "voltage_min",
    "voltage_max",
    "settled_error",
    "settled_regret",
    "relative_regret",
    "settled_pcc_error",
    "relative_pcc_error",
    "model_bias",
    "optimum_error",
)
START_UP = 0.05  # of the horizon: the steps that the settled metrics leave out
RECOVERED = 0.05  # of the optimum's jump


def record(
    outcome: "Outcome",
    instance: Instance,
    optimum: dict[str, Array],
    has_floor: bool,
    delay: int = 0,
) -> dict[str, Any]:
    """All that is kept of a run. It is the same on every repetition."""
    kept = {"status": outcome.status, "detail": outcome.detail, **outcome.facts}
    if outcome.run is None or outcome.pcc is None:
        return kept
    if outcome.outputs is not None:
        settled = _settled(instance.steps)
        found = voltage_metrics.measure(instance, optimum, outcome.run.x, outcome.outputs, settled)
        return kept | found | _tracking(found["error"], outcome.run)
    kept |= measure(instance, optimum, outcome.run, outcome.pcc)
    if has_floor:
        kept["floor"] = floor(instance, optimum["x"], outcome.run.x[0], delay)
    return kept


def measure(
    instance: Instance, optimum: dict[str, Array], run: "Run", pcc: Array
) -> dict[str, Any]:
    """The error at every step, the solver's own records, and the metrics that follow from them."""
    error = np.linalg.norm(run.x - optimum["x"], axis=1)
    # With a wrong model the loop rests off the optimum, and the cost has to pay for that too.
    best, best_pcc = optimum.get("best_x", optimum["x"]), optimum.get("best_pcc", optimum["pcc"])
    least = instance.cost(best, best_pcc)
    regret = instance.cost(run.x, pcc) - least
    settled = _settled(instance.steps)
    at_stake = np.sum((least - instance.contented_cost())[settled])
    miss, best_miss = (_rms((y - instance.reference)[settled]) for y in (pcc, best_pcc))
    found = _tracking(error, run)
    if "best_x" in optimum:
        found["optimum_error"] = np.linalg.norm(run.x - best, axis=1)[settled].mean()
    return found | {
        "dynamic_regret": regret.sum(),
        "pcc_error": _rms(pcc - instance.reference),
        "settled_regret": regret[settled].sum(),
        "relative_regret": regret[settled].sum() / at_stake if at_stake > 0.0 else np.nan,
        "settled_pcc_error": miss,
        "relative_pcc_error": miss / best_miss if best_miss > 0.0 else np.nan,
        "recovery_steps": recovery(instance, optimum["x"], error),
    }


def _tracking(error: Array, run: "Run") -> dict[str, Any]:
    found = {
        "error": error,
        "cumulative_error": error.sum(),
        "median_error": np.median(error),
        "p95_error": np.quantile(error, 0.95),
        "settled_error": error[_settled(error.size)].mean(),
    }
    for name, values in run.diagnostics.items():
        if name == "phase":
            found |= {"phase": values.astype(np.int8), "phase2_share": np.mean(values == 2)}
        else:
            found[name] = values[-1] if name in METRICS else values.astype(np.float32)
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


def _settled(steps: int) -> slice:
    return slice(math.ceil(START_UP * steps), None)


def _rms(rows: Array) -> float:
    return float(np.sqrt(np.mean(np.sum(rows**2, axis=1))))


def _jumps(instance: Instance, optimum: Array) -> Array:
    steps = instance.switches
    return np.asarray(np.linalg.norm(optimum[steps] - optimum[steps - 1], axis=1))
