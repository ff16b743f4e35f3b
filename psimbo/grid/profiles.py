"""SimBench's year of load and generation profiles, read from the installed simbench package.

The data is SimBench's, under the Open Database License (ODbL); psimbo ships none of it.
"""

from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.feeder import Feeder
from psimbo.measurements import times, zones

# For a network with no profiles of its own. Each kind of element takes these in turn.
LARGE_LOADS = ("mv_semiurb", "mv_urban", "mv_comm", "mv_rural")  # 1 MW and more
SMALL_LOADS = ("lv_rural1", "lv_rural2", "lv_rural3", "lv_semiurb4", "lv_semiurb5", "lv_urban6")
SOLAR = ("PV3", "PV4", "PV7")
WIND = ("WP4", "WP7")


def renewable(generators: pd.DataFrame) -> dict[str, Array]:
    """Which generators are solar and which are wind, by their type or name."""
    text = (generators["type"].astype(str) + " " + generators["name"].astype(str)).str.lower()
    return {
        "solar": text.str.contains(r"pv|solar").to_numpy(dtype=bool),
        "wind": text.str.contains(r"\bwp|wind").to_numpy(dtype=bool),
    }


def year(feeder: Feeder, net: Any) -> tuple[Array, Array]:
    """Each load's P and Q over its nominal value, and each generator's availability."""
    loads, generators = feeder.loads, feeder.generators
    if "profiles" in net:
        demand, supply = net.profiles["load"], net.profiles["renewables"]
        columns = [f"{name}_{part}load" for part in "pq" for name in loads["profile"]]
        sources = list(generators["profile"])
    else:
        large, small, solar, wind = map(cycle, (LARGE_LOADS, SMALL_LOADS, SOLAR, WIND))
        columns = [f"{next(large if p >= 1.0 else small)}_pload" for p in loads["p_mw"]] * 2
        kinds = zip(*renewable(generators).values(), strict=True)
        sources = [next(solar) if pv else next(wind) if wp else "firm" for pv, wp in kinds]
        demand = _read("LoadProfile.csv", columns)
        supply = _read("RESProfile.csv", [*SOLAR, *WIND]).assign(firm=1.0)
    _check_even(demand["time"])
    return demand[columns].to_numpy(dtype=float), np.clip(
        supply[sources].to_numpy(dtype=float), 0, 1
    )


def _read(name: str, columns: list[str]) -> pd.DataFrame:
    package = find_spec("simbench")
    assert package and package.origin
    folder = Path(package.origin).parent / "networks" / "1-complete_data-mixed-all-0-sw"
    return pd.read_csv(folder / name, sep=";", usecols=list({"time", *columns}))


def _check_even(stamps: pd.Series) -> None:
    """The stamps are German local time, so an hour is missing and one repeats. The rows are still
    evenly spaced, and are used in their order; this makes sure of it."""
    rows = np.arange(len(stamps))
    written = times.parse(stamps.to_numpy(object), rows, "dmy", [])
    (instants,), _ = zones.instants([(written, rows, rows >= 0)], "Europe/Berlin", [])
    if not (np.diff(instants) == np.timedelta64(15, "m")).all():
        raise InputError("SimBench's profiles are not evenly spaced. Install the locked version.")
