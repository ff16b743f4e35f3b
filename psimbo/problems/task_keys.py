"""The base class for the keys that a task adds to a scenario."""

from typing import Any, cast

from psimbo.problems.signal_bases import BaseSignal
from psimbo.problems.signals import Signal
from psimbo.schema import Section


class TaskKeys(Section):
    """The configuration keys of one task, such as `dispatch`.

    A scenario selects a task by having a section with the task's name, which holds these keys.

    A field that is a signal can come from a file or an array. Each sample is then held until the
    next one, since interpolating would reveal the next value to a controller. A field can also be
    named after a kind of device, such as `batteries`. That field holds the devices' keys, and its
    presence adds the devices to the plant.
    """

    def signals(self) -> dict[str, Signal]:
        """Map the name of each field that holds a signal to that signal."""
        return {name: cast(Signal, value) for name, value in self if isinstance(value, BaseSignal)}

    def check_scenario(self, scenario: Any) -> None:
        """Raise ValueError, with the remedy, if the scenario's other keys do not suit this task."""

    def check_files(self, where: str) -> None:
        """Raise InputError if a signal's file does not suit its key. `where` names the section."""
