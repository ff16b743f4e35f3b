"""Instances in which a feeder follows a dispatch signal, within its limits."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid import backends
from psimbo.problems.draws import wrong_model
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.pcc import Pcc
from psimbo.problems.scenario import Scenario
from psimbo.problems.signals import Canvas, switch_steps
from psimbo.tasks.dispatch import signal_checks
from psimbo.tasks.dispatch.keys import DispatchKeys
from psimbo.tasks.dispatch.request import PART, Request
from psimbo.tasks.voltage.problem import VoltageInstances

QUARTER = 900.0  # seconds for which the default schedule is fixed
RAMP = 60.0  # seconds in which it goes over to the next quarter's


def build_instances(scenario: Scenario) -> "DispatchInstances":
    """Return the source of a dispatch scenario's instances."""
    return DispatchInstances(scenario)


class DispatchInstances(VoltageInstances):
    """The cost gains (β/2)(import - reference)², for the sum of all the feeder's PCCs."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._keys = cast(DispatchKeys, self._scenario.task_keys()[PART])  # with its files aligned

    def describe(self) -> dict[str, Any]:
        self._signal(0)
        return super().describe()

    def generate(self, seed: int) -> Instance:
        instance, keys, steps = super().generate(seed), self._keys, self._steps
        if keys.schedule:
            schedule = keys.schedule.render(Canvas(steps, 1, seed, "schedule"))[:, 0]
        else:
            schedule = persistence(backends.uncontrolled(instance)[:, 0], instance.seconds)
        ceiling = np.full(steps, np.inf)
        if keys.event:
            start, end = switch_steps(list(keys.event.at), steps)
            if start == end:
                raise InputError("`dispatch.event` is shorter than a step. Widen its `at`.")
            ceiling[start:end] = keys.event.import_cap
        reference = np.minimum(schedule - keys.capacity * self._signal(seed), ceiling)

        # The model knows of no losses: a kW that a unit gives is a kW less at the PCC.
        ratings, loads = self.feeder.ders.ratings, len(self.feeder.loads)
        J = np.repeat([[-1.0, 0.0]], ratings.size, axis=1)
        H = np.repeat([[1.0, 0.0]], loads, axis=1)
        believed = wrong_model(seed, self._scenario.loop.drawn(seed).model_error, J)
        pcc = Pcc(J, H, np.array(self._scenario.beta), reference[:, None], believed)
        return replace(
            instance,
            spectrum=true_spectrum(instance.U1, pcc),
            pcc=pcc,
            parts={PART: vars(Request(schedule, ceiling, np.array(ratings.sum())))}
            | instance.parts,
        )

    def _signal(self, seed: int) -> Array:
        signal = self._keys.signal.render(Canvas(self._steps, 1, seed, "signal"))[:, 0]
        keys, notes = self._keys, self.feeder.notes
        return signal_checks.checked_signal(keys.signal, signal, keys.capacity, notes)


def persistence(power: Array, seconds: float) -> Array:
    """Each quarter of an hour gets the mean `power` of the one before, and the first gets that of
    the first step. So nothing of a quarter's own weather is known when it is fixed."""
    length = max(round(QUARTER / seconds), 1)
    quarters, within = np.divmod(np.arange(power.size), length)
    means = np.append([power[0]] * 2, np.bincount(quarters, power) / np.bincount(quarters))
    before, own = means[quarters], means[quarters + 1]
    return np.asarray(before + np.minimum((within + 1) * seconds / RAMP, 1.0) * (own - before))
