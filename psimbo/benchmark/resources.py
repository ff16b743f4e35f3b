"""What a job needs, from the problem's size. docs/cluster.md compares this with measurements."""

import math
from typing import Any

from psimbo.problems.scenario import Scenario

FEEDER_DERS = 30  # a feeder's size is not known before it is loaded; retries cover larger ones
START_SECONDS = 60.0  # imports, and compiling the solvers or waiting for the job that does
SLOWER_NODE = 3.0


def seconds_per_seed(stage: str, scenario: Scenario) -> float:
    """Roughly what one seed takes; for a run, with the slowest built-in solver."""
    n = FEEDER_DERS if scenario.grid else scenario.ders
    ac = 600.0 if scenario.grid and scenario.grid.ac else 0.0
    microseconds = {
        "instances": 5.0 + 0.1 * n,
        "optima": (25.0 + 0.4 * n**2 + 2e-4 * n**3) * (10.0 if ac else 1.0) + 3.0 * ac,
        "runs": 200.0 + 0.03 * n**2 + ac,
    }[stage]
    return 1e-6 * microseconds * (scenario.steps or 0)


def batch_size(scenario: Scenario, seconds: float) -> int:
    """The seeds that the scenario's slowest job gets through in about `seconds`."""
    slowest = max(seconds_per_seed(stage, scenario) for stage in ("optima", "runs"))
    return max(1, int(seconds / slowest))


def minutes(stage: str, scenario: Scenario, seeds: int) -> int:
    return math.ceil(SLOWER_NODE * (START_SECONDS + seeds * seconds_per_seed(stage, scenario)) / 60)


def megabytes(stage: str, scenario: Scenario) -> int:
    """Seeds are processed one at a time, so the batch does not matter."""
    n = FEEDER_DERS if scenario.grid else scenario.ders
    arrays = 12 * 8e-6 * (scenario.steps or 0) * (n + scenario.pccs)
    if stage == "instances":
        return math.ceil((1200 if scenario.grid else 300) + arrays)
    return math.ceil(500 + arrays + (200 if stage == "optima" else 0))


def aggregate_megabytes(jobs: list[Any]) -> int:
    """For tables and figures: a row per run, and a few whole curves at a time."""
    runs = sum(len(job.seeds) for job in jobs)
    return math.ceil(600 + 0.005 * runs + 1e-3 * max(job.scenario.steps for job in jobs))


def aggregate_minutes(jobs: list[Any]) -> int:
    steps = sum(len(job.seeds) * job.scenario.steps for job in jobs)
    return math.ceil(SLOWER_NODE * (START_SECONDS + 3e-7 * steps) / 60)
