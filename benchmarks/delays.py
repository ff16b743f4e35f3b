"""Compare solvers that are told the loop's delay with solvers that estimate the delay.

Run this script as `make bench-delays`. It uses signals that are not in the suite. Each entry is the
median and, in brackets, the worst over the seeds, the delays of 0 to 4 steps, and starts from zero
and from the optimum.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from signals import BETA, SIGNALS, error, instance
from threadpoolctl import threadpool_limits

import psimbo
from psimbo.problems.instance import Instance
from psimbo.problems.loop import Loop
from psimbo.simulation.loop import run_closed_loop
from psimbo.simulation.plant import Plant
from psimbo.simulation.run import Setup
from psimbo.tasks.tracking import optima

DELAYS = range(5)  # in steps
NOISES = (0.01, 0.1, 1.0)  # relative to the signal's amplitude


def trials(grid: Instance, seed: int, noise_share: float) -> list[dict[str, float]]:
    """Return the error ratios for each start and delay, and whether POGD estimated that delay.

    `noise_share` is the measurement noise, relative to the signal's amplitude.
    """
    optimum, rows = optima.solve(grid)[0], []
    noise = noise_share * np.abs(grid.load).max() / BETA

    def cumulative_error(name: str, begin: str, loop: Loop, **options: str) -> float:
        return error(grid, optimum, Setup(name, options, begin, loop, noise), seed)

    for begin, delay in product(("zero", "optimum"), DELAYS):
        told, unknown = Loop(delay=delay), Loop(delay=delay, delay_known=False)
        pogd, undelayed = (
            cumulative_error("pogd", begin, told),
            cumulative_error("pogd", begin, Loop()),
        )
        plant = Plant(grid, optimum[0] * (begin == "optimum"), unknown.drawn(seed, noise), seed)
        estimating: Any = psimbo.make_controller("pogd", plant.model, plant.x0, delay="auto")
        run_closed_loop(plant, estimating)
        rows.append(
            {
                "told POGD / (d + 1) undelayed": pogd / undelayed / (delay + 1),
                "told forecast": cumulative_error("forecast", begin, told) / pogd,
                "auto POGD": np.linalg.norm(plant.trace().x - optimum, axis=1).sum() / pogd,
                "auto forecast": cumulative_error("forecast", begin, unknown, delay="auto") / pogd,
                "found": estimating.solver.delay == delay,
            }
        )
    return rows


def main() -> None:
    """Print a row for each signal."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 6], metavar=("FIRST", "STOP"))
    seeds = range(*parser.parse_args().seeds)
    cases = {name: (name, 0.0) for name in SIGNALS if "A" not in name}
    cases |= {f"slow sine, noise {share:g}": ("slow sine", share) for share in NOISES}
    print(
        "Cumulative error relative to POGD with the delay told, unless the heading says otherwise"
    )
    table = {}
    for name, (signal, share) in cases.items():
        rows = pd.DataFrame([r for s in seeds for r in trials(instance(signal, s, 6.0), s, share)])
        correct = f"{rows.pop('found').sum()}/{len(rows)}"
        table[name] = {c: f"{rows[c].median():.2f} ({rows[c].max():.2f})" for c in rows}
        table[name]["d found"] = correct
    print(pd.DataFrame(table).T.to_string())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
