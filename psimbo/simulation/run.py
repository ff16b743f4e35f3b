"""Run one algorithm on one instance, and report any failure of the algorithm as a status."""

import copy
import math
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import (
    PowerFlowError,
    error_text,
    is_interruption,
    machine_fault,
    may_be_temporary,
    passed_through,
)
from psimbo.problems.instance import Instance
from psimbo.problems.loop import Between, Loop
from psimbo.simulation.devices.units import NotFinite
from psimbo.simulation.loop import run_closed_loop
from psimbo.simulation.plant import Plant, Trace
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN
from psimbo.solvers.user_code.fresh_imports import fresh_imports
from psimbo.solvers.wrappers.adapter import Adapter, build_controller

# The factor by which a set-point must exceed `_problem_scale` for the run to count as diverged.
DIVERGENCE_FACTOR = 1e6
# The distance by which a set-point may lie outside its limits, as a fraction of `_problem_scale`.
# It allows for rounding errors.
FEASIBILITY_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Outcome:
    """The way in which a run ended. There is a `trace` only if the run reached its last step."""

    status: str  # "ok", "error", "diverged", "infeasible" or "power_flow_failed"
    detail: str = ""  # the cause of a failure
    trace: Trace | None = None
    diagnostics: dict[str, Array] = field(default_factory=dict)  # recorded by the controller
    seconds_per_step: float = math.nan  # the controller's CPU time
    try_again: bool = False  # true if the error may be temporary, such as a missing file


@dataclass(frozen=True)
class Setup:
    """An algorithm with its options, and the run's starting point, loop faults and noise."""

    solver: str | type
    options: dict[str, Any] = field(default_factory=dict)
    start: str = "zero"  # or "optimum"
    loop: Loop = field(default_factory=Loop)
    noise: float | Between[float] = 0.0


def simulate(
    setup: Setup,
    instance: Instance,
    optimum: dict[str, Array],
    seed: int,
    on_step: Callable[[], None] | None = None,
) -> Outcome:
    """Run the closed loop once, and return its outcome.

    An exception from the algorithm becomes the outcome's status. Only a failure of the computer or
    an interruption is raised. `optimum` holds the solution that the run is measured against.
    """
    if "failure" in optimum:
        return Outcome("power_flow_failed", str(optimum["failure"]))
    x0, controller = starting_point(setup.start, instance, optimum), None
    try:
        with (
            _seeded_global_generators(seed),
            fresh_imports(setup.solver),
            np.errstate(all="ignore"),
        ):
            algorithm = registry.load(setup.solver)
            local, settles = registry.is_local(algorithm), getattr(algorithm, "settles", False)
            plant = Plant(instance, x0, setup.loop.drawn(seed, setup.noise), seed, local, settles)
            name, options = registry.label(setup.solver), copy.deepcopy(setup.options)
            controller = build_controller(name, algorithm, plant.model, x0, options)
            if isinstance(controller, Adapter) and not instance.meters_import:
                controller.oracle = plant.oracle
            wall_start, cpu_start = time.perf_counter(), time.process_time()
            diagnostics, seconds = run_closed_loop(plant, controller, on_step)
            # On a busy machine, wall time exceeds CPU time. Multiplying by this ratio converts the
            # controller's wall time into CPU time.
            cpu_share = (time.process_time() - cpu_start) / (time.perf_counter() - wall_start)
    except BaseException as error:
        users_code = setup.solver not in BUILT_IN and not passed_through(error, Plant.__module__)
        if is_interruption(error) or not (users_code or isinstance(error, Exception)):
            raise
        if fault := machine_fault(error, users_code):
            raise fault from error
        status = "power_flow_failed" if isinstance(error, PowerFlowError) else "error"
        if isinstance(error, NotFinite) or _solver_exceeds(
            controller, DIVERGENCE_FACTOR * _problem_scale(optimum, x0)
        ):
            status = "diverged"
        return Outcome(status, error_text(error), try_again=may_be_temporary(error))
    outcome = classify_run(plant.trace(), optimum)
    return replace(
        outcome, diagnostics=diagnostics, seconds_per_step=seconds * cpu_share / plant.steps
    )


def starting_point(start: str, instance: Instance, optimum: dict[str, Array]) -> Array:
    """Return the first set-point: either step 0's optimum, or zero clipped to the limits."""
    zero = np.clip(0.0, instance.lower[0], instance.upper[0])
    return np.asarray(optimum["x"][0] if start == "optimum" else zero)


def classify_run(trace: Trace, optimum: dict[str, Array]) -> Outcome:
    """Classify a run that reached its last step as "ok", "diverged" or "infeasible"."""
    scale = _problem_scale(optimum, trace.set_points[0])
    # A set-point at the unit's rating is no divergence, however small the available power is.
    bounded = (np.abs(trace.set_points) <= DIVERGENCE_FACTOR * scale) | (
        trace.set_points == trace.ratings
    )
    bounded = bounded.all(axis=1)
    if not bounded.all():
        return Outcome("diverged", f"at step {np.argmin(bounded)}", trace)
    if (outside := trace.violation > FEASIBILITY_TOLERANCE * scale).any():
        return Outcome("infeasible", f"outside the limits at step {np.argmax(outside)}", trace)
    return Outcome("ok", "", trace)


def _problem_scale(optimum: dict[str, Array], x0: Array) -> float:
    """Return the largest magnitude in the optimum and the first set-point. It is never zero."""
    return max(float(np.abs(optimum["x"]).max()), float(np.abs(x0).max()), 1e-300)


def _solver_exceeds(controller: Any, bound: float) -> bool:
    """Tell whether the iterate of the controller's solver is beyond `bound`, or is NaN."""
    try:
        return not np.abs(controller.solver.x).max() <= bound
    except (Exception, SystemExit):  # the controller has no solver, or the solver is broken
        return False


@contextmanager
def _seeded_global_generators(seed: int) -> Iterator[None]:
    """Seed the global random generators of Python and numpy, and restore them afterwards.

    A user's code that draws from them then gives the same result whichever runs came before.
    """
    saved_states = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    try:
        yield
    finally:
        random.setstate(saved_states[0])
        np.random.set_state(saved_states[1])
