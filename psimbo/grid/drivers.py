"""Produce the time series that drive a feeder: its loads and its generators' availability.

The series come either from the scenario's signals or from SimBench's year of profiles. A
generator's availability is the power that it could produce, as a fraction of its nominal power.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid import simbench_profiles
from psimbo.grid.importers import kinds
from psimbo.grid.importers.elements import Elements, labels, listing, match_by_name
from psimbo.grid.importers.site import Site
from psimbo.problems import shares
from psimbo.problems.draws import random_stream
from psimbo.problems.generation import horizon
from psimbo.problems.scenario import Scenario
from psimbo.problems.signals import Canvas, Measured, upsampled

SAMPLES_PER_DAY = 96  # SimBench's profiles have a sample every 15 minutes.


class Drivers:
    """The base class for the source of one scenario's load and availability series.

    `kinds` has an entry for every generator, even one that is left out of the simulation. The other
    attributes have entries only for the simulated elements.
    """

    kinds: pd.Series  # The kind of each generator, such as "solar" or "firm".
    weather_dependent: Array  # Whether each generator's availability varies over time.
    peaks: Array  # Each generator's highest availability in any run.
    # Maps "load" and "sgen" (static generators) to a description of each element's data source.
    follows: dict[str, list[str]]

    def __init__(self, scenario: Scenario, feeder: Site) -> None:
        assert scenario.grid
        self._scenario, self._grid, self._steps = scenario, scenario.grid, horizon(scenario)
        self._feeder, generators = feeder, feeder.tables["sgen"]
        self._overrides = kinds.resolve_overrides(generators, self._grid.kinds, feeder.name)
        self.kinds, self.peaks = kinds.infer_kinds(generators), np.ones(len(feeder.generators))
        self.kinds[list(self._overrides)] = list(self._overrides.values())
        by_name_alone = generators["type"].map(kinds.kind_in_text) == kinds.UNKNOWN
        by_name_alone &= generators["used"] & ~generators.index.isin(list(self._overrides))
        for kind, names in generators["name"][by_name_alone].groupby(self.kinds[by_name_alone]):
            if kind != kinds.UNKNOWN:
                feeder.notes.append(
                    f"by name alone, taken for {kind}: {listing(labels('sgen', names))}; "
                    "`grid.kinds` overrides that"
                )

    def series(self, seed: int, ranks: Array | None = None) -> tuple[Array, Array]:
        """Return the loads in kW and kvar and the generators' availability, with a row per step.

        A row of loads holds all active powers, followed by all reactive powers. If `ranks` gives
        each generator's position along the feeder, passing clouds reach the generators in that
        order.
        """
        raise NotImplementedError

    def _assume_kind(self, kind: str, unknown: pd.Series, effect: str) -> None:
        """Assign `kind` to all unclassified generators, and add a note that says so.

        The note lists the generators that the mask `unknown` marks. `effect` is a phrase that tells
        the user what the assumption means for them.
        """
        self.kinds[self.kinds == kinds.UNKNOWN] = kind
        generators = self._feeder.tables["sgen"]
        if names := labels("sgen", generators["name"][unknown & generators["used"]]):
            self._feeder.notes.append(
                f"neither type nor name tells the kind of {listing(names)}, so each is taken for "
                f"{kind}, and {effect}; `grid.kinds` overrides that"
            )


def choose_drivers(scenario: Scenario, feeder: Site) -> Drivers:
    """Return the source of time series that the scenario's `grid.profiles` selects."""
    assert scenario.grid
    if scenario.grid.profiles == "simbench":
        return SimBenchDrivers(scenario, feeder)
    return SignalDrivers(scenario, feeder)


class SimBenchDrivers(Drivers):
    """Series cut from SimBench's year of profiles, starting on a day that the seed selects."""

    def __init__(self, scenario: Scenario, feeder: Site) -> None:
        super().__init__(scenario, feeder)
        profiles = simbench_profiles.profile_names(feeder.tables["sgen"], feeder.net)
        self.kinds = self.kinds.mask(self.kinds == kinds.UNKNOWN, profiles.map(kinds.kind_in_text))
        unknown = (self.kinds == kinds.UNKNOWN) & profiles.isna()
        self._assume_kind("firm", unknown, "is always available")
        self._year = simbench_profiles.load_year(feeder, self.kinds[feeder.generators.index])
        self.weather_dependent, self.follows = self._year.supply.min(axis=0) < 1.0, self._year.names
        self.peaks = self._year.supply.max(axis=0, initial=1.0)  # A profile may exceed 1.

    def series(self, seed: int, ranks: Array | None = None) -> tuple[Array, Array]:
        factor, year = self._grid.upsample, self._year
        samples = -(-(self._steps - 1) // factor) + 1  # The negations make the division round up.
        start_days = (len(year.demand) - samples) // SAMPLES_PER_DAY + 1
        if start_days < 1:
            raise InputError(
                f"{self._feeder.name}: its profiles hold {len(year.demand):,} samples. "
                "Lower `steps`."
            )
        start = SAMPLES_PER_DAY * int(random_stream(seed, "window").integers(start_days))
        demand, supply = (
            upsampled(values[start : start + samples], factor, self._steps)
            for values in (year.demand, year.supply)
        )
        return demand * self._feeder.nominal_loads, supply


class SignalDrivers(Drivers):
    """Series computed from the scenario's signals `load` and `availability`.

    `load` multiplies every nominal load. `availability` drives the solar and wind units, the
    generators of unknown kind, and any generator whose name heads a column of a data file.
    """

    def __init__(self, scenario: Scenario, feeder: Site) -> None:
        super().__init__(scenario, feeder)
        generators, unknown = feeder.tables["sgen"], self.kinds == kinds.UNKNOWN
        if scenario.availability:
            self._assume_kind("solar", unknown, "follows `availability`")
        else:
            self._assume_kind("firm", unknown, "is always available")
        driven = self.kinds.isin(kinds.WEATHER_DEPENDENT)
        for file in _data_files(scenario.availability):
            named = match_by_name("sgen", generators["name"], file.headings()) >= 0
            driven |= named & (generators.index.map(self._overrides) != "firm")
        self.weather_dependent = driven[generators["used"]].to_numpy()
        self._loads = Elements("load", "load", feeder.tables["load"].assign(kind="load"))
        self._units = Elements("availability", "sgen", generators.assign(kind=self.kinds)[driven])

        sources = np.full(self.weather_dependent.size, "", object)
        if scenario.availability:
            sources[self.weather_dependent] = self._name_sources(scenario.availability, self._units)
        load_sources = self._name_sources(scenario.load, self._loads)
        self.follows = {"sgen": list(sources), "load": load_sources}

    def series(self, seed: int, ranks: Array | None = None) -> tuple[Array, Array]:
        scenario, steps, driven = self._scenario, self._steps, self.weather_dependent
        canvas = Canvas(steps, len(self._feeder.loads), seed, "load", self._loads)
        demand, supply = scenario.load.render(canvas), np.ones((steps, driven.size))
        if scenario.availability and driven.any():
            units = self._units if ranks is None else replace(self._units, ranks=ranks[driven])
            canvas = Canvas(steps, int(driven.sum()), seed, "availability", units)
            values = scenario.availability.render(canvas)
            notes = self._feeder.notes
            supply[:, driven] = shares.clip_availability(scenario.availability, values, notes)
        return np.tile(demand, 2) * self._feeder.nominal_loads, supply

    def _name_sources(self, signal: Any, elements: Elements) -> list[str]:
        """Return, for each element, a text that names the signal or file columns that drive it.

        Any assumption made in matching columns to elements is added to the feeder's notes.
        """
        count, files, notes = elements.rows["used"].sum(), _data_files(signal), self._feeder.notes
        if not count:
            message = f"`{elements.key}` drives nothing, as the network has no " + (
                "load in service"
                if elements.table == "load"
                else "solar or wind unit in service; `grid.kinds` can make a generator one"
            )
            if files:
                raise InputError(f"{files[0].name}: {message}.")
            notes.append(message)
        by_file = []
        for file in files:
            headings = file.headings()
            match = elements.match(file.name, headings)
            by_file.append([f"column {headings[index]!r}" for index in match.columns])
            notes += match.notes
            used_kinds = elements.rows["kind"][elements.rows["used"]]
            notes += [
                f"`{elements.key}`: {' and '.join(sharing)} units both follow {headings[index]!r}"
                for index, sharing in used_kinds.groupby(match.columns).unique().items()
                if len(sharing) > 1
            ]
        by_element = zip(*by_file, strict=True) if by_file else [[f"`{elements.key}`"]] * count
        return [", ".join(sources) for sources in by_element]


def _data_files(signal: Any) -> list[Measured]:
    """Return the parts of `signal` that read a file of measurements. `signal` may be None."""
    return list(signal.measured()) if signal else []
