"""The advice in loops that are off by one from the shipped ones: `make bench-faults`."""

from typing import Any

import pandas as pd

import psimbo

SEEDS = range(8)
RIGHT_DELAY = 2  # of both scenarios
TRACKERS: dict[str, tuple[str, dict[str, Any]]] = {
    "pogd": ("pogd", {}),
    "forecast": ("forecast", {}),
    "resolve_ahead": ("resolve_ahead", {}),
    "resolve_ahead, lag=False": ("resolve_ahead", {"lag": False}),
}
LIMITERS = ("pogd", "resolve_ahead")


def runs(scenario: str, algorithm: str, **keys: Any) -> pd.DataFrame:
    results = (psimbo.simulate(scenario, algorithm, seed=seed, **keys) for seed in SEEDS)
    return pd.DataFrame([result.metrics for result in results])


def tracking() -> pd.DataFrame:
    """On `field`: the median cumulative error over that of POGD in the same loop."""
    table = {}
    for loop in ({}, {"told_delay": RIGHT_DELAY - 1}, {"told_delay": RIGHT_DELAY + 1}, {"skew": 1}):
        errors = pd.DataFrame(
            {
                label: runs("field", name, options=options, loop=loop)["cumulative_error"]
                for label, (name, options) in TRACKERS.items()
            }
        )
        table[str(loop)] = errors.div(errors["pogd"], axis=0).median()
    return pd.DataFrame(table).T


def voltages() -> pd.DataFrame:
    """On `case33_field`: means over the seeds, and the worst overvoltage of all."""
    table = {}
    for loop in ({"late_limits": True}, {"skew": 1}):
        for name in LIMITERS:
            found = runs("case33_field", name, loop=loop)
            table[str(loop), name] = {
                "mean overvoltage (1e-6 p.u.)": 1e6 * found["mean_overvoltage"].mean(),
                "worst (p.u.)": found["worst_overvoltage"].max(),
                "curtailed (%)": 100.0 * found["curtailed_share"].mean(),
                "failed": (found["status"] != "ok").sum(),
            }
    return pd.DataFrame(table).T


if __name__ == "__main__":
    for part in (tracking, voltages):
        print(f"{part.__doc__}\n{part().round(4).to_string()}\n", flush=True)
