"""One run of one solver, in which a failure becomes a status."""

import copy
import random
import time
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.benchmark import metrics
from psimbo.errors import PowerFlowError
from psimbo.problems.instance import Instance
from psimbo.problems.microgrid import problem
from psimbo.solvers import registry
from psimbo.solvers.tracking import track

DIVERGED = 1e6  # set-points this many times the size of the optimum
INFEASIBLE = 1e-9  # a violation beyond rounding, relative to the same size


def simulate(
    spec: dict[str, Any], instance: Instance, optimum: dict[str, Array], seed: int
) -> tuple[dict[str, Any], float | None]:
    """Return the deterministic record of a run, and the solver's CPU seconds per step."""
    if "failure" in optimum:
        return {"status": "power_flow_failed", "detail": optimum["failure"]}, None
    lower, upper = instance.limits()
    x0 = optimum["x"][0] if spec["start"] == "optimum" else np.clip(0.0, lower[0], upper[0])
    scale = max(float(np.abs(optimum["x"]).max()), float(np.abs(x0).max()), 1e-300)
    plant = None
    if instance.network:
        from psimbo.grid.power_flow import PowerFlow

        plant = PowerFlow(instance)

    # A user's solver that draws from the global generators is repeatable in any batch.
    random.seed(seed)
    np.random.seed(seed)
    solver = None
    try:
        spectrum = tuple(instance.spectrum.tolist())
        options = copy.deepcopy(spec["options"])
        solver = registry.make_solver(spec["solver"], x0.copy(), spectrum, **options)
        wall, cpu = time.perf_counter(), time.process_time()
        with np.errstate(all="ignore"):
            run = track(problem(instance, plant), solver)
        busy = (time.process_time() - cpu) / (time.perf_counter() - wall)
    except (Exception, SystemExit) as error:
        status = "power_flow_failed" if isinstance(error, PowerFlowError) else "error"
        status = "diverged" if _diverged(solver, scale) else status
        return {"status": status, "detail": f"{type(error).__name__}: {error}"[:300]}, None

    sizes = np.abs(run.x).max(axis=1)
    if not (sizes <= DIVERGED * scale).all():
        return {
            "status": "diverged",
            "detail": f"at step {np.argmin(sizes <= DIVERGED * scale)}",
        }, None
    violation = metrics.violation(instance, run.x)
    if violation.max() > INFEASIBLE * scale:
        detail = f"outside the limits at step {np.argmax(violation > INFEASIBLE * scale)}"
        return {"status": "infeasible", "detail": detail, "max_violation": violation.max()}, None

    record: dict[str, Any] = {"status": "ok", "detail": "", "max_violation": violation.max()}
    pcc = run.x @ instance.J.T + instance.uncontrolled()
    if plant:
        pcc = plant.pcc
        record |= {"voltage_min": plant.voltages[0], "voltage_max": plant.voltages[1]}
        record |= {"linearisation_bias": optimum["bias"]}
    record |= metrics.measure(instance, optimum, run, pcc)
    if spec["floor"]:
        record["floor"] = metrics.floor(instance, optimum["x"], x0)
    return record, run.seconds * busy / instance.steps


def _diverged(solver: Any, scale: float) -> bool:
    try:
        return not np.abs(solver.x).max() <= DIVERGED * scale
    except Exception:  # the solver is broken in some other way
        return False
