"""Measure how far a run violated its output limits, and how much energy it curtailed.

The outputs are the voltages and loadings. In this module, the argument `uncontrolled` holds the
owners' preferred set-points, clipped to the units' power limits at each step.
"""

from typing import Any

import numpy as np

from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.outputs import VIOLATION_PRICE, VIOLATION_THRESHOLD_PU, Outputs

VIOLATION_KINDS = ("overvoltage", "undervoltage", "overload")  # the kinds of violation
METRICS = (
    *(f"{statistic}_{kind}" for kind in VIOLATION_KINDS for statistic in ("mean", "worst")),
    "violation_time",
    "curtailed_energy",
    "curtailed_share",
    "worst_unit_share",
    "reactive_energy",
)


def measure(run: FinishedRun) -> dict[str, Any]:
    """Return the run's metrics after its start-up, and the series that the figures show.

    The result is empty for a problem without output limits.
    """
    instance, settled = run.instance, run.settled
    x, values = run.trace.x, run.trace.outputs
    if not (outputs := instance.outputs):
        return {}
    assert instance.network
    uncontrolled = np.clip(outputs.wanted, *instance.limits())
    metrics = _violations(outputs, values[settled])
    metrics |= _extremes(outputs, values, instance.network.watched, settled)
    metrics |= _energies(outputs, uncontrolled[settled], x[settled], instance.seconds / 3600.0)
    metrics["violation_time"] = np.mean(outputs.violation(values[settled]) > VIOLATION_THRESHOLD_PU)
    if outputs.names is not None:  # An unbalanced feeder's figures show the sunniest step.
        available = uncontrolled[settled][:, np.flatnonzero(outputs.curtailable)].sum(axis=1)
        k = settled.start + available.argmax()
        metrics["sunniest_voltages"] = values[k, : int(outputs.buses)]
        metrics["sunniest_share"] = curtailed_share(outputs, uncontrolled[k, None], x[k, None])
    if instance.switched:
        after = slice(max(int(instance.switched.step), settled.start), None)
        share_after = curtailed_share(outputs, uncontrolled[after], x[after])
        metrics["curtailed_share_switched"] = share_after
    return metrics


def score(run: FinishedRun) -> float:
    """Return the curtailed fraction of the energy + VIOLATION_PRICE × the mean violation."""
    outputs, settled = run.instance.outputs, run.settled
    assert outputs
    uncontrolled = np.clip(outputs.wanted, *run.instance.limits())[settled]
    violation = outputs.violation(run.trace.outputs[settled]).mean()
    return float(
        curtailed_share(outputs, uncontrolled, run.trace.x[settled]) + VIOLATION_PRICE * violation
    )


def _violations(outputs: Outputs, values: Array) -> dict[str, Any]:
    """Return the mean and the maximum over time of each kind of violation, in p.u."""
    metrics: dict[str, Any] = {}
    for kind, excess in outputs.excesses(values).items():
        metrics |= {f"mean_{kind}": excess.mean(), f"worst_{kind}": excess.max()}
    return metrics


def _energies(outputs: Outputs, uncontrolled: Array, x: Array, step_hours: float) -> dict[str, Any]:
    """Return the curtailed energy in kWh, and the reactive energy in kvarh.

    The curtailed fraction of the available energy is returned too, both for all generators together
    and for the most curtailed generator.
    """
    curtailed, available = _curtailment(outputs, uncontrolled, x)
    return {
        "curtailed_energy": step_hours * curtailed.sum(),
        "curtailed_share": _share(curtailed.sum(), available.sum()),
        "worst_unit_share": max(map(_share, curtailed, available), default=0.0),
        "reactive_energy": step_hours * np.abs(x[:, outputs.ratings.size :]).sum(),
    }


def _extremes(outputs: Outputs, values: Array, watched: Array, settled: slice) -> dict[str, Any]:
    """Return the extreme voltages of the `watched` buses, and the series that the figures show.

    The series leave out the outputs that have no limit.
    """
    buses, limited = int(outputs.buses), np.isfinite(outputs.high)
    voltages, loadings = values[:, :buses], values[:, buses:][:, limited[buses:]]
    shown = limited[:buses] if limited[:buses].any() else watched
    return {
        "voltage_min": voltages[settled, watched].min(),
        "voltage_max": voltages[settled, watched].max(),
        "highest_voltage": voltages[:, shown].max(axis=1).astype(np.float32),
        "highest_loading": np.abs(loadings).max(axis=1, initial=0.0).astype(np.float32),
        "bus_peaks": voltages[settled].max(axis=0),
    }


def _curtailment(outputs: Outputs, uncontrolled: Array, x: Array) -> tuple[Array, Array]:
    """Return each generator's curtailed power and available power in kW, summed over the steps."""
    generators = np.flatnonzero(outputs.curtailable)
    curtailed = np.maximum(uncontrolled - x, 0.0)[:, generators]
    return curtailed.sum(axis=0), np.maximum(uncontrolled[:, generators], 0.0).sum(axis=0)


def curtailed_share(outputs: Outputs, uncontrolled: Array, x: Array) -> float:
    """Return the fraction of the generators' available energy that the set-points `x` curtail."""
    curtailed, available = _curtailment(outputs, uncontrolled, x)
    return _share(curtailed.sum(), available.sum())


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0.0 else 0.0
