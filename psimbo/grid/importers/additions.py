"""The units that a scenario adds to a network."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandapower

from psimbo.errors import InputError
from psimbo.grid.importers import service
from psimbo.problems.scenario import Grid

PHASES = {"1": 1, "2": 2, "3": 3, "a": 1, "b": 2, "c": 3}


class Added(NamedTuple):
    key: str  # of the scenario
    place: str  # as it was given
    bus: str
    phases: list[int]  # from 1 to 3; none means all that the bus has
    kilowatts: float
    energy: float | None  # kWh, of a battery

    @property
    def name(self) -> str:
        return f"added at {self.place}"


def list_added_units(grid: Grid) -> Iterator[Added]:
    """A place is a bus, followed by its phases as in OpenDSS: 83, 83.1 or 83.a."""
    solar = (("grid.added_solar", *unit, None) for unit in grid.added_solar)
    storage = (("grid.added_storage", *unit) for unit in grid.added_storage)
    for key, place, kilowatts, energy in (*solar, *storage):
        bus, *phases = str(place).lower().split(".")
        numbers = [PHASES.get(phase, 0) for phase in phases]
        if not all(numbers) or len(set(numbers)) < len(numbers):
            raise InputError(
                f"{key}: {place} is no place for a unit. Write its bus, and then perhaps a dot and "
                "its phase: 1, 2 or 3, or a, b or c."
            )
        yield Added(key, str(place), bus, numbers, kilowatts, energy)


def add_units(net: Any, grid: Grid) -> None:
    """To a pandapower network. One on a single phase gets that in the column `added_phase`."""
    name, units = grid.network, list(list_added_units(grid))
    dead, indices = service.dead_buses(net, name) if units else (), set(map(str, net.bus.index))
    for unit in units:
        if unit.bus not in indices:
            raise InputError(f"{unit.key}: {name} has no bus with the index {unit.bus}.")
        if (bus := int(unit.bus)) in dead:
            raise InputError(
                f"{unit.key}: bus {bus} of {name} is out of service, or no external grid "
                "supplies it. Choose another bus."
            )
        if len(unit.phases) == 2:
            raise InputError(
                f"{unit.key}: in a pandapower network a unit has one phase or all, and "
                f"{unit.place} names two. Add a unit for each."
            )
        size = unit.kilowatts / 1e3
        own: dict[str, Any] = {"added_phase": unit.phases[0]} if len(unit.phases) == 1 else {}
        if unit.energy is None:
            pandapower.create_sgen(net, bus, size, name=unit.name, type="PV", **own)
        else:
            own |= {"min_p_mw": -size, "max_p_mw": size}
            pandapower.create_storage(net, bus, 0.0, unit.energy / 1e3, name=unit.name, **own)
