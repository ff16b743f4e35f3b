"""The dispatch task's instances, in which a feeder's import is to follow a dispatch signal."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid import backends
from psimbo.problems.draws import draw_inexact_model
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.pcc import Pcc
from psimbo.problems.scenario import Scenario
from psimbo.problems.signals import Canvas, switch_steps
from psimbo.tasks.dispatch import signal_checks
from psimbo.tasks.dispatch.keys import DispatchKeys
from psimbo.tasks.dispatch.request import PART, Request
from psimbo.tasks.voltage.problem import VoltageInstances

SCHEDULE_INTERVAL_SECONDS = 900.0  # the default schedule is fixed for each quarter of an hour
SCHEDULE_RAMP_SECONDS = 60.0  # the time that the default schedule takes to reach its next value


def build_instances(scenario: Scenario) -> "DispatchInstances":
    """Return the object that generates a dispatch scenario's instances."""
    return DispatchInstances(scenario)


class DispatchInstances(VoltageInstances):
    """Generates the voltage task's instances, with (β/2)(import - reference)² added to the cost.

    The import is the sum of the active powers at all the feeder's points of common coupling (PCCs).
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        # Use `self._scenario` and not `scenario`, because the parent class has aligned the
        # measurement files in that copy.
        self._keys = cast(DispatchKeys, self._scenario.task_keys()[PART])

    def describe(self) -> dict[str, Any]:
        self._render_signal(0)  # checks the signal, and adds the notes on it
        return super().describe()

    def generate(self, seed: int) -> Instance:
        instance, keys, steps = super().generate(seed), self._keys, self._steps
        if keys.schedule:
            schedule = keys.schedule.render(Canvas(steps, 1, seed, "schedule"))[:, 0]
        else:
            schedule = persistence_schedule(
                backends.flows_without_control(instance)[:, 0], instance.seconds
            )
        ceiling = np.full(steps, np.inf)
        if keys.event:
            start, end = switch_steps(list(keys.event.at), steps)
            if start == end:
                raise InputError("`dispatch.event` is shorter than a step. Widen its `at`.")
            ceiling[start:end] = keys.event.import_cap
        reference = np.minimum(schedule - keys.capacity * self._render_signal(seed), ceiling)

        # The model ignores losses: each kW that a unit delivers lowers the import by one kW.
        ratings, loads = self.feeder.ders.ratings, len(self.feeder.loads)
        J = np.repeat([[-1.0, 0.0]], ratings.size, axis=1)
        H = np.repeat([[1.0, 0.0]], loads, axis=1)
        believed = draw_inexact_model(seed, self._scenario.loop.drawn(seed).model_error, J)
        pcc = Pcc(J, H, np.array(self._scenario.beta), reference[:, None], believed)
        return replace(
            instance,
            spectrum=true_spectrum(instance.U1, pcc),
            pcc=pcc,
            parts={PART: vars(Request(schedule, ceiling, np.array(ratings.sum())))}
            | instance.parts,
        )

    def _render_signal(self, seed: int) -> Array:
        """Return this seed's signal at each step, as a fraction of the capacity, from -1 to 1."""
        signal = self._keys.signal.render(Canvas(self._steps, 1, seed, "signal"))[:, 0]
        keys, notes = self._keys, self.feeder.notes
        return signal_checks.checked_signal(keys.signal, signal, keys.capacity, notes)


def persistence_schedule(power: Array, seconds: float) -> Array:
    """Return a persistence forecast of `power` as a schedule in kW. Each step lasts `seconds`.

    Each quarter of an hour gets the mean power of the quarter before, and the first quarter gets
    the power of step 0. So the schedule of a quarter uses no knowledge of that quarter's weather.
    """
    steps_per_quarter = max(round(SCHEDULE_INTERVAL_SECONDS / seconds), 1)
    quarters, step_in_quarter = np.divmod(np.arange(power.size), steps_per_quarter)
    means = np.append([power[0]] * 2, np.bincount(quarters, power) / np.bincount(quarters))
    previous, current = means[quarters], means[quarters + 1]
    return np.asarray(
        previous
        + np.minimum((step_in_quarter + 1) * seconds / SCHEDULE_RAMP_SECONDS, 1.0)
        * (current - previous)
    )
