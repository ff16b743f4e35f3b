"""Run a streaming solver on a tvopt problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from tvopt import costs

from psimbo.arrays import Array
from psimbo.solvers.wrappers.indicators import limits_at

DIAGNOSTICS = ("phase", "identification_error", "redesigns", "fallbacks")


@dataclass(frozen=True)
class Run:
    """What a solver did."""

    x: Array  # (steps, n); row k was chosen before anything of f_k was seen
    diagnostics: dict[str, Array]  # those of DIAGNOSTICS that the solver has, as row k was chosen
    seconds: float  # spent in the solver, without the cost's gradient


def track(problem: Mapping[str, Any], solver: Any, steps: int | None = None) -> Run:
    """Run `solver` on {"f": dynamic cost, "g": indicator} for `steps`, by default the horizon.

    "g" is optional, and may be dynamic. Each set-point is projected on the set in force when it
    applies; the first is `solver.x` as given. A solver with `observe` gets your cost itself, and
    may evaluate it at any time: only the benchmark's scenarios hide the future.
    """
    cost, indicator = problem["f"], problem.get("g")
    if coupling := sorted({"A", "B", "c"} & set(problem)):
        raise ValueError(f'track solves f + g, with no {coupling[0]!r}. Give constraints as "g".')
    if getattr(cost, "time", None) is None:
        raise ValueError('problem["f"] must be a dynamic cost, with a time domain')
    horizon = _horizon(cost)
    steps = horizon if steps is None else steps
    if not 0 < steps <= horizon:
        raise ValueError(f"steps must be from 1 to the cost's horizon, {horizon}; got {steps}")
    start, period, shape = cost.time.t_min, cost.time.t_s, cost.dom.shape
    if np.size(solver.x) != cost.dom.size:
        raise ValueError(f"the solver has {np.size(solver.x)} variables, the cost {cost.dom.size}")

    moving = getattr(indicator, "is_dynamic", False)
    limits = None if moving else limits_at(indicator, start)
    observe = getattr(solver, "observe", None)
    history = np.empty((steps, cost.dom.size))
    diagnostics = diagnostics_of(solver, steps)
    seconds = 0.0
    for k in range(steps):
        x = np.asarray(solver.x)
        history[k] = x.ravel()
        for name, values in diagnostics.items():
            values[k] = getattr(solver, name)
        time = start + k * period
        try:
            gradient = cost.gradient(x.reshape(shape), time)
        except NotImplementedError:
            raise ValueError('problem["f"] needs a gradient. Give limits as "g".') from None
        if moving:
            limits = limits_at(indicator, start + min(k + 1, horizon - 1) * period)
        if observe is not None:
            observe(cost, time)
        before = perf_counter()
        solver.step(np.asarray(gradient).ravel(), limits)
        seconds += perf_counter() - before
    return Run(history, diagnostics, seconds)


def diagnostics_of(solver: Any, steps: int) -> dict[str, Array]:
    """An empty record for each of DIAGNOSTICS that the solver has."""
    return {name: np.empty(steps) for name in DIAGNOSTICS if hasattr(solver, name)}


def _horizon(cost: Any) -> int:
    """tvopt counts int(43 · 0.1 / 0.1) = 42 samples in 43 costs, so costs are counted here."""
    if isinstance(cost, costs.DiscreteDynamicCost):
        return int(min(len(cost.costs), cost.time.num_samples + 1))
    if type(cost) in (costs.SumCost, costs.ProductCost, costs.SeparableCost):
        return min(_horizon(term) for term in cost.costs if term.is_dynamic)
    if type(cost) in (costs.ScaledCost, costs.PowerCost):
        return _horizon(cost.cost)
    return int(cost.time.num_samples)
