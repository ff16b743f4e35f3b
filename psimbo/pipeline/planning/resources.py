"""What a job needs, from the problem's size. docs/cluster.md compares this with measurements."""

import math
from pathlib import Path

from psimbo.config.cases import Case
from psimbo.grid.importers import catalogue
from psimbo.pipeline.jobs.job import Needs
from psimbo.problems.loop import Loop
from psimbo.problems.scenario import Scenario
from psimbo.tasks.registry import task_of_scenario

# The work in one job: enough to outweigh its start, or its wait in a cluster's queue.
LOCAL_JOB_SECONDS = 20.0
CLUSTER_JOB_SECONDS = 900.0

FEEDER_DERS = 30  # a feeder's size is not known before it is loaded; retries cover larger ones
IMPORT_SECONDS = 1.0
START_SECONDS = 60.0  # on a cluster: imports, and compiling or waiting for the job that does
SLOWER_NODE = 5.0
HANGS = 10  # how many runs of a job may use up the time limit within the first runtime asked for

# Microseconds for a step of the closed loop with n DERs, as (a, b) in a + b·n².
STEP = {
    "pogd": (5.0, 0.001),
    "pogd_capped": (30.0, 0.001),
    "pogd_trend": (30.0, 0.001),
    "pcbw": (6.0, 0.001),
    "pcbw_literal": (6.0, 0.001),
    "pcb": (6.0, 0.001),
    "psimbo": (11.0, 0.002),
    "psimbo_aw": (11.0, 0.002),
    "forecast": (22.0, 0.025),
    "resolve": (6.0, 0.004),
    "resolve_ahead": (13.0, 0.012),
    "filtered": (35.0, 0.01),
    "adaptive": (100.0, 0.03),
    "primal_dual": (30.0, 0.001),
    "droop": (30.0, 0.001),
    "integral": (60.0, 0.001),
    "no_control": (8.0, 0.001),
    "prediction_correction": (16.0, 0.006),
}
OWN_STEP = (100.0, 0.03)  # a user's solver
REAL_LOOP = 3.0  # microseconds more with delay, loss or lag
POWER_FLOW = 230.0  # microseconds
OUTPUT_FLOW = 50.0  # for the voltages of a small feeder; one of over 150 buses takes POWER_FLOW
OUTPUT_LIMITS = {"forecast": 200.0, "resolve_ahead": 150.0, "": 30.0}  # microseconds more for QPs
PHASE_FLOW = (400.0, 0.5)  # on an unbalanced feeder, as (a, b) in a + b · its outputs
PER_OUTPUT = {"adaptive": 0.7, "": 0.2}  # microseconds more for a controller there
HINDSIGHT = 1.0  # seconds, for the few hundred blocks that it has at the most
DROOP_ROUNDS = 30  # the most power flows in one long step
FEEDER_OUTPUTS = 200  # voltages and loadings

# Megabytes. On a cluster a job runs under two Snakemake processes and srun.
SNAKEMAKE = 350
LIBRARIES = {"instances": 120, "optima": 400, "runs": 450, "aggregate": 450}
FEEDER = 900  # pandapower with SimBench's tables
OWN_SOLVER = 300  # its process, and what it imports
ARRAYS = 12  # held at once, each of steps × (DERs + PCCs) numbers
# Bytes in memory for a byte of a user's file, by its suffix.
READING = {".xlsx": 150, "": 60} | dict.fromkeys((".gz", ".bz2", ".xz", ".zip", ".parquet"), 300)


def optima_seconds(scenario: Scenario) -> float:
    """For one seed."""
    n = _ders(scenario)
    microseconds = 4.0 + 0.04 * n**2
    if not task_of_scenario(scenario).has_rest_point:
        return HINDSIGHT + 1e-6 * _flow(scenario) * (scenario.steps or 0)
    if scenario.voltage:
        microseconds = _flow(scenario) * (8.0 if scenario.loop.model_error else 4.0)
    elif scenario.grid and scenario.grid.ac:
        microseconds = 5.0 * microseconds + 3.0 * POWER_FLOW
    if scenario.loop.model_error:
        microseconds *= 4.0
    return 1e-6 * microseconds * (scenario.steps or 0)


def run_seconds(solver: str, scenario: Scenario) -> float:
    """For one seed."""
    fixed, quadratic = STEP.get(solver, OWN_STEP)
    microseconds = fixed + quadratic * _ders(scenario) ** 2
    if scenario.loop != Loop():
        microseconds += REAL_LOOP
    if scenario.voltage:
        microseconds += _flow(scenario) + OUTPUT_LIMITS.get(solver, OUTPUT_LIMITS[""])
        microseconds += _phase_outputs(scenario) * PER_OUTPUT.get(solver, PER_OUTPUT[""])
        if solver == "droop":
            microseconds *= min(math.ceil(scenario.step_seconds()), DROOP_ROUNDS)
    elif scenario.grid and scenario.grid.ac:
        microseconds += POWER_FLOW * (5 if solver == "prediction_correction" else 1)
    return 0.003 + 1e-6 * microseconds * (scenario.steps or 0)


def instances(scenario: Scenario, seeds: int) -> Needs:
    files = [(Path(path).stat().st_size / 1e6, Path(path).suffix) for path in scenario.paths()]
    reading = sum(size * READING.get(suffix.lower(), READING[""]) for size, suffix in files)
    seconds = 1e-6 * seeds * (1.0 + 0.02 * _ders(scenario)) * (scenario.steps or 0) + reading / 20
    megabytes = LIBRARIES["instances"] + _arrays(scenario) + reading + (100 if files else 0)
    if scenario.grid:
        return _needs(seconds + 8.0, megabytes + FEEDER)
    return _needs(seconds, megabytes)


def optima(scenario: Scenario, seeds: int) -> Needs:
    return _needs(seeds * optima_seconds(scenario), LIBRARIES["optima"] + _arrays(scenario))


def runs(scenario: Scenario, seconds: float, seeds: int, time_limit: float | None) -> Needs:
    """Seeds are processed one at a time, so they take no more memory than one."""
    megabytes = LIBRARIES["runs"] + _arrays(scenario)
    if time_limit is None:
        return _needs(seconds, megabytes)
    return _needs(seconds, megabytes + OWN_SOLVER, waiting=time_limit * min(seeds, HANGS))


def tune(scenario: Scenario, seeds: int, seconds: float, time_limit: float | None) -> Needs:
    """It makes its own instances and optima, in the process that runs the candidates."""
    parts = (
        instances(scenario, seeds),
        optima(scenario, seeds),
        runs(scenario, seconds, seeds, time_limit),
    )
    megabytes = sum(part.megabytes - SNAKEMAKE for part in parts) - LIBRARIES["optima"] // 2
    total = sum(part.seconds for part in parts) - IMPORT_SECONDS
    return Needs(total, sum(part.minutes for part in parts), SNAKEMAKE + megabytes)


def aggregate(stage: str, cases: list[Case]) -> Needs:
    """Tables and figures hold a row per run, and a few whole curves at a time."""
    runs = sum(len(case.seeds) for case in cases)
    steps = [case.scenario.steps or 0 for case in cases]
    if stage in ("summary", "claims"):
        seconds = 0.002 * runs + 2e-8 * runs * max(steps)
    elif stage == "figures":
        seconds = 2.0 + 0.5 * len({(case.study, case.scenario_name) for case in cases})
    else:
        seconds = 3.0 if stage == "paper_plots" else 1.0
    return _needs(seconds, LIBRARIES["aggregate"] + 0.005 * runs + 1e-3 * max(steps))


def _needs(seconds: float, megabytes: float, waiting: float = 0.0) -> Needs:
    minutes = (SLOWER_NODE * (START_SECONDS + seconds) + waiting) / 60
    return Needs(IMPORT_SECONDS + seconds, math.ceil(minutes), math.ceil(SNAKEMAKE + megabytes))


def _ders(scenario: Scenario) -> int:
    return FEEDER_DERS if scenario.grid else scenario.ders


def _phase_outputs(scenario: Scenario) -> int:
    """A node's line adds two loadings. It is 0 unless the feeder is known to be unbalanced."""
    if not (scenario.grid and scenario.voltage):
        return 0
    return catalogue.estimate_node_count(scenario.grid.network) * (
        3 if scenario.voltage.loading else 1
    )


def _flow(scenario: Scenario) -> float:
    outputs = _phase_outputs(scenario)
    return PHASE_FLOW[0] + PHASE_FLOW[1] * outputs if outputs else OUTPUT_FLOW


def _arrays(scenario: Scenario) -> float:
    outputs = max(FEEDER_OUTPUTS, _phase_outputs(scenario))
    width = _ders(scenario) + (outputs if scenario.voltage else scenario.pccs)
    return ARRAYS * 8e-6 * (scenario.steps or 0) * width
