"""Run an online solver on a problem from tvopt, a library for time-varying optimization."""

from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from tvopt import costs

from psimbo.arrays import Array
from psimbo.solvers.wrappers.indicators import limits_at

# The attributes of a solver that are recorded at each step, if the solver has them.
DIAGNOSTICS = ("phase", "identification_error", "redesigns", "fallbacks")


@dataclass(frozen=True)
class Run:
    """The set-points that a solver chose, as :func:`~psimbo.track` returns them.

    Each parameter is also an attribute.

    Parameters
    ----------
    x : ndarray, shape (steps, n)
        The set-point of each step. Row k was chosen before the solver saw anything of the cost f_k.
    diagnostics : dict of str to ndarray
        The values of the solver's attributes ``phase``, ``identification_error``, ``redesigns`` and
        ``fallbacks``, if the solver has them. Entry k is the value when row k of ``x`` was chosen.
    seconds : float
        The time spent in the solver's steps, in seconds. It excludes the evaluation of the gradient
        that each step is given.

    Examples
    --------
    >>> import psimbo
    >>> from tvopt import costs
    >>> solver = psimbo.make_solver("psimbo", x0=[0, 0], spectrum=(0.38, 2.62))
    >>> run = psimbo.track({"f": costs.DynamicExample_2D(0.1, 100)}, solver, steps=3)
    >>> run.x.shape, run.diagnostics["phase"].tolist()
    ((3, 2), [1.0, 1.0, 1.0])
    """

    x: Array
    diagnostics: dict[str, Array]
    seconds: float


def track(problem: Mapping[str, Any], solver: Any, steps: int | None = None) -> Run:
    """Run a solver on a time-varying tvopt problem, with one gradient per step.

    The first set-point is ``solver.x`` as given. The set-point for each later step k is projected
    onto the feasible set of step k.

    Parameters
    ----------
    problem : mapping
        A tvopt problem. The entry ``"f"`` is a dynamic cost with a gradient. The optional entry
        ``"g"`` is the indicator function of a convex set, and may be dynamic too.
    solver : Solver
        The solver, which is advanced in place. If the solver has a method ``observe``, it receives
        the cost itself and can evaluate it even at future times. Unlike the benchmark's scenarios,
        ``track`` does not prevent that.
    steps : int, optional
        The number of steps to run. The default is the cost's whole horizon.

    Returns
    -------
    Run
        The set-points, the solver's diagnostics and its computing time.

    Raises
    ------
    ValueError
        If the problem is not of this form, its size differs from the solver's, or ``steps`` is
        outside the horizon.

    Examples
    --------
    >>> import psimbo
    >>> from tvopt import costs, sets
    >>> limits = costs.Indicator(sets.Box(-0.1, 0.1, 2))
    >>> problem = {"f": costs.DynamicExample_2D(0.1, 100), "g": limits}
    >>> solver = psimbo.make_solver("pogd", x0=[0, 0], spectrum=(0.38, 2.62))
    >>> run = psimbo.track(problem, solver, steps=50)
    >>> run.x.shape, float(abs(run.x).max())
    ((50, 2), 0.1)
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

    limits_move = getattr(indicator, "is_dynamic", False)
    limits = None if limits_move else limits_at(indicator, start)
    observe = getattr(solver, "observe", None)
    history = np.empty((steps, cost.dom.size))
    diagnostics = empty_diagnostics(solver, steps)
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
        if limits_move:
            limits = limits_at(indicator, start + min(k + 1, horizon - 1) * period)
        if observe is not None:
            observe(cost, time)
        started = perf_counter()
        solver.step(np.asarray(gradient).ravel(), limits)
        seconds += perf_counter() - started
    return Run(history, diagnostics, seconds)


def empty_diagnostics(solver: Any, steps: int) -> dict[str, Array]:
    """Return an uninitialised array of length `steps` for each diagnostic that `solver` has."""
    return {name: np.empty(steps) for name in DIAGNOSTICS if hasattr(solver, name)}


def _horizon(cost: Any) -> int:
    """Return the number of time steps at which a dynamic cost is defined.

    tvopt's count can be one short through rounding: for 43 costs it computes int(43 · 0.1 / 0.1) =
    42. So for a cost that is given as a list, with one entry per step, the list's length is used
    instead. This also applies if that cost is part of a sum, a product or a multiple.
    """
    if isinstance(cost, costs.DiscreteDynamicCost):
        return int(min(len(cost.costs), cost.time.num_samples + 1))
    if type(cost) in (costs.SumCost, costs.ProductCost, costs.SeparableCost):
        return min(_horizon(term) for term in cost.costs if term.is_dynamic)
    if type(cost) in (costs.ScaledCost, costs.PowerCost):
        return _horizon(cost.cost)
    return int(cost.time.num_samples)
