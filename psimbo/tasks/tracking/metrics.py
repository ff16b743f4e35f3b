"""The tracking task's metrics: the regret, the error at the PCCs, and recovery from switches.

A switch is a step change of the powers that the owners prefer. The rest point is the set-point at
which the loop would settle. The start-up is the first 5% of the steps.
"""

from typing import Any

import numpy as np

from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.instance import Instance

# A solver has recovered from a switch once its error is below this fraction of the distance that
# the optimum moved at the switch.
RECOVERED_SHARE = 0.05


def measure(run: FinishedRun) -> dict[str, Any]:
    """Return the metrics of a run with an objective at the points of common coupling (PCCs).

    - `dynamic_regret` is the run's cost minus the true optimum's, summed over all steps, in the
      unit of the cost. `settled_regret` leaves out the start-up.
    - `relative_regret` is the settled regret divided by the optimum's cost over the same steps.
    - `pcc_error` is the RMS distance of the PCC powers from their reference, in kW.
      `settled_pcc_error` leaves out the start-up.
    - `relative_pcc_error` is the settled PCC error divided by the optimum's.
    - `recovery_steps` is the mean number of steps that recovery from a switch takes.
    - `linearisation_bias` is the mean distance in kW between two rest points: that of the AC power
      flow, and that of the linearised problem. Only a run with an AC power flow has it.
    - `floor` is the cumulative error in kW of an ideal solver. It is present only if the start and
      the switches are the scenario's only unpredictable events.
    """
    instance, optimum, trace, settled = run.instance, run.optimum, run.trace, run.settled
    assert instance.pcc
    # Regret is relative to the true optimum, so it includes the bias that a wrong model causes.
    regret = instance.excess_cost(trace.x, trace.pcc) - optimum["least_cost"]
    optimal_cost = optimum["least_cost"][settled].sum()
    squared_errors = np.sum((trace.pcc - instance.pcc.reference) ** 2, axis=1)
    rms_error, optimal_rms_error = (
        np.sqrt(squares[settled].mean()) for squares in (squared_errors, optimum["least_misses"])
    )
    metrics = {
        "dynamic_regret": regret.sum(),
        "pcc_error": np.sqrt(squared_errors.mean()),
        "settled_regret": regret[settled].sum(),
        "relative_regret": regret[settled].sum() / optimal_cost if optimal_cost > 0.0 else np.nan,
        "settled_pcc_error": rms_error,
        "relative_pcc_error": rms_error / optimal_rms_error if optimal_rms_error > 0.0 else np.nan,
        "recovery_steps": mean_recovery_steps(instance, optimum["x"], run.error),
    }
    if "bias" in optimum:
        metrics["linearisation_bias"] = optimum["bias"]
    if run.has_floor:
        metrics["floor"] = error_floor(instance, optimum["x"], trace.x[0], trace.faults.delay)
    return metrics


def error_floor(instance: Instance, optimum: Array, x0: Array, delay: int = 0) -> float:
    """Return the cumulative tracking error of an ideal solver, in kW.

    The ideal solver has an error only at the first step, and between each switch and the first
    measurement that can show the switch. This is a yardstick and not a strict lower bound, because
    an inexact solver may happen to err towards the next optimum.
    """
    return float(
        np.linalg.norm(x0 - optimum[0]) + (delay + 1) * _optimum_jumps(instance, optimum).sum()
    )


def mean_recovery_steps(instance: Instance, optimum: Array, error: Array) -> float:
    """Return the mean number of steps that a solver takes to recover from a switch.

    The solver has recovered once its error stays below RECOVERED_SHARE × the optimum's jump for
    five steps in a row. If the solver never recovers, the number of steps until the next switch is
    used. The result is NaN if no switch moves the optimum.
    """
    ends = [*instance.switches, instance.steps][1:]
    times = []
    for start, end, jump in zip(
        instance.switches, ends, _optimum_jumps(instance, optimum), strict=True
    ):
        # Active limits can keep the optimum in place at a switch. Such a switch is skipped.
        if jump > 1e-8 * np.linalg.norm(optimum[start]):
            below = np.convolve(error[start:end] <= RECOVERED_SHARE * jump, np.ones(5))[4:] == 5
            times.append(np.argmax(below) if below.any() else end - start)
    return float(np.mean(times)) if times else np.nan


def _optimum_jumps(instance: Instance, optimum: Array) -> Array:
    """Return the distance in kW by which the optimum moves at each switch."""
    steps = instance.switches
    return np.asarray(np.linalg.norm(optimum[steps] - optimum[steps - 1], axis=1))
