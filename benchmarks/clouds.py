"""Fit the cloud model to one file of measured solar power, and check the fit on a second file.

    make bench-clouds ARGS="FIT.txt CHECK.txt [--refit]"

Each file has one number on each line, for each second. The shipped model comes from two series
that EPRI publishes with OpenDSS's examples; see docs/plant.md.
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

DAYTIME = 0.5  # daytime lasts from the first to the last sample above this share of the peak
SOLVERS = ("pogd", "pcbw", "psimbo", "psimbo_aw", "forecast", "resolve", "resolve_ahead")
SEEDS = 12  # a file's daytime is cut into this many overlapping stretches


def daytime(path: Path) -> Array:
    """Return the daytime part of a file's power, as a share of its peak."""
    power = np.loadtxt(path)
    bright = np.flatnonzero(power > DAYTIME * power.max())
    return np.asarray(power[bright[0] : bright[-1]] / power.max())


def statistics(power: Array) -> pd.Series:
    """Return statistics of the power's increments: size, tails and autocorrelation.

    The autocorrelation of the increments' magnitude shows how long spells of variable sun last.
    """
    change = np.diff(power)

    def correlation(values: Array, lag: int) -> float:
        return float(np.corrcoef(values[lag:], values[:-lag])[0, 1])

    rows = {"standard deviation": change.std(), "excess kurtosis": pd.Series(change).kurt()}
    rows |= {f"percentile {p} of the size": np.percentile(abs(change), p) for p in (50, 90, 99)}
    rows |= {f"autocorrelation at {s} s": correlation(change, s) for s in (1, 2, 3, 5, 10, 20)}
    rows |= {
        f"autocorrelation of the size at {s} s": correlation(abs(change), s) for s in (10, 60, 300)
    }
    return pd.Series(rows)


def modelled(sky: clouds.Sky, seed: int) -> pd.Series:
    """Return the statistics of 500,000 s of power drawn from the cloud model."""
    return statistics(clouds.power(np.random.default_rng(seed), 500_000, sky))


def fit(power: Array) -> clouds.Sky:
    """Fit the cloud model's parameters to the statistics of `power`, by weighted least squares.

    A residual of 1 is an error of 10% in a size, or of 0.03 in a correlation.
    """
    measured = statistics(power)
    scale = np.where(measured.index.str.endswith(" s"), 0.03, 0.1 * measured)
    scale[2] *= 3.0  # the median is about one step of the meter's resolution
    start = np.array(astuple(clouds.Sky()))

    def residuals(factors: Array) -> Array:
        simulated = modelled(clouds.Sky(*start * factors), 1000)
        # The logarithms of the factors keep the parameters near the initial guess.
        return np.append((simulated - measured) / scale, np.log(factors))

    best = (
        start * least_squares(residuals, np.ones(start.size), bounds=(0.1, 3.0), diff_step=1e-2).x
    )
    return clouds.Sky(*(float(f"{value:.3g}") for value in best))


def ranking(power: Array | None) -> pd.Series:
    """Return each solver's cumulative error on `sun_1s` relative to POGD's, summed over seeds.

    The solar power is `power`, or the scenario's modelled clouds if `power` is None.
    """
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
    """Print the statistics of the model and of both files, and then the solvers' rankings."""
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
