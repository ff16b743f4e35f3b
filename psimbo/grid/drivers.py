"""What moves a feeder's loads and its generators' availability: signals, or SimBench's year."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid import simbench_profiles
from psimbo.grid.importers import kinds
from psimbo.grid.importers.elements import Elements, by_name, labels, listed
from psimbo.grid.importers.site import Site
from psimbo.problems import shares
from psimbo.problems.draws import stream
from psimbo.problems.generation import horizon
from psimbo.problems.scenario import Scenario
from psimbo.problems.signals import Canvas, Measured, upsampled

DAY = 96  # samples


class Drivers:
    """Of one scenario. For the generators and the loads that take part, it holds what each
    `follows`, as text."""

    kinds: pd.Series  # of all the generators
    weather_bound: Array  # which of those that take part have an availability that moves
    peaks: Array  # their greatest availability in any run
    follows: dict[str, list[str]]  # by table

    def __init__(self, scenario: Scenario, feeder: Site) -> None:
        assert scenario.grid
        self._scenario, self._grid, self._steps = scenario, scenario.grid, horizon(scenario)
        self._feeder, generators = feeder, feeder.tables["sgen"]
        self._stated = kinds.stated(generators, self._grid.kinds, feeder.name)
        self.kinds, self.peaks = kinds.infer_kinds(generators), np.ones(len(feeder.generators))
        self.kinds[list(self._stated)] = list(self._stated.values())
        by_name_alone = generators["type"].map(kinds.in_text) == kinds.UNKNOWN
        by_name_alone &= generators["used"] & ~generators.index.isin(list(self._stated))
        for kind, names in generators["name"][by_name_alone].groupby(self.kinds[by_name_alone]):
            if kind != kinds.UNKNOWN:
                feeder.notes.append(
                    f"by name alone, taken for {kind}: {listed(labels('sgen', names))}; "
                    "`grid.kinds` overrides that"
                )

    def series(self, seed: int, ranks: Array | None = None) -> tuple[Array, Array]:
        """At each step the loads' P and Q, and the generators' availability. With each generator's
        rank along the feeder, clouds reach them in that order."""
        raise NotImplementedError

    def _assume(self, kind: str, unknown: pd.Series, effect: str) -> None:
        """Give a kind to the generators that have none, and say so."""
        self.kinds[self.kinds == kinds.UNKNOWN] = kind
        generators = self._feeder.tables["sgen"]
        if names := labels("sgen", generators["name"][unknown & generators["used"]]):
            self._feeder.notes.append(
                f"neither type nor name tells the kind of {listed(names)}, so each is taken for "
                f"{kind}, and {effect}; `grid.kinds` overrides that"
            )


def choose_drivers(scenario: Scenario, feeder: Site) -> Drivers:
    assert scenario.grid
    if scenario.grid.profiles == "simbench":
        return SimBenchDrivers(scenario, feeder)
    return SignalDrivers(scenario, feeder)


class SimBenchDrivers(Drivers):
    """A seed picks the first day."""

    def __init__(self, scenario: Scenario, feeder: Site) -> None:
        super().__init__(scenario, feeder)
        own = simbench_profiles.names(feeder.tables["sgen"], feeder.net)
        self.kinds = self.kinds.mask(self.kinds == kinds.UNKNOWN, own.map(kinds.in_text))
        self._assume("firm", (self.kinds == kinds.UNKNOWN) & own.isna(), "is always available")
        self._year = simbench_profiles.year(feeder, self.kinds[feeder.generators.index])
        self.weather_bound, self.follows = self._year.supply.min(axis=0) < 1.0, self._year.names
        self.peaks = self._year.supply.max(axis=0, initial=1.0)  # a profile may exceed 1

    def series(self, seed: int, ranks: Array | None = None) -> tuple[Array, Array]:
        factor, year = self._grid.upsample, self._year
        samples = -(-(self._steps - 1) // factor) + 1
        days = (len(year.demand) - samples) // DAY + 1
        if days < 1:
            raise InputError(
                f"{self._feeder.name}: its profiles hold {len(year.demand):,} samples. "
                "Lower `steps`."
            )
        start = DAY * int(stream(seed, "window").integers(days))
        demand, supply = (
            upsampled(values[start : start + samples], factor, self._steps)
            for values in (year.demand, year.supply)
        )
        return demand * self._feeder.nominal_loads, supply


class SignalDrivers(Drivers):
    """`load` drives every load. `availability` drives sun and wind, generators of no known kind,
    and any that one of its columns is named after."""

    def __init__(self, scenario: Scenario, feeder: Site) -> None:
        super().__init__(scenario, feeder)
        generators, unknown = feeder.tables["sgen"], self.kinds == kinds.UNKNOWN
        if scenario.availability:
            self._assume("solar", unknown, "follows `availability`")
        else:
            self._assume("firm", unknown, "is always available")
        driven = self.kinds.isin(kinds.WEATHER)
        for file in _files(scenario.availability):
            named = by_name("sgen", generators["name"], file.headings()) >= 0
            driven |= named & (generators.index.map(self._stated) != "firm")
        self.weather_bound = driven[generators["used"]].to_numpy()
        self._loads = Elements("load", "load", feeder.tables["load"].assign(kind="load"))
        self._units = Elements("availability", "sgen", generators.assign(kind=self.kinds)[driven])

        supply = np.full(self.weather_bound.size, "", object)
        if scenario.availability:
            supply[self.weather_bound] = self._sources(scenario.availability, self._units)
        self.follows = {"sgen": list(supply), "load": self._sources(scenario.load, self._loads)}

    def series(self, seed: int, ranks: Array | None = None) -> tuple[Array, Array]:
        scenario, steps, bound = self._scenario, self._steps, self.weather_bound
        canvas = Canvas(steps, len(self._feeder.loads), seed, "load", self._loads)
        demand, supply = scenario.load.render(canvas), np.ones((steps, bound.size))
        if scenario.availability and bound.any():
            units = self._units if ranks is None else replace(self._units, ranks=ranks[bound])
            canvas = Canvas(steps, int(bound.sum()), seed, "availability", units)
            values = scenario.availability.render(canvas)
            notes = self._feeder.notes
            supply[:, bound] = shares.availability(scenario.availability, values, notes)
        return np.tile(demand, 2) * self._feeder.nominal_loads, supply

    def _sources(self, signal: Any, elements: Elements) -> list[str]:
        """What each of the elements follows."""
        count, files, notes = elements.rows["used"].sum(), _files(signal), self._feeder.notes
        if not count:
            nothing = f"`{elements.key}` drives nothing, as the network has no " + (
                "load in service"
                if elements.table == "load"
                else "solar or wind unit in service; `grid.kinds` can make a generator one"
            )
            if files:
                raise InputError(f"{files[0].name}: {nothing}.")
            notes.append(nothing)
        chosen = []
        for file in files:
            headings = file.headings()
            match = elements.match(file.name, headings)
            chosen.append([f"column {headings[index]!r}" for index in match.columns])
            notes += match.notes
            mixed = elements.rows["kind"][elements.rows["used"]].groupby(match.columns).unique()
            notes += [
                f"`{elements.key}`: {' and '.join(own)} units both follow {headings[index]!r}"
                for index, own in mixed.items()
                if len(own) > 1
            ]
        each = zip(*chosen, strict=True) if chosen else [[f"`{elements.key}`"]] * count
        return [", ".join(sources) for sources in each]


def _files(signal: Any) -> list[Measured]:
    return list(signal.measured()) if signal else []
