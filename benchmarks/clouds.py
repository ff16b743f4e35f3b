"""Fit the cloud signal to one file of solar power at one second, and check it on another.

    make bench-clouds ARGS="FIT.txt CHECK.txt [--refit]"

A file holds one number a line. docs/loop.md names the two that the shipped model comes from.
"""

import argparse
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from signals import error
from threadpoolctl import threadpool_limits

from psimbo.arrays import Array
from psimbo.config import configuration
from psimbo.problems import clouds
from psimbo.problems.generation import generate
from psimbo.simulation.run import Setup
from psimbo.tasks.tracking import optima

DAYTIME = 0.5  # from the first to the last sample above this share of the peak
SOLVERS = ("pogd", "pcbw", "psimbo", "psimbo_aw", "forecast", "resolve", "resolve_ahead")
SEEDS = 12  # a file's daytime is cut into as many overlapping stretches


def daytime(path: Path) -> Array:
    power = np.loadtxt(path)
    bright = np.flatnonzero(power > DAYTIME * power.max())
    return np.asarray(power[bright[0] : bright[-1]] / power.max())


def statistics(power: Array) -> pd.Series:
    """Of the increments: size, tails, autocorrelation, and how long rough spells last."""
    change = np.diff(power)

    def correlation(values: Array, lag: int) -> float:
        return float(np.corrcoef(values[lag:], values[:-lag])[0, 1])

    found = {"standard deviation": change.std(), "excess kurtosis": pd.Series(change).kurt()}
    found |= {f"percentile {p} of the size": np.percentile(abs(change), p) for p in (50, 90, 99)}
    found |= {f"autocorrelation at {s} s": correlation(change, s) for s in (1, 2, 3, 5, 10, 20)}
    found |= {f"that of the size at {s} s": correlation(abs(change), s) for s in (10, 60, 300)}
    return pd.Series(found)


def modelled(sky: clouds.Sky, seed: int) -> pd.Series:
    return statistics(clouds.power(np.random.default_rng(seed), 500_000, sky))


def fit(power: Array) -> clouds.Sky:
    """Match the statistics: sizes to a tenth of themselves, correlations to 0.03."""
    wanted = statistics(power)
    scale = np.where(wanted.index.str.endswith(" s"), 0.03, 0.1 * wanted)
    scale[2] *= 3.0  # the median is about one step of the meter's resolution
    start = np.array(astuple(clouds.Sky()))

    def misses(factors: Array) -> Array:
        found = modelled(clouds.Sky(*start * factors), 1000)
        return np.append((found - wanted) / scale, np.log(factors))  # and stay near the guess

    best = start * least_squares(misses, np.ones(start.size), bounds=(0.1, 3.0), diff_step=1e-2).x
    return clouds.Sky(*(float(f"{value:.3g}") for value in best))


def ranking(power: Array | None) -> pd.Series:
    """Cumulative error over POGD's on `sun_1s`, summed over seeds: its own sun, or a file's."""
    scenario = configuration.load().scenario("sun_1s", "")[0]
    errors = dict.fromkeys(SOLVERS, 0.0)
    for seed in range(SEEDS):
        instance = generate(scenario, seed)
        if power is not None:
            start = seed * (power.size - instance.steps) // (SEEDS - 1)
            sun = -10.0 * power[start : start + instance.steps]
            instance = replace(instance, load=np.column_stack([sun, sun]))
        optimum = optima.solve(instance)[0]
        for name in SOLVERS:
            errors[name] += error(instance, optimum, Setup(name, start="optimum"))
    return pd.Series(errors) / errors["pogd"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs=2, type=Path)
    parser.add_argument("--refit", action="store_true", help="print a new fit, and stop")
    args = parser.parse_args()
    measured = dict(zip(("fitted on", "checked on"), map(daytime, args.files), strict=True))
    sky = fit(measured["fitted on"]) if args.refit else clouds.FITTED
    table = {"model": modelled(sky, 0)} | {name: statistics(p) for name, p in measured.items()}
    print(f"{sky}\n\n{pd.DataFrame(table).to_string(float_format='{:.3g}'.format)}\n")
    if not args.refit:
        ranks = {"model": ranking(None)} | {name: ranking(p) for name, p in measured.items()}
        print(pd.DataFrame(ranks).round(2))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
