"""Add the solar units and batteries of `grid.added_solar` and `grid.added_storage` to a network."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandapower

from psimbo.errors import InputError
from psimbo.grid.importers import service
from psimbo.problems.scenario import Grid

PHASE_NUMBERS = {"1": 1, "2": 2, "3": 3, "a": 1, "b": 2, "c": 3}


class AddedUnit(NamedTuple):
    """A solar unit or a battery that the scenario adds to the network."""

    key: str  # The scenario's key that lists the unit.
    place: str  # The bus and phases as the user wrote them.
    bus: str
    phases: list[int]  # Numbers from 1 to 3. An empty list means all phases of the bus.
    kilowatts: float
    energy: float | None  # A battery's capacity in kWh, or None for a solar unit.

    @property
    def name(self) -> str:
        """The unit's name in tables and messages."""
        return f"added at {self.place}"


def list_added_units(grid: Grid) -> Iterator[AddedUnit]:
    """Yield the added solar units, followed by the added batteries.

    The place of a unit is a bus, optionally followed by phases as in OpenDSS: 83, 83.1 or 83.a.
    """
    solar = (("grid.added_solar", *unit, None) for unit in grid.added_solar)
    storage = (("grid.added_storage", *unit) for unit in grid.added_storage)
    for key, place, kilowatts, energy in (*solar, *storage):
        bus, *phases = str(place).lower().split(".")
        numbers = [PHASE_NUMBERS.get(phase, 0) for phase in phases]
        if not all(numbers) or len(set(numbers)) < len(numbers):
            raise InputError(
                f"{key}: {place} is no place for a unit. Write its bus, and then perhaps a dot and "
                "its phase: 1, 2 or 3, or a, b or c."
            )
        yield AddedUnit(key, str(place), bus, numbers, kilowatts, energy)


def add_units(net: Any, grid: Grid) -> None:
    """Create the scenario's added units in the pandapower network `net`.

    The phase of a single-phase unit is stored in the extra column `added_phase`.
    """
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
        size_mw = unit.kilowatts / 1e3
        columns: dict[str, Any] = {"added_phase": unit.phases[0]} if len(unit.phases) == 1 else {}
        if unit.energy is None:
            pandapower.create_sgen(net, bus, size_mw, name=unit.name, type="PV", **columns)
        else:
            columns |= {"min_p_mw": -size_mw, "max_p_mw": size_mw}
            pandapower.create_storage(net, bus, 0.0, unit.energy / 1e3, name=unit.name, **columns)
