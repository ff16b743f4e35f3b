"""What all tasks on a feeder share: the loaded network, and the signals that drive it."""

from typing import Any

from psimbo.errors import InputError, NoUnits
from psimbo.grid import description, drivers
from psimbo.grid.importers import ders, sites
from psimbo.grid.importers.elements import labels, listing
from psimbo.problems import notes
from psimbo.problems.generation import horizon
from psimbo.problems.scenario import MAX_VALUES, Scenario

NUDGE = 1e-3  # of its size, by which each power moves for the central differences
SLOPE_ERROR = 1e-3  # between the derivative and central differences, per kW moved


class FeederInstances:
    """Loads the network and its profiles once, for a batch of seeds."""

    def __init__(self, scenario: Scenario) -> None:
        scenario = scenario.aligned()
        assert scenario.grid
        self._scenario, self._grid, self._steps = scenario, scenario.grid, horizon(scenario)
        self.feeder = sites.open_site(self._grid, scenario.voltage)
        size = max(2 * len(self.feeder.loads), self.feeder.ders.lower.size)
        if self._steps * size > MAX_VALUES:
            raise InputError(
                f"steps × the feeder's size is limited to {MAX_VALUES:,}, and {self.feeder.name} "
                f"has a size of {size:,}. Lower `steps` to {MAX_VALUES // size:,} or less."
            )
        self._drivers = drivers.choose_drivers(scenario, self.feeder)
        storage = labels("storage", self.feeder.net.storage["name"])
        if storage and not scenario.device_keys("batteries"):
            self.feeder.notes.append(
                "without `dispatch`, a storage unit has limits on its power only, and never runs "
                f"full or empty: {listing(storage)}"
            )
        self._storage_texts: list[str] = []  # a description of each storage unit's state
        if not self.feeder.ders.lower.size:
            raise NoUnits(ders.unit_count_message(self.feeder.name, 0), self.describe())

    def describe(self) -> dict[str, Any]:
        """How the network was understood, once the signals have been found to fit it."""
        self._drivers.series(0)
        return description.describe_elements(self.feeder, self._drivers, self._storage_texts)

    def notes(self) -> list[str]:
        """Return what was assumed, ignored or changed so far, with each note once."""
        return list(dict.fromkeys([*notes.on_signals(self._scenario), *self.feeder.notes]))
