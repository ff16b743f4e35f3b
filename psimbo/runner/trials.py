"""Run an algorithm on problem instances. Each such run is called a trial.

A built-in algorithm runs in this process, and a user's algorithm runs in a child process.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from psimbo.arrays import Array
from psimbo.errors import MachineFault
from psimbo.problems.instance import Instance
from psimbo.problems.loop import Between, Loop
from psimbo.runner import supervision
from psimbo.simulation.run import Outcome, Setup, simulate
from psimbo.tasks import metrics

Settings = dict[str, Any]  # the settings of one algorithm on one scenario, from `Case.settings`
Record = dict[str, Any]  # the status, metrics and arrays that are stored for one run
WARM_UP_STEPS = 3  # enough steps for the simulation to call each of its compiled functions


@dataclass(frozen=True)
class Trial:
    """One run to be made: the algorithm's options, a seed, and that seed's problem and optimum."""

    options: dict[str, Any]
    seed: int
    instance: Instance
    optimum: dict[str, Array]
    loop: Loop | None = None  # if given, it replaces the scenario's loop


def run(
    settings: Settings, trial: Trial, on_step: Callable[[], None] | None = None
) -> tuple[Outcome, Record]:
    """Run one trial in this process, and return its outcome and its record."""
    noise = settings["noise"]
    noise = Between[float](**noise) if isinstance(noise, dict) else noise
    loop = trial.loop or Loop(**settings["loop"])
    setup = Setup(settings["solver"], trial.options, settings["start"], loop, noise)
    outcome = simulate(setup, trial.instance, trial.optimum, trial.seed, on_step)
    return outcome, metrics.record(outcome, trial.instance, trial.optimum, settings["floor"])


def run_trials(settings: Settings, trials: Iterable[Trial]) -> Iterator[Record]:
    """Run each trial and yield its record.

    Each record also has the key `try_again`, which is true if the run failed for a reason that may
    be temporary. A record has the key `seconds_per_step` unless the trial's process hung or died.
    With a time limit in the settings, each trial runs in a supervised child process.
    """
    try:
        for number, trial in enumerate(trials):
            if settings["time_limit"] is None:
                yield _record(settings, trial)
                continue
            if number == 0:
                _warm_up(settings, trial)
            yield _supervised_record(settings, trial)
    except MachineFault as fault:
        raise MachineFault(
            f"{settings['solver']} met a fault of this machine: {fault}. That is no result, so "
            "the next run tries again."
        ) from None


def _record(settings: Settings, trial: Trial, on_step: Callable[[], None] | None = None) -> Record:
    outcome, record = run(settings, trial, on_step)
    return record | {"seconds_per_step": outcome.seconds_per_step, "try_again": outcome.try_again}


def _supervised_record(settings: Settings, trial: Trial) -> Record:
    """Run one trial in a new process, so that no earlier run of the user's code can affect it."""
    try:
        return supervision.run_supervised(partial(_record, settings, trial), settings["time_limit"])
    except supervision.ChildStopped as stopped:
        return {"status": stopped.status, "detail": str(stopped), "try_again": stopped.from_outside}


def _warm_up(settings: Settings, trial: Trial) -> None:
    """Take a few steps of POGD, to load the numba kernels and the power flow libraries.

    Loading them takes longer than a typical run, so it is done once, and each child process
    inherits them.
    """
    steps = iter(range(WARM_UP_STEPS))

    def count_step() -> None:
        if next(steps, None) is None:
            raise RuntimeError("the warm-up is over")  # ends the run; its outcome is ignored

    run(settings | {"solver": "pogd"}, replace(trial, options={}), count_step)
