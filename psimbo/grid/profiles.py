"""SimBench's year of load and generation profiles, read from the installed simbench package.

The data is SimBench's, under the Open Database License (ODbL); psimbo ships none of it.
"""

from functools import cache
from importlib.util import find_spec
from itertools import chain, cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.catalogue import YEAR
from psimbo.grid.feeder import Feeder
from psimbo.measurements import times, zones

# For a network with no profiles of its own. Each kind of element takes these in turn.
LARGE_LOADS = ("mv_semiurb", "mv_urban", "mv_comm", "mv_rural")  # 1 MW and more
SMALL_LOADS = ("lv_rural1", "lv_rural2", "lv_rural3", "lv_semiurb4", "lv_semiurb5", "lv_urban6")
SOURCES = {
    "solar": ("PV3", "PV4", "PV7"),
    "wind": ("WP4", "WP7"),
    "biomass": ("BM1", "BM2", "BM3"),
    "hydro": ("Hydro1", "Hydro2"),
}
WORDS = {
    "solar": r"pv|solar|lv_res",  # the last is SimBench's for the roofs of a low-voltage grid
    "wind": r"\bwp|wind",
    "biomass": r"biomas|biogas",
    "hydro": r"hydro(?!gen)",
}


def kinds(generators: pd.DataFrame) -> Array:
    """Each generator's kind among SOURCES, by its type or name, or else "firm"."""
    text = (generators["type"].astype(str) + " " + generators["name"].astype(str)).str.lower()
    found = [text.str.contains(words).to_numpy(dtype=bool) for words in WORDS.values()]
    return np.select(found, list(WORDS), "firm")


def year(feeder: Feeder, net: Any) -> tuple[Array, Array]:
    """Each load's P and Q over its nominal value, and each generator's availability."""
    loads, generators, own = feeder.loads, feeder.generators, net.get("profiles", {})
    if "time" in own.get("load", ()):
        _check_even(own["load"]["time"], feeder.name)
    large, small = cycle(LARGE_LOADS), cycle(SMALL_LOADS)
    borrowed = [f"{next(large if p >= 1.0 else small)}_pload" for p in loads["p_mw"]]
    turns = {kind: cycle(names) for kind, names in SOURCES.items()} | {"firm": cycle([""])}
    sources = [next(turns[kind]) for kind in kinds(generators)]
    columns = [
        *(_columns(loads, own, ["load"], f"_{part}load", borrowed, feeder.name) for part in "pq"),
        _columns(generators, own, ["powerplants", "renewables"], "", sources, feeder.name),
    ]
    every = [column for group in columns for column in group]
    length = min((column.size for column in every if column.ndim), default=YEAR)
    every.append(np.array(1.0))  # so that the table has its rows even with no other column
    table = np.column_stack(
        [column[:length] if column.ndim else np.ones(length) for column in every]
    )
    if not np.isfinite(table).all():
        raise InputError(f"{feeder.name}: a profile has gaps. Fill them.")
    return table[:, : 2 * len(loads)], np.maximum(table[:, 2 * len(loads) : -1], 0.0)


def _columns(
    elements: pd.DataFrame,
    own: dict[str, pd.DataFrame],
    tables: list[str],
    suffix: str,
    borrowed: list[str],
    network: str,
) -> list[Array]:
    """Each element's own profile, or else the one that it borrows. A firm one gets a plain 1."""
    known = {name: own[table][name] for table in tables if table in own for name in own[table]}
    names = elements.reindex(columns=["profile"])["profile"] if own else [None] * len(elements)
    columns = []
    for name, loan in zip(names, borrowed, strict=True):
        if pd.isna(name):
            file = "LoadProfile.csv" if suffix else "RESProfile.csv"
            columns.append(_read(file)[loan].to_numpy(dtype=float) if loan else np.array(1.0))
        elif f"{name}{suffix}" in known:
            columns.append(known[f"{name}{suffix}"].to_numpy(dtype=float))
        else:
            raise InputError(f"{network} has no profile {f'{name}{suffix}'!r}, which it refers to.")
    return columns


@cache
def _read(name: str) -> pd.DataFrame:
    package = find_spec("simbench")
    assert package and package.origin
    folder = Path(package.origin).parent / "networks" / "1-complete_data-mixed-all-0-sw"
    wanted = {f"{load}_pload" for load in (*LARGE_LOADS, *SMALL_LOADS)}
    wanted |= {"time", *chain(*SOURCES.values())}
    table = pd.read_csv(folder / name, sep=";", usecols=wanted.__contains__)
    _check_even(table["time"], "SimBench's package")
    return table


def _check_even(stamps: pd.Series, source: str) -> None:
    """The stamps are German local time, so an hour is missing and one repeats. The rows are still
    evenly spaced, and are used in their order; this makes sure of it."""
    rows = np.arange(len(stamps))
    written = times.parse(stamps.astype(str).to_numpy(object), rows, "dmy", [])
    (instants,), _ = zones.instants([(written, rows, rows >= 0)], "Europe/Berlin", [])
    if not (np.diff(instants) == np.timedelta64(15, "m")).all():
        raise InputError(f"the profiles of {source} are not 15 minutes apart, as SimBench's are.")
