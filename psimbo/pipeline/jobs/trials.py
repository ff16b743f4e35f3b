"""Run an algorithm on trials: a built-in one in this process, a user's under watch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from psimbo.analysis import metrics
from psimbo.arrays import Array
from psimbo.errors import MachineFault
from psimbo.pipeline.jobs import supervision
from psimbo.problems.instance import Instance
from psimbo.problems.loop import Between, Loop
from psimbo.simulation.run import Outcome, Setup, simulate

Settings = dict[str, Any]  # of a series: see Case.settings
Record = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    options: dict[str, Any]
    seed: int
    instance: Instance
    optimum: dict[str, Array]
    loop: Loop | None = None  # in place of the scenario's


Trials = Callable[[int], Iterator[Trial]]  # those from a given one on


def run(
    settings: Settings, trial: Trial, on_step: Callable[[], None] | None = None
) -> tuple[Outcome, Record]:
    noise = settings["noise"]
    noise = Between[float](**noise) if isinstance(noise, dict) else noise
    loop = trial.loop or Loop(**settings["loop"])
    setup = Setup(settings["solver"], trial.options, settings["start"], loop, noise)
    outcome = simulate(setup, trial.instance, trial.optimum, trial.seed, on_step)
    return outcome, metrics.record(outcome, trial.instance, trial.optimum, settings["floor"])


def records(settings: Settings, trials: Trials, count: int) -> Iterator[Record]:
    """The record of each of `count` trials, with its `seconds_per_step` if it ran."""
    try:
        if settings["time_limit"] is None:
            yield from _simulate(settings, trials, 0)
        else:
            yield from _supervise(settings, trials, count)
    except MachineFault as fault:
        raise MachineFault(
            f"{settings['solver']} met a fault of this machine: {fault}. That is no result, so "
            "the next run tries again."
        ) from None


def _simulate(
    settings: Settings, trials: Trials, start: int, on_step: Callable[[], None] | None = None
) -> Iterator[Record]:
    for trial in trials(start):
        outcome, record = run(settings, trial, on_step)
        yield record | {"seconds_per_step": outcome.seconds_per_step}


def _supervise(settings: Settings, trials: Trials, count: int) -> Iterator[Record]:
    """In a child process. If that is lost, a new one takes the next trial."""
    done = 0
    while done < count:
        work = partial(_simulate, settings, trials, done)
        try:
            for record in supervision.supervised(work, settings["time_limit"]):
                done += 1
                yield record
        except supervision.Stopped as end:
            if done < count:
                done += 1
                yield {"status": end.status, "detail": str(end), "try_again": end.from_outside}
