"""Read SimBench's year of load and generation profiles from the installed simbench package.

The data belongs to SimBench and is under the Open Database License (ODbL). psimbo ships none of it.

Reference: S. Meinecke et al., "SimBench - A Benchmark Dataset of Electric Power Systems to Compare
Innovative Solutions Based on Power Flow Analysis", Energies 13(12), 2020.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from itertools import chain, cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.catalogue import SAMPLES_PER_YEAR
from psimbo.grid.importers.site import Site
from psimbo.io.measurements import times, zones

# The default profiles, for elements to which the network assigns none. Within each group below, the
# profiles are assigned to the elements in rotation. A load of 1 MW or more counts as large.
LARGE_LOADS = ("mv_semiurb", "mv_urban", "mv_comm", "mv_rural")
SMALL_LOADS = ("lv_rural1", "lv_rural2", "lv_rural3", "lv_semiurb4", "lv_semiurb5", "lv_urban6")
GENERATORS = {
    "solar": ("PV3", "PV4", "PV7"),
    "wind": ("WP4", "WP7"),
    "biomass": ("BM1", "BM2", "BM3"),
    "hydro": ("Hydro1", "Hydro2"),
}
SAMPLE_PERIOD = np.timedelta64(15, "m")
PROFILE_TABLES = ("load", "powerplants", "renewables")  # These tables of `net.profiles` are read.


@dataclass(frozen=True)
class YearProfiles:
    """The profiles of a feeder's elements, with a row for every 15 minutes."""

    demand: Array  # Each load's P, followed by each load's Q, as fractions of the nominal values.
    supply: Array  # Each generator's availability, as a fraction of its nominal power.
    # Maps "load" and "sgen" (static generators) to a description of each element's profile.
    names: dict[str, list[str]]


def profile_names(elements: pd.DataFrame, net: Any) -> pd.Series:
    """Return the profile that the network assigns to each element, or a missing value if none."""
    named = elements.reindex(columns=["profile"])["profile"].astype(object)
    return named if net.get("profiles") else pd.Series(None, named.index, object)


def load_year(feeder: Site, kinds: Iterable[str]) -> YearProfiles:
    """Return the profiles of a feeder's loads and generators, given each generator's kind.

    An element to which the network assigns no profile gets a default profile from SimBench. The
    default for a firm generator, which is always available, is a constant 1.
    """
    net, loads, generators = feeder.net, feeder.loads, feeder.generators
    large, small = cycle(LARGE_LOADS), cycle(SMALL_LOADS)
    rotations = {kind: cycle(names) for kind, names in GENERATORS.items()} | {"firm": cycle([""])}
    defaults = {
        "load": [next(large if p >= 1.0 else small) for p in loads["p_mw"]],
        "sgen": [next(rotations[kind]) for kind in kinds],
    }
    assigned = {"load": profile_names(loads, net), "sgen": profile_names(generators, net)}
    library = _ProfileLibrary(net.get("profiles") or {}, feeder.name)

    def columns(table: str, suffix: str, default_suffix: str) -> list[Array]:
        return [
            library.from_simbench(default and default + default_suffix)
            if pd.isna(name)
            else library.from_network(f"{name}{suffix}")
            for name, default in zip(assigned[table], defaults[table], strict=True)
        ]

    # A load with a default profile uses the same profile for P and Q, so its power factor is
    # constant.
    demand = columns("load", "_pload", "_pload") + columns("load", "_qload", "_pload")
    # The last column is a filler, so that there is something to stack even without any element.
    table = np.column_stack([*demand, *columns("sgen", "", ""), library.from_simbench("")])
    if not np.isfinite(table).all():
        raise InputError(f"{feeder.name}: a profile has gaps. Fill them.")
    descriptions = {
        kind: [
            (default and f"SimBench's {default}") if pd.isna(name) else f"its profile {name}"
            for name, default in zip(assigned[kind], defaults[kind], strict=True)
        ]
        for kind in assigned
    }
    supply = np.maximum(table[:, len(demand) : -1], 0.0)
    return YearProfiles(table[:, : len(demand)], supply, descriptions)


class _ProfileLibrary:
    """The profiles stored in a network, and SimBench's profiles for the same times of the year."""

    def __init__(self, profiles: dict[str, pd.DataFrame], network: str) -> None:
        """Raise InputError unless the network's tables of profiles all cover the same times."""
        tables = {n: profiles[n] for n in PROFILE_TABLES if n in profiles and len(profiles[n])}
        self._stored = {name: table[name] for table in tables.values() for name in table}
        self._network = network
        self._length = len(next(iter(tables.values()))) if tables else SAMPLES_PER_YEAR
        timed = {}
        for name, table in tables.items():
            source = f"{network} ({name})"
            if "time" in table:
                timed[name] = _parse_times(table["time"], source)
            elif (np.diff(table.index) != 1).any():
                raise InputError(f"the profiles of {source} lack rows, by their index. Fill them.")
        self._start = next((instants[0] for instants in timed.values()), None)
        for name, table in tables.items():
            if len(table) != self._length or (name in timed and timed[name][0] != self._start):
                raise InputError(
                    f"{network}: the profiles {name!r} and {next(iter(tables))!r} do not cover the "
                    "same times, so one lacks rows. Give them the same rows."
                )

    def from_network(self, name: str) -> Array:
        """Return the profile that the network stores under `name`."""
        if name not in self._stored:
            raise InputError(f"{self._network} has no profile {name!r}, which it refers to.")
        return np.asarray(self._stored[name].to_numpy(dtype=float))

    def from_simbench(self, name: str) -> Array:
        """Return SimBench's profile `name` at the times that the network's own profiles cover.

        If `name` is empty, the result is a constant 1.
        """
        if not name:
            return np.ones(self._length)
        table = _read_profiles("LoadProfile.csv" if name.endswith("_pload") else "RESProfile.csv")
        first = 0
        if self._start is not None:
            start = pd.Timestamp(self._start).replace(year=2016)  # A leap year has every date.
            first = (start - table.index[0]) // SAMPLE_PERIOD
        rows = (first + np.arange(self._length)) % SAMPLES_PER_YEAR
        return np.asarray(table[name].to_numpy(float)[rows])


@cache
def _read_profiles(file_name: str) -> pd.DataFrame:
    """Return the default profiles in one CSV file of the simbench package, indexed by time."""
    package = find_spec("simbench")
    assert package and package.origin
    folder = Path(package.origin).parent / "networks" / "1-complete_data-mixed-all-0-sw"
    wanted = {f"{load}_pload" for load in (*LARGE_LOADS, *SMALL_LOADS)}
    wanted |= {"time", *chain(*GENERATORS.values())}
    table = pd.read_csv(folder / file_name, sep=";", usecols=wanted.__contains__)
    return table.set_axis(_parse_times(table["time"], "SimBench's package"))


def _parse_times(stamps: pd.Series, source: str) -> Array:
    """Return the instants of SimBench's time stamps, and check that they are 15 minutes apart.

    The stamps are in German local time, so daylight saving skips one hour and repeats another.
    The rows are used in their order, which is valid only if the instants are evenly spaced.
    """
    rows = np.arange(len(stamps))
    try:
        written = times.parse(stamps.astype(str).to_numpy(object), rows, "dmy", [])
        (instants,), _ = zones.instants([(written, rows, rows >= 0)], "Europe/Berlin", [])
    except InputError as error:
        raise InputError(f"the times in the profiles of {source} cannot be read: {error}") from None
    for row in np.flatnonzero(np.diff(instants) != SAMPLE_PERIOD):
        raise InputError(
            f"the profiles of {source} are not 15 minutes apart, as SimBench's are: "
            f"{stamps.iloc[row + 1]} follows {stamps.iloc[row]}. Fill in the rows that are missing."
        )
    return np.asarray(instants)
