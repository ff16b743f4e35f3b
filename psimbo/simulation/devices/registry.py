"""The kinds of device, in the order in which they act on the units' powers within a step."""

from psimbo.problems.instance import Instance
from psimbo.simulation.devices.batteries import Batteries
from psimbo.simulation.devices.device import Device
from psimbo.simulation.devices.inverters import Inverters

DEVICES: tuple[type[Device], ...] = (
    Inverters,
    Batteries,
)


def start_devices(instance: Instance) -> list[Device]:
    """Return the devices of an instance, each in the state in which a run begins."""
    return [kind(instance) for kind in DEVICES if kind.is_in(instance)]
