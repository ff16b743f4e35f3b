"""The interface that each kind of device, such as batteries or inverters, implements."""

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
    """The cvxpy expressions that model one kind of device in a linear program.

    The program divides a run into blocks of consecutive steps, with one set-point for each block.
    """

    constraints: list[Any]
    losses: Any = 0.0  # the kW that the devices lose in each block
    figures: dict[str, Any] = field(default_factory=dict)  # results per block, keyed by name
    # A function to call after solving. It returns more constraints if the solution is not physical.
    repairs: Callable[[], list[Any]] = list


class Device(ABC):
    """All units of one kind in one run, with their state.

    Attributes:
        name: The name of the kind. It is also the key of the kind's settings in a task's
            configuration, and the key of the kind's arrays in `instance.parts`.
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
        """Find these devices on the `Site` `feeder`, or return None. `keys` are their settings."""
        return None

    def state(self, step: int) -> Array:
        """Return the values that the devices report at the start of `step`.

        The array has a row for each name in `reports`, and a column for each unit.
        """
        raise NotImplementedError

    @abstractmethod
    def deliver(self, powers: Array, step: int) -> None:
        """Overwrite `powers` (kW and kvar) with the delivered powers, and advance the state.

        This method may be called several times for one step. Only the last call counts.
        """

    @abstractmethod
    def program(self, powers: Any, hours: Array) -> DeviceProgram:
        """Return the constraints on `powers`, a cvxpy variable with a row for each block of steps.

        `hours` holds the duration of each block.
        """

    def model_arguments(self) -> dict[str, Any]:
        """Return what a controller is told of these devices, as arguments of `psimbo.Model`."""
        return {}

    def measure(self, trace: Any) -> dict[str, Any]:
        """Return the metrics of these devices, given the `Trace` of a finished run."""
        return {}
