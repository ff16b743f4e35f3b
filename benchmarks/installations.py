"""Run the recommended controllers with averaging meters, and with a separate link to each unit.

Run this script as `make bench-installations`. The shipped scenarios model neither effect, so the
script inserts each between the plant and the controller. No controller is told of these effects or
tuned for them. If a file is given as an argument, the table is also written there as CSV.
"""

import logging
import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import psimbo
from psimbo.arrays import Array
from psimbo.solvers.interface.measurement import replace_parts

SEEDS = range(12)
WINDOW = 10  # seconds, over which the voltage meters average
MOST_EXTRA_DELAY = 2  # seconds, by which a unit's own link may be slower than the shared one
# Each row's algorithm and options. Integral control has the options that `make dispatch` tunes.
CONTROLLERS: dict[str, tuple[str, dict[str, Any]]] = {
    "no_control": ("no_control", {}),
    "droop_shifted": ("droop", {"shift": 0.025}),
    "adaptive": ("adaptive", {}),
    "adaptive_fixed": ("adaptive", {"learn": False}),
    "integral": ("integral", {"gain": 2}),
    "integral_lead": ("integral", {"droop": True, "shift": 0.025, "gain": 1.5, "lead": 2}),
}
LOCAL = ("no_control", "droop_shifted")  # these use neither the feeder's meters nor a link


def with_averaging_meters(name: str, seed: int, window: int) -> dict[str, Any]:
    """Return the metrics of `stress_mv` when each voltage is the mean of `window` samples."""
    plant = psimbo.make_plant("stress_mv", seed=seed, local=name in LOCAL)
    algorithm, options = CONTROLLERS[name]
    controller = psimbo.make_controller(algorithm, plant.model, plant.x0, **options)
    samples: deque[Array] = deque(maxlen=1 if name in LOCAL else window)
    measurement = plant.reset()
    while not plant.done:
        samples.append(measurement.outputs)
        averaged = replace_parts(measurement, outputs=np.mean(samples, axis=0))
        measurement = plant.step(controller.act(averaged))
    return plant.metrics()


def with_own_links(name: str, seed: int, most: int) -> dict[str, Any]:
    """Return the metrics of `dispatch_mv` when each unit's reports are up to `most` s older."""
    plant = psimbo.make_plant("dispatch_mv", seed=seed)
    algorithm, options = CONTROLLERS[name]
    controller = psimbo.make_controller(algorithm, plant.model, plant.x0, **options)
    ages = np.tile(np.random.default_rng(seed).integers(most + 1, size=plant.model.size // 2), 2)
    newest_first = deque([plant.reset()] * (most + 1), maxlen=most + 1)
    while not plant.done:
        reports = {
            part: np.choose(ages, [getattr(measurement, part) for measurement in newest_first])
            for part in ("applied", "lower", "upper", "preferred")
        }
        newest_first.appendleft(
            plant.step(controller.act(replace_parts(newest_first[0], **reports)))
        )
    return plant.metrics()


def rows() -> Iterator[dict[str, Any]]:
    """Yield a row for each case and controller.

    With averaging meters, a row has the worst seed's peak voltage in p.u. and the mean curtailment.
    With separate links, it has the medians over seeds of the mean miss in kW and the curtailment.
    """
    for name in ("no_control", "droop_shifted", "adaptive", "adaptive_fixed"):
        for window in (WINDOW,) if name in LOCAL else (1, WINDOW):
            runs = pd.DataFrame(with_averaging_meters(name, seed, window) for seed in SEEDS)
            yield {
                "case": "instant meters" if window == 1 else "averaging meters",
                "algorithm": name,
                "peak": runs["peak"].max(),
                "curtailed_share": runs["curtailed_share"].mean(),
            }
    for name in ("integral", "integral_lead", "adaptive"):
        for most in (0, MOST_EXTRA_DELAY):
            runs = pd.DataFrame(with_own_links(name, seed, most) for seed in SEEDS)
            yield {
                "case": "own links" if most else "one link",
                "algorithm": name,
                "mean_miss": runs["mean_miss"].median(),
                "curtailed_share": runs["curtailed_share"].median(),
            }


if __name__ == "__main__":
    logging.getLogger("psimbo").setLevel(logging.ERROR)  # or each run repeats the feeder's notes
    with threadpool_limits(1):
        table = pd.DataFrame(rows())
    print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))
    for path in sys.argv[1:]:
        table.to_csv(path, index=False, float_format="%.4g")
