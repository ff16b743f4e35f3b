"""What is measured on a run with output limits. docs/voltage.md defines each metric."""

from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.problems.instance import Instance
from psimbo.problems.outputs import LOADING_PER_VOLT, Outputs

KINDS = ("overvoltage", "undervoltage", "overload")
METRICS = (
    *(f"{which}_{kind}" for kind in KINDS for which in ("mean", "worst")),
    "violation_time",
    "curtailed_energy",
    "curtailed_share",
    "worst_unit_share",
    "reactive_energy",
    "tracking_error",
    "empty_steps",
    "score",
)
# Of the references, so the same for every algorithm.
REFERENCES = (
    "rest_curtailed_share",
    "uncertified_steps",
    "ac_distance",
    "ac_extra_curtailed_share",
)
NOTICEABLE = 1e-3  # p.u. of voltage: a step counts as violating beyond this
PRICE = 10.0  # in the score, a mean violation of 0.001 p.u. weighs as much as 1% curtailed


def measure(
    instance: Instance, rest: dict[str, Array], x: Array, values: Array, settled: slice
) -> dict[str, Any]:
    """From the applied set-points `x` and the true outputs, a row for each step. The metrics are
    of the `settled` steps, since the start favours whoever begins at their own point of rest."""
    outputs = instance.outputs
    assert outputs
    free = np.clip(outputs.wanted, *instance.limits())
    # Where the loop has no certified point to rest at, there is nothing to track.
    error = np.where(rest["certified"], np.linalg.norm(x - rest["x"], axis=1), 0.0)
    found = _violations(outputs, values[settled]) | _energies(outputs, free[settled], x[settled])
    found |= _references(outputs, rest, free, settled) | _traces(outputs, values, settled)
    tracked = error[settled][rest["certified"][settled]]
    return found | {
        "error": error,
        "tracking_error": tracked.mean() if tracked.size else np.nan,
        "score": found["curtailed_share"] + PRICE * found.pop("mean_violation"),
    }


def _violations(outputs: Outputs, values: Array) -> dict[str, Any]:
    excesses = outputs.excesses(values)
    over, under, load = (excesses[kind] for kind in KINDS)
    violation = np.max([over, under, load / LOADING_PER_VOLT], axis=0)
    found = {"violation_time": np.mean(violation > NOTICEABLE), "mean_violation": violation.mean()}
    for kind, excess in excesses.items():
        found |= {f"mean_{kind}": excess.mean(), f"worst_{kind}": excess.max()}
    return found


def _energies(outputs: Outputs, free: Array, x: Array) -> dict[str, Any]:
    hours, (lost, available) = float(outputs.seconds) / 3600.0, _curtailed(outputs, free, x)
    return {
        "curtailed_energy": hours * lost.sum(),
        "curtailed_share": _share(lost.sum(), available.sum()),
        "worst_unit_share": max(map(_share, lost, available), default=0.0),
        "reactive_energy": hours * np.abs(x[:, outputs.ratings.size :]).sum(),
    }


def _traces(outputs: Outputs, values: Array, settled: slice) -> dict[str, Any]:
    """For the figures."""
    voltages, loadings = np.split(values, [int(outputs.buses)], axis=1)
    watched = voltages[:, np.isfinite(outputs.high[: int(outputs.buses)])]
    return {
        "voltage_min": watched[settled].min(),
        "voltage_max": watched[settled].max(),
        "highest_voltage": watched.max(axis=1).astype(np.float32),
        "highest_loading": np.abs(loadings).max(axis=1, initial=0.0).astype(np.float32),
        "bus_peaks": voltages[settled].max(axis=0),
    }


def _references(
    outputs: Outputs, rest: dict[str, Array], free: Array, settled: slice
) -> dict[str, Any]:
    resting = _energies(outputs, free[settled], rest["x"][settled])
    found = {
        "rest_curtailed_share": resting["curtailed_share"],
        "uncertified_steps": np.sum(~rest["certified"]),
    }
    if (steps := rest["ac_steps"]).size:
        there, least = (
            _energies(outputs, free[steps], x) for x in (rest["x"][steps], rest["ac_x"])
        )
        found["ac_extra_curtailed_share"] = there["curtailed_share"] - least["curtailed_share"]
        found["ac_distance"] = np.linalg.norm(rest["x"][steps] - rest["ac_x"], axis=1).mean()
    return found


def _curtailed(outputs: Outputs, free: Array, x: Array) -> tuple[Array, Array]:
    """For each generator, summed over the steps: what it gave up, and what it would have given."""
    generators = np.flatnonzero(outputs.curtailable)
    lost = np.maximum(free - x, 0.0)[:, generators]
    return lost.sum(axis=0), np.maximum(free[:, generators], 0.0).sum(axis=0)


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0.0 else 0.0
