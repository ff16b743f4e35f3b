"""The closed loop: devices apply a set-point, a meter reports on it, the solver answers.

docs/loop.md describes delay, loss, lag, and limits that follow the sun.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex.sets import Box, boxes
from psimbo.jit import kernel
from psimbo.problems.draws import losses
from psimbo.problems.instance import Instance
from psimbo.problems.microgrid import MicrogridCost, Plant
from psimbo.problems.scenario import Loop
from psimbo.solvers.base import Solver
from psimbo.solvers.tracking import Run, diagnostics_of

if TYPE_CHECKING:
    from psimbo.simulation.monitor import Monitor

AT_LIMIT = 1e-12  # a set-point this close below its limit, relative to it, is at the limit
IDEAL = Loop()


@dataclass(frozen=True)
class ClosedRun(Run):
    """`x` is what the devices applied."""

    set_points: Array  # what the solver asked for
    violation: Array  # at each step, how far that lay outside the limits that it was given


def close(
    instance: Instance,
    solver: Any,
    loop: Loop = IDEAL,
    seed: int = 0,
    plant: Plant | None = None,
    on_step: Callable[[], None] | None = None,
    monitor: "Monitor | None" = None,
    rounds: int = 1,
) -> ClosedRun:
    """Run `solver` over the horizon. `on_step` is a sign of life for whoever watches. A
    `monitor` adds limits on measured outputs to the box. A local solver acts `rounds` times
    a step."""
    steps, cost = instance.steps, MicrogridCost(instance, plant)
    follows_sun = instance.limits_move and not loop.foresight
    deviates = follows_sun or loop.lag > 0.0
    set_points = np.empty((steps, instance.J.shape[1]))
    applied = np.empty_like(set_points) if deviates else set_points
    lower, upper = (np.array(limit, float, order="C") for limit in instance.limits())
    given = np.minimum(np.arange(steps) + loop.foresight, steps - 1)
    received = arrivals(loop, seed, steps).tolist()
    gradients = np.empty_like(set_points) if loop.delay or loop.loss else None

    observe = getattr(solver, "observe", None)
    diagnostics = diagnostics_of(solver, steps)
    recorded = list(diagnostics.items())
    foreign = getattr(type(solver), "x", None) is not Solver.x  # its x may have any shape
    seconds = 0.0
    for k, (x, limits) in enumerate(zip(applied, _limits(instance, given), strict=False)):
        set_points[k] = np.ravel(solver.x) if foreign else solver._x
        for name, values in recorded:
            values[k] = getattr(solver, name)
        if deviates:
            _apply(set_points, k, lower, upper, follows_sun, loop.lag, applied)
        for _ in range(rounds - 1):
            assert monitor
            monitor.measure(x, k)
            own = monitor.limits(Box(lower[k], upper[k]), k, x)
            set_points[k] = solver.step(cost.measure(x, k), own, at=x)
            _apply(set_points, k, lower, upper, False, loop.lag, applied)
        gradient, measured = cost.measure(x, k), received[k]
        if gradients is not None:
            gradients[k] = gradient
            gradient = gradients[measured].copy()
        if monitor is not None:
            monitor.measure(x, k)
            limits = monitor.limits(limits, measured, applied[measured])
            monitor.empty_steps += limits.empty

        if observe is not None:
            observe(cost, measured)
        if on_step is not None:
            on_step()
        before = perf_counter()
        if deviates:
            solver.step(gradient, limits, at=applied[measured].copy())
        else:
            solver.step(gradient, limits)
        seconds += perf_counter() - before

    answered = np.arange(steps) if rounds > 1 else np.append(0, given[:-1])
    violation = _violation(instance, set_points, answered, follows_sun)
    return ClosedRun(applied, diagnostics, seconds, set_points, violation)


def arrivals(loop: Loop, seed: int, steps: int) -> Array:
    """At each step, the step whose measurement the solver gets. A lost one repeats the last."""
    sent = np.maximum(np.arange(steps) - loop.delay, 0)
    return np.maximum.accumulate(np.where(losses(seed, loop.loss, steps), 0, sent))


def _limits(instance: Instance, given: Array) -> Iterator[Any]:
    if not instance.limits_move:
        return repeat(Box(instance.lower[0], instance.upper[0]))
    lower, upper = instance.limits()
    return boxes(lower[given], upper[given])


def _violation(instance: Instance, set_points: Array, given: Array, follows_sun: bool) -> Array:
    lower, upper = instance.lower, instance.upper
    if instance.limits_move:
        lower, upper = (limit[given] for limit in instance.limits())
    if follows_sun:  # asking such a unit for more than there is means "not curtailed"
        upper[:, (instance.upper != instance.upper[0]).any(axis=0)] = np.inf
    return np.asarray(np.abs(set_points - np.clip(set_points, lower, upper)).max(axis=1))


@kernel
def _apply(
    set_points: Array, k: int, lower: Array, upper: Array, follows_sun: bool, lag: float, out: Array
) -> None:
    """The devices' output at step k."""
    for i in range(out.shape[1]):
        value = set_points[k, i]
        if k > 0:
            known = upper[k - 1, i]  # the availability when the set-point was chosen
            if follows_sun and value >= known - AT_LIMIT * abs(known):
                value = upper[k, i]
            value = lag * out[k - 1, i] + (1.0 - lag) * value
        if value > upper[k, i]:
            value = upper[k, i]
        out[k, i] = lower[k, i] if value < lower[k, i] else value
