"""The base class with which each task builds its instances from a feeder and its profiles.

A task is a kind of control problem, such as keeping voltages within limits. An instance is the
specific problem that one scenario produces for one seed.
"""

from typing import Any

from psimbo.errors import InputError, NoUnitsError
from psimbo.grid import description, drivers
from psimbo.grid.importers import ders, sites
from psimbo.grid.importers.elements import labels, listing
from psimbo.problems import notes
from psimbo.problems.generation import horizon
from psimbo.problems.scenario import MAX_VALUES, Scenario

# Each task checks its analytic derivatives against central differences. The differences perturb
# each power by this fraction of its size.
CHECK_PERTURBATION = 1e-3
SLOPE_TOLERANCE = 1e-3  # The check allows an error of this many kW for each kW of perturbation.


class FeederInstances:
    """A builder of instances on one feeder. It reads the network once for a whole batch of seeds.

    Each task's subclass adds the method `generate(seed)`.
    """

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
            raise NoUnitsError(ders.unit_count_message(self.feeder.name, 0), self.describe())

    def describe(self) -> dict[str, Any]:
        """Return a table of how the network's loads and units were interpreted."""
        self._drivers.series(0)  # This raises InputError if the signals do not fit the network.
        return description.describe_elements(self.feeder, self._drivers, self._storage_texts)

    def notes(self) -> list[str]:
        """Return the notes on what was assumed, ignored or changed so far, without duplicates."""
        return list(dict.fromkeys([*notes.notes_on_signals(self._scenario), *self.feeder.notes]))
