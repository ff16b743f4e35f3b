"""Test the solver `forecast` on signals that are not in the suite, and over a million steps.

Run this script as `make bench-signals`.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import special_ortho_group
from threadpoolctl import threadpool_limits

import psimbo
from psimbo.arrays import Array
from psimbo.problems.instance import Instance
from psimbo.problems.pcc import Pcc
from psimbo.simulation.run import Setup, simulate
from psimbo.tasks.tracking import optima

STEPS, SEEDS, DERS = 2000, 10, 6
BETA = 0.5  # below the Hessian's smallest eigenvalue, so the owners' cost is strongly convex too
K = np.arange(STEPS)[:, None]
# Each signal is a function of uniform phases and standard normal draws, with a column per channel.
SIGNALS: dict[str, Callable[[Array, Array], Array]] = {
    "slow sine": lambda phase, draws: np.sin(0.01 * K + phase),
    "chirp": lambda phase, draws: np.sin(1e-4 * K**2 + phase),
    "sine at 1 rad/step": lambda phase, draws: np.sin(K + phase),
    "square wave": lambda phase, draws: np.sign(np.sin(0.03 * K + phase)),
    "fast square wave": lambda phase, draws: np.sign(np.sin(0.31 * K + phase)),
    "spikes": lambda phase, draws: np.sin(0.01 * K + phase) + 5 * (draws > 2.33),
    "random walk": lambda phase, draws: 0.05 * draws.cumsum(axis=0),
    "white noise": lambda phase, draws: draws,
    "sine, A redrawn": lambda phase, draws: np.sin(0.01 * K + phase),
    "walk, A redrawn": lambda phase, draws: 0.05 * draws.cumsum(axis=0),
}


def instance(name: str, seed: int, condition: float) -> Instance:
    """Return an instance with a random Hessian of this condition number, and box limits.

    The signal moves the optimum in two directions for an even seed, and in all for an odd seed.
    """
    rng = np.random.default_rng(seed)
    channels, unit = (2, DERS)[seed % 2], 10.0 ** (3 * (seed % 3 - 1))
    signal = SIGNALS[name](rng.uniform(0, 6, channels), rng.normal(size=(STEPS, channels)))
    values = np.array([1.0, condition, *rng.uniform(1.0, condition, DERS - 2)])
    axes = special_ortho_group.rvs(DERS, size=2, random_state=rng)
    hessians = axes * values @ axes.transpose(0, 2, 1)
    return Instance(
        pcc=Pcc(
            J=np.eye(DERS),  # so that A = βI + 2U₁ and b = βHw + u₂
            H=rng.normal(size=(DERS, channels)) / BETA,
            beta=np.array(BETA),
            reference=np.zeros((STEPS, DERS)),
        ),
        load=unit * signal,
        U1=(hessians + hessians.transpose(0, 2, 1)) / 4 - BETA * np.eye(DERS) / 2,
        u2=unit * np.tile(rng.normal(size=DERS), (2, 1)),
        u3=np.zeros(2),
        regime=K[:, 0] // 250 % 2 * ("redrawn" in name),
        lower=np.full((1, DERS), -2 * unit),
        upper=np.full((1, DERS), 2 * unit),
        ratings=np.full(DERS, 2 * unit),
        spectrum=values[:2],
        switches=np.empty(0, dtype=int),
    )


def error(grid: Instance, optimum: Array, setup: Setup, seed: int = 0) -> float:
    """Return a run's cumulative tracking error, or infinity if the run failed."""
    outcome = simulate(setup, grid, {"x": optimum}, seed)
    if outcome.status != "ok" or not outcome.trace:
        return np.inf
    return float(np.linalg.norm(outcome.trace.x - optimum, axis=1).sum())


def ratio(grid: Instance, **options: bool) -> float:
    """Return the cumulative error of `forecast` with these options, relative to POGD's."""
    optimum = optima.solve(grid)[0]
    return error(grid, optimum, Setup("forecast", options)) / error(grid, optimum, Setup("pogd"))


def million_steps() -> None:
    """Print the error in five stretches of 200,000 steps, in which the optimum moves or rests."""
    A = instance("chirp", 0, 6.0).hessians[0]
    solver = psimbo.make_solver("forecast", np.zeros(DERS), (1.0, 6.0))
    for amplitude, rest in ((1, 5), (0, 5), (1, 0), (0, 0), (1, 5)):
        path = rest + amplitude * np.sin(0.02 * np.arange(200_000)[:, None] + np.arange(DERS))
        errors = np.empty(len(path))
        for k, optimum in enumerate(path):
            errors[k] = np.linalg.norm(miss := solver.x - optimum)
            solver.step(A @ miss)
        settled = errors[1000:]
        kind = "moving" if amplitude else "still"
        print(f"  {kind:7}median {np.median(settled):.0e}, largest {settled.max():.0e}")


def main() -> None:
    """Print the error ratios for each signal, and then the errors over a million steps."""
    print(f"Cumulative error relative to POGD's on {SEEDS} seeds, as median and worst")
    print(f"  {'':20}{'spectrum [1, 6]':>16}{'[1, 50]':>14}{'unguarded':>14}")
    for name in SIGNALS:
        ratios = [[ratio(instance(name, s, high)) for s in range(SEEDS)] for high in (6.0, 50.0)]
        unguarded = {"relearning": False, "supervisor": False}  # on the spectrum [1, 6]
        ratios.append([ratio(instance(name, s, 6.0), **unguarded) for s in range(SEEDS)])
        print(f"  {name:22}", *(f"{np.median(r):7.2f}{max(r):6.2f}" for r in ratios), flush=True)
    print("\nError over a million steps, after the first 1,000 of each stretch")
    million_steps()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
