"""Run an algorithm on trials: a built-in one in this process, a user's under watch."""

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

Settings = dict[str, Any]  # of a series: see Case.settings
Record = dict[str, Any]
WARM_UP_STEPS = 3


@dataclass(frozen=True)
class Trial:
    options: dict[str, Any]
    seed: int
    instance: Instance
    optimum: dict[str, Array]
    loop: Loop | None = None  # in place of the scenario's


def run(
    settings: Settings, trial: Trial, on_step: Callable[[], None] | None = None
) -> tuple[Outcome, Record]:
    noise = settings["noise"]
    noise = Between[float](**noise) if isinstance(noise, dict) else noise
    loop = trial.loop or Loop(**settings["loop"])
    setup = Setup(settings["solver"], trial.options, settings["start"], loop, noise)
    outcome = simulate(setup, trial.instance, trial.optimum, trial.seed, on_step)
    return outcome, metrics.record(outcome, trial.instance, trial.optimum, settings["floor"])


def records(settings: Settings, trials: Iterable[Trial]) -> Iterator[Record]:
    """Yield the record of each trial, with `try_again` and, if it ran, `seconds_per_step`."""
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
    """Run one trial in a new process, which has seen no other run of the user's code."""
    try:
        return supervision.supervised(partial(_record, settings, trial), settings["time_limit"])
    except supervision.Stopped as end:
        return {"status": end.status, "detail": str(end), "try_again": end.from_outside}


def _warm_up(settings: Settings, trial: Trial) -> None:
    """Take a few steps of POGD, so that each run's process inherits the loaded numba kernels and
    power-flow libraries. Loading those takes longer than a typical run."""
    steps = iter(range(WARM_UP_STEPS))

    def count_step() -> None:
        if next(steps, None) is None:
            raise RuntimeError("the warm-up is over")  # it ends the run, whose outcome is dropped

    run(settings | {"solver": "pogd"}, replace(trial, options={}), count_step)
