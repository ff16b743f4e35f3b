"""One run of one solver, in which the solver's failure becomes a status."""

import copy
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import PowerFlowError, machine_fault
from psimbo.problems.instance import Instance
from psimbo.problems.scenario import Loop
from psimbo.simulation import loop as loops
from psimbo.solvers import registry
from psimbo.solvers.tracking import Run

DIVERGED = 1e6  # set-points this many times the size of the optimum
SETTLED = 30  # samples within a step after which droop has made 99.9% of a change
INFEASIBLE = 1e-9  # a violation beyond rounding, relative to the same size


@dataclass(frozen=True)
class Outcome:
    """How a run ended. Only one that is "ok" has a `run`."""

    status: str
    detail: str = ""
    facts: dict[str, float] = field(default_factory=dict)  # measured on the way, by metric
    run: Run | None = None
    pcc: Array | None = None  # the power that flowed, without measurement noise
    seconds_per_step: float = math.nan  # the solver's CPU time
    outputs: Array | None = None  # the true voltages and loadings, if those have limits


@dataclass(frozen=True)
class Setup:
    """A solver, and the conditions that it runs under."""

    solver: str
    options: dict[str, Any] = field(default_factory=dict)
    start: str = "zero"  # or "optimum"
    loop: Loop = loops.IDEAL
    output_noise: float = 0.0  # on each measured voltage and loading


def simulate(
    setup: Setup,
    instance: Instance,
    optimum: dict[str, Array],
    seed: int,
    on_step: Callable[[], None] | None = None,
) -> Outcome:
    """Run once. A fault of the machine is raised."""
    if "failure" in optimum:
        return Outcome("power_flow_failed", str(optimum["failure"]))
    x0 = np.clip(0.0, instance.lower[0], instance.upper[0])
    if setup.start == "optimum":
        x0 = optimum["x"][0]
    scale = max(float(np.abs(optimum["x"]).max()), float(np.abs(x0).max()), 1e-300)
    plant = monitor = None
    if instance.outputs:
        from psimbo.simulation.monitor import Monitor

        monitor = Monitor(instance, setup.output_noise, seed)
    elif instance.network:
        from psimbo.grid.power_flow import PowerFlow

        plant = PowerFlow(instance)

    # A user's solver that draws from the global generators is repeatable in any batch.
    random.seed(seed)
    np.random.seed(seed)
    solver = None
    try:
        solver = start(setup, instance, x0)
        wall, cpu = time.perf_counter(), time.process_time()
        with np.errstate(all="ignore"):
            loop, rounds = _loop_of(solver, setup), min(_samples(solver, instance), SETTLED)
            run = loops.close(instance, solver, loop, seed, plant, on_step, monitor, rounds)
        busy = (time.process_time() - cpu) / (time.perf_counter() - wall)
    except (Exception, SystemExit) as error:
        if fault := machine_fault(error):
            raise fault from error
        status = "power_flow_failed" if isinstance(error, PowerFlowError) else "error"
        status = "diverged" if _diverged(solver, scale) else status
        return Outcome(status, f"{type(error).__name__}: {error}"[:300])

    bounded = np.abs(run.set_points).max(axis=1) <= DIVERGED * scale
    if not bounded.all():
        return Outcome("diverged", f"at step {np.argmin(bounded)}")
    violation = run.violation
    facts = {"max_violation": violation.max()}
    if violation.max() > INFEASIBLE * scale:
        step = np.argmax(violation > INFEASIBLE * scale)
        return Outcome("infeasible", f"outside the limits at step {step}", facts)

    pcc = run.x @ instance.J.T + instance.uncontrolled()
    if plant:
        pcc = plant.pcc
        facts |= {"voltage_min": plant.voltages[0], "voltage_max": plant.voltages[1]}
        facts |= {"linearisation_bias": optimum["bias"]}
    if "model_bias" in optimum:
        facts["model_bias"] = optimum["model_bias"]
    if monitor:
        facts["empty_steps"] = monitor.empty_steps
    seconds = run.seconds * busy / instance.steps
    return Outcome("ok", "", facts, run, pcc, seconds, monitor.values if monitor else None)


def start(setup: Setup, instance: Instance, x0: Array) -> Any:
    """The solver, with all that the controller knows: its model as it is at first, and the delay
    if it is told. The solver's own options come first."""
    solver_class, believed = registry.load(setup.solver), instance.believed()
    known: dict[str, Any] = {}
    if registry.needs_hessian(solver_class):
        known["hessian"] = believed.hessians[instance.regime[0]]
    if _loop_of(solver_class, setup).delay and setup.loop.delay_known:
        known["delay"] = setup.loop.delay
    if outputs := instance.outputs:
        facts = {"voltages": outputs.own, "ratings": outputs.ratings, "wanted": outputs.wanted}
        facts["preferred"] = outputs.wanted[: outputs.ratings.size]
        facts = copy.deepcopy(facts) | {
            "seconds": outputs.seconds.item() / _samples(solver_class, instance)
        }
        known |= {name: facts[name] for name in getattr(solver_class, "feeder_options", ())}
        if setup.loop.foresight and "caution" in (registry.defaults(solver_class) or ()):
            known["caution"] = 0.0  # it is told the next ones
    options = known | copy.deepcopy(setup.options)
    spectrum = tuple(believed.spectrum.tolist())
    return registry.build(setup.solver, solver_class, x0.copy(), spectrum, options)


def _loop_of(solver: Any, setup: Setup) -> Loop:
    """A unit's own meter needs no communication, so it is neither late nor lost."""
    local = getattr(solver, "is_local", False)
    return setup.loop.model_copy(update={"delay": 0, "loss": 0.0}) if local else setup.loop


def _samples(solver: Any, instance: Instance) -> int:
    """How often a solver that acts continuously reads its meter within a step."""
    if not (instance.outputs and hasattr(solver, "sample_seconds")):
        return 1
    return math.ceil(float(instance.outputs.seconds / solver.sample_seconds))


def _diverged(solver: Any, scale: float) -> bool:
    try:
        return not np.abs(solver.x).max() <= DIVERGED * scale
    except Exception:  # the solver is broken in some other way
        return False
