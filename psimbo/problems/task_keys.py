"""The base class for the keys that a task adds to a scenario."""

from typing import Any, cast

from psimbo.problems.signal_bases import BaseSignal
from psimbo.problems.signals import Signal
from psimbo.schema import Section


class TaskKeys(Section):
    """The keys of one task. A scenario selects the task by giving them under the task's name.

    A field that is a signal can come from a file or an array. Such a series is held between its
    samples, since interpolating would tell a controller the next value. A field that is named
    after a kind of device, such as `batteries`, holds the keys for those devices and adds the
    devices to the plant.
    """

    def signals(self) -> dict[str, Signal]:
        """Return the fields that are signals and are set, by name."""
        return {name: cast(Signal, value) for name, value in self if isinstance(value, BaseSignal)}

    def check_scenario(self, scenario: Any) -> None:
        """Raise ValueError, with the remedy, if the scenario's other keys do not suit this task."""

    def check_files(self, where: str) -> None:
        """Raise InputError if a signal's file does not suit its key. `where` names the section."""
