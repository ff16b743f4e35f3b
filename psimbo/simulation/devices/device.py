"""The interface of a kind of device."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from psimbo.arrays import Array
from psimbo.problems.instance import Instance


@dataclass(frozen=True)
class DeviceSetup:
    """What a kind of device adds to the instances of one feeder."""

    arrays: dict[str, Array]  # stored in `instance.parts`, under the kind's name
    units: Array  # the entries of x that are these devices' active powers
    weight: float  # the cost's weight on those entries; a generator's weight is 1
    descriptions: list[str]  # one for each device, for `psimbo network`


@dataclass(frozen=True)
class DeviceProgram:
    """A kind of device in a linear program over blocks of steps, as cvxpy expressions."""

    constraints: list[Any]
    losses: Any = 0.0  # the kW that the devices lose in each block
    figures: dict[str, Any] = field(default_factory=dict)  # reported for each block, by name
    # A function to call after solving. It returns more constraints if the solution is not physical.
    repairs: Callable[[], list[Any]] = list


class Device(ABC):
    """All units of one kind in one run, with their state.

    Attributes:
        name: The name of the kind. It names the kind's keys in a task's configuration, and the
            kind's arrays in `instance.parts`.
        reports: The parts of a measurement that the devices report from their own state. If there
            are any, the first two are "lower" and "upper".
        units: The entries of x that those reports are for.
    """

    name: ClassVar[str]
    reports: ClassVar[tuple[str, ...]] = ()
    units = slice(0)

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    @classmethod
    def is_in(cls, instance: Instance) -> bool:
        """Tell whether the instance has devices of this kind."""
        return cls.name in instance.parts

    @classmethod
    def read(cls, feeder: Any, keys: Any) -> DeviceSetup | None:
        """Find these devices on a `Site`, given their keys. Return None if the site has none."""
        return None

    def state(self, step: int) -> Array:
        """Return a row for each of `reports`, with a column for each unit, as this step begins."""
        raise NotImplementedError

    @abstractmethod
    def deliver(self, powers: Array, step: int) -> None:
        """Change all units' `powers`, in kW and kvar, to what is delivered, and advance the state.

        This method may be called several times for one step. Only the last call counts.
        """

    @abstractmethod
    def program(self, powers: Any, hours: Array) -> DeviceProgram:
        """Return the constraints on `powers`, a cvxpy variable with a row for each block of steps.

        `hours` holds the blocks' lengths.
        """

    def model_arguments(self) -> dict[str, Any]:
        """Return what a controller is told of these devices, as arguments of `psimbo.Model`."""
        return {}

    def measure(self, trace: Any) -> dict[str, Any]:
        """Return the metrics of these devices, given the `Trace` of a finished run."""
        return {}
