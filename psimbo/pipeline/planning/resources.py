"""Estimate the time and the memory that a job needs, from the size of its problem.

The estimates decide how the work is divided into jobs, and what each job requests from a cluster.
They never change a result. `make bench-jobs` compares the requests with measurements.
"""

import math
from pathlib import Path

import psutil

from psimbo.config.cases import Case
from psimbo.grid.importers import catalogue
from psimbo.pipeline.jobs.job import Needs
from psimbo.problems.loop import Loop
from psimbo.problems.scenario import Scenario
from psimbo.tasks.registry import task_of_scenario

# The seconds of work to pack into one job. The work must outweigh the time to start the job or, on
# a cluster, the wait in the queue.
LOCAL_JOB_SECONDS = 20.0
CLUSTER_JOB_SECONDS = 900.0

# The number of DERs that a feeder is assumed to have, since its size is unknown until it is loaded.
# On a larger feeder, a job may run out of time or memory. Each retry then requests twice as much.
FEEDER_DERS = 30
IMPORT_SECONDS = 1.0  # the time that a local job takes to import its libraries
# The time that a job takes to start on a cluster. This includes compiling numba's kernels, or
# waiting while another job compiles them.
START_SECONDS = 60.0
SLOW_NODE_FACTOR = 5.0  # the requested runtime allows for a node that is this many times slower
# The requested runtime allows for this many timeouts of a user's solver.
ALLOWED_TIMEOUTS = 10

# One step of the closed loop with n DERs takes a + b·n² microseconds. Each entry is (a, b).
STEP_MICROSECONDS = {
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
USER_STEP_MICROSECONDS = (100.0, 0.03)  # for a solver that is not listed, such as the user's
FAULTS_MICROSECONDS = 3.0  # a step's extra time if the loop has delay, loss or another fault
POWER_FLOW_MICROSECONDS = 230.0  # the time of one AC power flow in a tracking scenario
# The time of one power flow on a small balanced feeder with voltage limits. Above 150 buses, the
# true time is nearer to POWER_FLOW_MICROSECONDS.
SMALL_FLOW_MICROSECONDS = 50.0
# The extra time per step of the quadratic programs that enforce the limits on the outputs (voltages
# and loadings), keyed by solver. The key "" is the default.
OUTPUT_LIMITS_MICROSECONDS = {"forecast": 200.0, "resolve_ahead": 150.0, "": 30.0}
# The power flow of an unbalanced feeder with m outputs takes a + b·m microseconds, given as (a, b).
UNBALANCED_FLOW_MICROSECONDS = (400.0, 0.5)
# A controller's extra time per step and per output on an unbalanced feeder, keyed by controller.
# The key "" is the default.
PER_OUTPUT_MICROSECONDS = {"adaptive": 0.7, "": 0.2}
HINDSIGHT_SECONDS = 1.0  # the time to compute the best dispatch in hindsight
# Droop is simulated once per second within a step, but at most this many times in a step.
DROOP_ROUNDS = 30
FEEDER_OUTPUTS = 200  # the least number of voltages and loadings that a feeder is assumed to have

# On a cluster, a job runs under Slurm's srun and two Snakemake processes. This is the memory of
# those three processes, which the cluster counts as part of the job's memory.
SNAKEMAKE_MB = 350
# The memory that the imported libraries take in each kind of job.
LIBRARIES_MB = {"instances": 120, "optima": 400, "runs": 450, "aggregate": 450}
FEEDER_MB = 900  # for pandapower with SimBench's tables
USER_SOLVER_MB = 300  # for the separate process of a user's solver, with its imports
ARRAYS_IN_MEMORY = 12  # the number of arrays held at once, each of size steps × (DERs + outputs)
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".parquet")
# The bytes of memory needed to read one byte of a user's file, keyed by the file's suffix. The key
# "" is the default.
MEMORY_PER_FILE_BYTE = {".xlsx": 150, "": 60} | dict.fromkeys(COMPRESSED_SUFFIXES, 300)


def optima_seconds(scenario: Scenario) -> float:
    """Estimate the seconds needed to compute the optima of one seed."""
    n = _count_ders(scenario)
    microseconds = 4.0 + 0.04 * n**2
    if not task_of_scenario(scenario).has_rest_point:
        return HINDSIGHT_SECONDS + 1e-6 * _flow_microseconds(scenario) * (scenario.steps or 0)
    if scenario.voltage:
        microseconds = _flow_microseconds(scenario) * (8.0 if scenario.loop.model_error else 4.0)
    elif scenario.grid and scenario.grid.ac:
        microseconds = 5.0 * microseconds + 3.0 * POWER_FLOW_MICROSECONDS
    if scenario.loop.model_error:
        microseconds *= 4.0
    return 1e-6 * microseconds * (scenario.steps or 0)


def run_seconds(solver: str, scenario: Scenario) -> float:
    """Estimate the seconds needed to run a solver on one seed."""
    fixed, quadratic = STEP_MICROSECONDS.get(solver, USER_STEP_MICROSECONDS)
    microseconds = fixed + quadratic * _count_ders(scenario) ** 2
    if scenario.loop != Loop():
        microseconds += FAULTS_MICROSECONDS
    if scenario.voltage:
        microseconds += _flow_microseconds(scenario) + OUTPUT_LIMITS_MICROSECONDS.get(
            solver, OUTPUT_LIMITS_MICROSECONDS[""]
        )
        microseconds += _count_phase_outputs(scenario) * PER_OUTPUT_MICROSECONDS.get(
            solver, PER_OUTPUT_MICROSECONDS[""]
        )
        if solver == "droop":
            microseconds *= min(math.ceil(scenario.step_seconds()), DROOP_ROUNDS)
    elif scenario.grid and scenario.grid.ac:
        microseconds += POWER_FLOW_MICROSECONDS * (5 if solver == "prediction_correction" else 1)
    return 0.003 + 1e-6 * microseconds * (scenario.steps or 0)


def instances(scenario: Scenario, seeds: int) -> Needs:
    """Estimate the needs of a job that generates the instances of this many seeds."""
    files = [(Path(path).stat().st_size / 1e6, Path(path).suffix) for path in scenario.paths()]
    reading_mb = sum(
        size * MEMORY_PER_FILE_BYTE.get(suffix.lower(), MEMORY_PER_FILE_BYTE[""])
        for size, suffix in files
    )
    seconds = (
        1e-6 * seeds * (1.0 + 0.02 * _count_ders(scenario)) * (scenario.steps or 0)
        + reading_mb / 20
    )
    megabytes = (
        LIBRARIES_MB["instances"] + _arrays_megabytes(scenario) + reading_mb + (100 if files else 0)
    )
    if scenario.grid:
        return _needs(seconds + 8.0, megabytes + FEEDER_MB)
    return _needs(seconds, megabytes)


def optima(scenario: Scenario, seeds: int) -> Needs:
    """Estimate the needs of a job that computes the optima of this many seeds."""
    return _needs(
        seeds * optima_seconds(scenario), LIBRARIES_MB["optima"] + _arrays_megabytes(scenario)
    )


def runs(scenario: Scenario, seconds: float, seeds: int, time_limit: float | None) -> Needs:
    """Estimate the needs of a job whose runs take `seconds` in total.

    The seeds run one at a time, so the memory does not grow with their number. `time_limit` is the
    seconds allowed for one step of a user's solver, or None for a built-in solver.
    """
    megabytes = LIBRARIES_MB["runs"] + _arrays_megabytes(scenario)
    if time_limit is None:
        return _needs(seconds, megabytes)
    return _needs(
        seconds, megabytes + USER_SOLVER_MB, waiting=time_limit * min(seeds, ALLOWED_TIMEOUTS)
    )


def tune(scenario: Scenario, seeds: int, seconds: float, time_limit: float | None) -> Needs:
    """Estimate the needs of a tuning job, including the instances and optima that it computes."""
    parts = (
        instances(scenario, seeds),
        optima(scenario, seeds),
        runs(scenario, seconds, seeds, time_limit),
    )
    megabytes = sum(part.megabytes - SNAKEMAKE_MB for part in parts) - LIBRARIES_MB["optima"] // 2
    total = sum(part.seconds for part in parts) - IMPORT_SECONDS
    return Needs(total, sum(part.minutes for part in parts), SNAKEMAKE_MB + megabytes)


def aggregate(stage: str, cases: list[Case]) -> Needs:
    """Estimate the needs of a job that makes tables, figures or the report.

    Such a job holds one row for each run in memory, and a few whole curves at a time.
    """
    runs = sum(len(case.seeds) for case in cases)
    steps = [case.scenario.steps or 0 for case in cases]
    if stage in ("summary", "claims"):
        seconds = 0.002 * runs + 2e-8 * runs * max(steps)
    elif stage == "figures":
        seconds = 2.0 + 0.5 * len({(case.study, case.scenario_name) for case in cases})
    else:
        seconds = 3.0 if stage == "paper_plots" else 1.0
    return _needs(seconds, LIBRARIES_MB["aggregate"] + 0.005 * runs + 1e-3 * max(steps))


def _needs(seconds: float, megabytes: float, waiting: float = 0.0) -> Needs:
    """Add the overheads and the safety margin to a job's time and memory.

    `waiting` is the seconds that the job may spend waiting for a user's solver to time out.
    """
    minutes = (SLOW_NODE_FACTOR * (START_SECONDS + seconds) + waiting) / 60
    return Needs(IMPORT_SECONDS + seconds, math.ceil(minutes), math.ceil(SNAKEMAKE_MB + megabytes))


def _count_ders(scenario: Scenario) -> int:
    return FEEDER_DERS if scenario.grid else scenario.ders


def _count_phase_outputs(scenario: Scenario) -> int:
    """Estimate an unbalanced feeder's number of outputs. Return 0 for any other feeder.

    Each node has a voltage. If loadings are limited too, the estimate assumes one line for each
    node, and a line's loading takes four outputs.
    """
    if not (scenario.grid and scenario.voltage):
        return 0
    nodes = catalogue.estimate_node_count(scenario.grid.network)
    return nodes * (5 if scenario.voltage.loading else 1)


def _flow_microseconds(scenario: Scenario) -> float:
    """Estimate the time of one power flow in a scenario with voltage limits."""
    outputs = _count_phase_outputs(scenario)
    fixed, per_output = UNBALANCED_FLOW_MICROSECONDS
    return fixed + per_output * outputs if outputs else SMALL_FLOW_MICROSECONDS


def _arrays_megabytes(scenario: Scenario) -> float:
    """Estimate the memory that the time series of one run take."""
    outputs = max(FEEDER_OUTPUTS, _count_phase_outputs(scenario))
    width = _count_ders(scenario) + (outputs if scenario.voltage else scenario.pccs)
    return ARRAYS_IN_MEMORY * 8e-6 * (scenario.steps or 0) * width


def count_cores() -> int:
    """Return the number of cores that this process may use, which `taskset` can limit."""
    affinity = getattr(psutil.Process(), "cpu_affinity", None)
    return len(affinity()) if affinity else psutil.cpu_count() or 1
