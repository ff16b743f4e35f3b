"""Measure the speed and the memory of the solvers and of the optima. Run as `make bench`.

Most times are given as ratios within one run of this script, so they depend little on the machine.
"""

import gc
import tracemalloc
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits
from tvopt import costs, sets, solvers

import psimbo
from psimbo.config import configuration
from psimbo.pipeline.jobs.provenance import cpu
from psimbo.problems.generation import generate
from psimbo.problems.instance import Instance
from psimbo.problems.microgrid import problem
from psimbo.tasks.tracking import optima

# The longest time that each solver's step should take, relative to a step of tvopt's plain loop.
TARGETS = {"pogd": 0.5, "pcbw": 0.7, "psimbo": 1.5, "psimbo_aw": None, "forecast": 3.0}


def instance(scenario: str, **changes: Any) -> Instance:
    """Return a scenario's instance for seed 0, with these changes to the configuration."""
    return generate(configuration.load(changes).scenario(scenario, "scenario")[0], seed=0)


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """Return the least CPU time in seconds over some repeats, which excludes compilation."""
    times = []
    for _ in range(repeats):
        start = process_time()
        work()
        times.append(process_time() - start)
    return min(times)


def start(name: str, grid: Instance) -> Any:
    """Return a new solver that starts at the feasible point nearest to zero."""
    x0 = np.clip(0.0, grid.lower[0], grid.upper[0])
    return psimbo.make_solver(name, x0, (grid.spectrum[0], grid.spectrum[1]))


def tvopt_loop(grid: Instance) -> None:
    """Run projected gradient descent on the instance with tvopt alone, as the baseline."""
    A, linear = grid.hessians[0], grid.linear_terms(grid.uncontrolled())
    box = costs.Indicator(sets.Box(grid.lower[0], grid.upper[0]))
    x, step = np.zeros((len(A), 1)), 2.0 / grid.spectrum.sum()
    for b in linear:
        x = solvers.fbs({"f": costs.Quadratic(A, b), "g": box}, step, x_0=x, num_iter=1)


def psimbo_loop(name: str, grid: Instance) -> None:
    """Run a solver's whole closed loop, including the gradients and the bookkeeping."""
    psimbo.track(problem(grid), start(name, grid))


def cvxpy_loop(grid: Instance, steps: int) -> None:
    """Solve the first `steps` optima naively, with a new cvxpy problem for each step."""
    for b in grid.linear_terms(grid.uncontrolled())[:steps]:
        x = cp.Variable(b.size)
        cost = cp.quad_form(x, grid.hessians[0]) / 2 + b @ x
        cp.Problem(cp.Minimize(cost), [x >= grid.lower[0], x <= grid.upper[0]]).solve(cp.CLARABEL)


def held_bytes(name: str, grid: Instance) -> tuple[int, int]:
    """Return the bytes that a solver holds after a tenth of the horizon, and at the end."""
    parts, held = problem(grid), []
    tracemalloc.start()
    solver = start(name, grid)
    for k in range(grid.steps):
        solver.step(parts["f"].gradient(solver.x, k), parts["g"].dom)
        if k + 1 in (grid.steps // 10, grid.steps):
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return held[0], held[1]


def main() -> None:
    """Print each measurement with its target."""
    paper, longer = instance("paper"), instance("paper", steps=86_400)
    plain = seconds(partial(tvopt_loop, paper), 5) / paper.steps
    print(f"{cpu()}\n\nA closed-loop step; tvopt's plain loop takes {plain * 1e6:.1f} µs")
    for name, target in TARGETS.items():
        per_step = seconds(partial(psimbo_loop, name, paper), 5) / paper.steps
        print(
            f"  {name:10}{per_step * 1e6:6.1f} µs {per_step / plain:6.2f} ×"
            + (f"  (target {target})" if target else "")
        )
    large = instance("large")
    per_step = seconds(partial(psimbo_loop, "forecast", large), 2) / large.steps
    print(f"  forecast at 100 DERs: {per_step * 1e3:.2f} ms (target 2)")

    stacked = seconds(partial(optima.solve, paper)) / paper.steps
    naive = seconds(partial(cvxpy_loop, paper, 300), 2) / 300
    print(f"\nOptima: {naive / stacked:.0f} × faster than a new cvxpy problem a step (target 50)")
    print("\nTime at 10 × the horizon")
    ratio = seconds(partial(optima.solve, longer), 2) / (stacked * paper.steps)
    print(f"  {'optima':10}{ratio:6.1f} ×")
    for name in TARGETS:
        ratio = seconds(partial(psimbo_loop, name, longer), 2) / seconds(
            partial(psimbo_loop, name, paper)
        )
        print(f"  {name:10}{ratio:6.1f} ×")
    print("\nMemory held after 8,640 and after 86,400 steps")
    for name in TARGETS:
        early, late = held_bytes(name, longer)
        print(f"  {name:10}{early / 1e3:7.1f} kB {late / 1e3:7.1f} kB")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
