"""Of a run with limits on outputs: the violations, and the energy that it gave up for them."""

from typing import Any

import numpy as np

from psimbo.analysis.parts.run import FinishedRun
from psimbo.arrays import Array
from psimbo.problems.outputs import NOTICEABLE, PRICE, Outputs

KINDS = ("overvoltage", "undervoltage", "overload")
METRICS = (
    *(f"{which}_{kind}" for kind in KINDS for which in ("mean", "worst")),
    "violation_time",
    "curtailed_energy",
    "curtailed_share",
    "worst_unit_share",
    "reactive_energy",
)


def measure(run: FinishedRun) -> dict[str, Any]:
    instance, settled = run.instance, run.settled
    x, values = run.trace.x, run.trace.outputs
    if not (outputs := instance.outputs):
        return {}
    free = np.clip(outputs.wanted, *instance.limits())
    found = _violations(outputs, values[settled])
    found |= _traces(outputs, values, instance.network["watched"], settled)
    found |= _energies(outputs, free[settled], x[settled], instance.seconds / 3600.0)
    found["violation_time"] = np.mean(outputs.violation(values[settled]) > NOTICEABLE)
    if outputs.names is not None:
        k = (
            settled.start
            + free[settled][:, np.flatnonzero(outputs.curtailable)].sum(axis=1).argmax()
        )
        found["sunniest_voltages"] = values[k, : int(outputs.buses)]
        found["sunniest_share"] = curtailed_share(outputs, free[k, None], x[k, None])
    if instance.switched:
        after = slice(max(int(instance.switched.step), settled.start), None)
        found["curtailed_share_switched"] = curtailed_share(outputs, free[after], x[after])
    return found


def score(run: FinishedRun) -> float:
    """The curtailed share, and the price of the mean violation."""
    outputs, settled = run.instance.outputs, run.settled
    assert outputs
    free = np.clip(outputs.wanted, *run.instance.limits())[settled]
    violation = outputs.violation(run.trace.outputs[settled]).mean()
    return float(curtailed_share(outputs, free, run.trace.x[settled]) + PRICE * violation)


def _violations(outputs: Outputs, values: Array) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for kind, excess in outputs.excesses(values).items():
        found |= {f"mean_{kind}": excess.mean(), f"worst_{kind}": excess.max()}
    return found


def _energies(outputs: Outputs, free: Array, x: Array, hours: float) -> dict[str, Any]:
    lost, available = _curtailed(outputs, free, x)
    return {
        "curtailed_energy": hours * lost.sum(),
        "curtailed_share": _share(lost.sum(), available.sum()),
        "worst_unit_share": max(map(_share, lost, available), default=0.0),
        "reactive_energy": hours * np.abs(x[:, outputs.ratings.size :]).sum(),
    }


def _traces(outputs: Outputs, values: Array, watched: Array, settled: slice) -> dict[str, Any]:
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


def _curtailed(outputs: Outputs, free: Array, x: Array) -> tuple[Array, Array]:
    """For each generator, summed over the steps: what it gave up, and what it would have given."""
    generators = np.flatnonzero(outputs.curtailable)
    lost = np.maximum(free - x, 0.0)[:, generators]
    return lost.sum(axis=0), np.maximum(free[:, generators], 0.0).sum(axis=0)


def curtailed_share(outputs: Outputs, free: Array, x: Array) -> float:
    lost, available = _curtailed(outputs, free, x)
    return _share(lost.sum(), available.sum())


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0.0 else 0.0
