"""One run of one algorithm, in which its failure becomes a status."""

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
from psimbo.simulation.loop import close
from psimbo.simulation.plant import Plant, Trace
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN
from psimbo.solvers.user_code.fresh_imports import fresh_imports
from psimbo.solvers.wrappers.adapter import Adapter, build_controller

DIVERGED = 1e6  # set-points this many times the size of the optimum
INFEASIBLE = 1e-9  # a violation beyond rounding, relative to the same size


@dataclass(frozen=True)
class Outcome:
    """How a run ended. It has a `trace` if it reached its last step."""

    status: str
    detail: str = ""
    trace: Trace | None = None
    diagnostics: dict[str, Array] = field(default_factory=dict)  # the controller's own records
    seconds_per_step: float = math.nan  # the controller's CPU time
    try_again: bool = False  # its error may not recur, as when a library or a file was missing


@dataclass(frozen=True)
class Setup:
    """An algorithm, and the conditions that it runs under."""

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
    """Run once. Whatever the algorithm raises becomes the outcome's status, but a fault of the
    machine or an interruption is raised."""
    if "failure" in optimum:
        return Outcome("power_flow_failed", str(optimum["failure"]))
    x0, controller = starting_point(setup.start, instance, optimum), None
    try:
        with _seeded(seed), fresh_imports(setup.solver), np.errstate(all="ignore"):
            algorithm = registry.load(setup.solver)
            wiring = registry.is_local(algorithm), getattr(algorithm, "settles", False)
            plant = Plant(instance, x0, setup.loop.drawn(seed, setup.noise), seed, *wiring)
            name, options = registry.label(setup.solver), copy.deepcopy(setup.options)
            controller = build_controller(name, algorithm, plant.model, x0, options)
            if isinstance(controller, Adapter) and not instance.meters_import:
                controller.oracle = plant.oracle
            wall, cpu = time.perf_counter(), time.process_time()
            diagnostics, seconds = close(plant, controller, on_step)
            busy = (time.process_time() - cpu) / (time.perf_counter() - wall)
    except BaseException as error:
        users_code = setup.solver not in BUILT_IN and not passed_through(error, Plant.__module__)
        if is_interruption(error) or not (users_code or isinstance(error, Exception)):
            raise
        if fault := machine_fault(error, users_code):
            raise fault from error
        status = "power_flow_failed" if isinstance(error, PowerFlowError) else "error"
        if isinstance(error, NotFinite) or _has_left(controller, DIVERGED * _scale(optimum, x0)):
            status = "diverged"
        return Outcome(status, error_text(error), try_again=may_be_temporary(error))
    outcome = judge(plant.trace(), optimum)
    return replace(outcome, diagnostics=diagnostics, seconds_per_step=seconds * busy / plant.steps)


def starting_point(start: str, instance: Instance, optimum: dict[str, Array]) -> Array:
    zero = np.clip(0.0, instance.lower[0], instance.upper[0])
    return np.asarray(optimum["x"][0] if start == "optimum" else zero)


def judge(trace: Trace, optimum: dict[str, Array]) -> Outcome:
    """Whether a run that reached its last step kept its set-points within bounds."""
    scale = _scale(optimum, trace.set_points[0])
    # A cap at a rating is sound, however little is available.
    bounded = (np.abs(trace.set_points) <= DIVERGED * scale) | (trace.set_points == trace.ratings)
    bounded = bounded.all(axis=1)
    if not bounded.all():
        return Outcome("diverged", f"at step {np.argmin(bounded)}", trace)
    if (outside := trace.violation > INFEASIBLE * scale).any():
        return Outcome("infeasible", f"outside the limits at step {np.argmax(outside)}", trace)
    return Outcome("ok", "", trace)


def _scale(optimum: dict[str, Array], x0: Array) -> float:
    return max(float(np.abs(optimum["x"]).max()), float(np.abs(x0).max()), 1e-300)


def _has_left(controller: Any, bound: float) -> bool:
    """Whether a solver's own set-point is beyond `bound`."""
    try:
        return not np.abs(controller.solver.x).max() <= bound
    except (Exception, SystemExit):  # it is no solver, or broken in some other way
        return False


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """So that a user's code that draws from the global generators is repeatable in any batch."""
    before = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
