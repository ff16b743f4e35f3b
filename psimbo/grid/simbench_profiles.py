"""SimBench's year of load and generation profiles, read from the installed simbench package.

The data is SimBench's, under the Open Database License (ODbL); psimbo ships none of it.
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
from psimbo.grid.importers.catalogue import YEAR
from psimbo.grid.importers.site import Site
from psimbo.io.measurements import times, zones

# For a network with no profiles of its own. Each kind of element takes these in turn.
LARGE_LOADS = ("mv_semiurb", "mv_urban", "mv_comm", "mv_rural")  # 1 MW and more
SMALL_LOADS = ("lv_rural1", "lv_rural2", "lv_rural3", "lv_semiurb4", "lv_semiurb5", "lv_urban6")
SOURCES = {
    "solar": ("PV3", "PV4", "PV7"),
    "wind": ("WP4", "WP7"),
    "biomass": ("BM1", "BM2", "BM3"),
    "hydro": ("Hydro1", "Hydro2"),
}
STEP = np.timedelta64(15, "m")
TABLES = ("load", "powerplants", "renewables")  # of a network's own profiles


@dataclass(frozen=True)
class Year:
    demand: Array  # each load's P, and then each one's Q, over its nominal value
    supply: Array  # each generator's availability
    names: dict[str, list[str]]  # the profile of each "load" and "sgen"


def names(elements: pd.DataFrame, net: Any) -> pd.Series:
    """Each element's own profile, where the network has such."""
    named = elements.reindex(columns=["profile"])["profile"].astype(object)
    return named if net.get("profiles") else pd.Series(None, named.index, object)


def year(feeder: Site, kinds: Iterable[str]) -> Year:
    """An element with no profile of its own borrows one. A firm generator needs none."""
    net, loads, generators = feeder.net, feeder.loads, feeder.generators
    large, small = cycle(LARGE_LOADS), cycle(SMALL_LOADS)
    turns = {kind: cycle(own) for kind, own in SOURCES.items()} | {"firm": cycle([""])}
    loans = {
        "load": [next(large if p >= 1.0 else small) for p in loads["p_mw"]],
        "sgen": [next(turns[kind]) for kind in kinds],
    }
    own = {"load": names(loads, net), "sgen": names(generators, net)}
    library = _Library(net.get("profiles") or {}, feeder.name)

    def columns(table: str, suffix: str, borrowed_suffix: str) -> list[Array]:
        return [
            library.borrowed(loan and loan + borrowed_suffix)
            if pd.isna(name)
            else library.own(f"{name}{suffix}")
            for name, loan in zip(own[table], loans[table], strict=True)
        ]

    demand = columns("load", "_pload", "_pload") + columns("load", "_qload", "_pload")
    table = np.column_stack([*demand, *columns("sgen", "", ""), library.borrowed("")])
    if not np.isfinite(table).all():
        raise InputError(f"{feeder.name}: a profile has gaps. Fill them.")
    followed = {
        kind: [
            (loan and f"SimBench's {loan}") if pd.isna(name) else f"its profile {name}"
            for name, loan in zip(own[kind], loans[kind], strict=True)
        ]
        for kind in own
    }
    return Year(table[:, : len(demand)], np.maximum(table[:, len(demand) : -1], 0.0), followed)


class _Library:
    """A network's own profiles, and SimBench's for the same times of the year."""

    def __init__(self, profiles: dict[str, pd.DataFrame], network: str) -> None:
        tables = {n: profiles[n] for n in TABLES if n in profiles and len(profiles[n])}
        self._known = {name: table[name] for table in tables.values() for name in table}
        self._network = network
        self._length = len(next(iter(tables.values()))) if tables else YEAR
        timed = {}
        for name, table in tables.items():
            source = f"{network} ({name})"
            if "time" in table:
                timed[name] = _instants(table["time"], source)
            elif (np.diff(table.index) != 1).any():
                raise InputError(f"the profiles of {source} lack rows, by their index. Fill them.")
        self._start = next((own[0] for own in timed.values()), None)
        for name, table in tables.items():
            if len(table) != self._length or (name in timed and timed[name][0] != self._start):
                raise InputError(
                    f"{network}: the profiles {name!r} and {next(iter(tables))!r} do not cover the "
                    "same times, so one lacks rows. Give them the same rows."
                )

    def own(self, name: str) -> Array:
        if name not in self._known:
            raise InputError(f"{self._network} has no profile {name!r}, which it refers to.")
        return np.asarray(self._known[name].to_numpy(dtype=float))

    def borrowed(self, name: str) -> Array:
        """With no name, all ones."""
        if not name:
            return np.ones(self._length)
        table = _read("LoadProfile.csv" if name.endswith("_pload") else "RESProfile.csv")
        first = 0
        if self._start is not None:
            start = pd.Timestamp(self._start).replace(year=2016)  # which has every date
            first = (start - table.index[0]) // STEP
        return np.asarray(table[name].to_numpy(float)[(first + np.arange(self._length)) % YEAR])


@cache
def _read(name: str) -> pd.DataFrame:
    package = find_spec("simbench")
    assert package and package.origin
    folder = Path(package.origin).parent / "networks" / "1-complete_data-mixed-all-0-sw"
    wanted = {f"{load}_pload" for load in (*LARGE_LOADS, *SMALL_LOADS)}
    wanted |= {"time", *chain(*SOURCES.values())}
    table = pd.read_csv(folder / name, sep=";", usecols=wanted.__contains__)
    return table.set_axis(_instants(table["time"], "SimBench's package"))


def _instants(stamps: pd.Series, source: str) -> Array:
    """The stamps are German local time, so an hour is missing and one repeats. The rows are still
    evenly spaced, and are used in their order; this makes sure of it."""
    rows = np.arange(len(stamps))
    try:
        written = times.parse(stamps.astype(str).to_numpy(object), rows, "dmy", [])
        (instants,), _ = zones.instants([(written, rows, rows >= 0)], "Europe/Berlin", [])
    except InputError as error:
        raise InputError(f"the times in the profiles of {source} cannot be read: {error}") from None
    for row in np.flatnonzero(np.diff(instants) != STEP):
        raise InputError(
            f"the profiles of {source} are not 15 minutes apart, as SimBench's are: "
            f"{stamps.iloc[row + 1]} follows {stamps.iloc[row]}. Fill in the rows that are missing."
        )
    return np.asarray(instants)
