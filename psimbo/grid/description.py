"""Tabulate how psimbo has interpreted a network's loads and units, for the user to check."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from psimbo.grid.drivers import Drivers
from psimbo.grid.importers.elements import label
from psimbo.grid.importers.site import Site

COLUMNS = (
    *("element", "name", "bus", "kind"),
    *("min_kw", "max_kw", "min_kvar", "max_kvar", "size_from", "follows"),
)


def describe_elements(
    feeder: Site, drivers: Drivers, batteries: Sequence[str] = ()
) -> dict[str, Any]:
    """Return a table of text with a row for each generator, storage unit and load.

    The result has the keys "columns", "rows" and "notes". The notes say what was assumed or
    ignored. A unit's powers are its limits as injections, and a load's powers are its nominal
    demand. `batteries` describes each storage unit's charge in words. That text goes in the column
    "follows", which for other elements names the time series that drives the element.
    """
    ders, generators = feeder.ders, len(feeder.generators)
    low, high = ders.reactive or np.full((2, ders.lower.size), np.nan)
    limits = np.column_stack([ders.lower, np.minimum(ders.upper, ders.nominal), low, high])
    loads = np.full((len(feeder.loads), 4), np.nan)
    loads[:, [1, 3]] = feeder.nominal_loads.reshape(2, -1).T
    parts = {
        "sgen": (limits[:generators], ders.size_columns[:generators], drivers.follows["sgen"]),
        "storage": (
            limits[generators:],
            ders.size_columns[generators:],
            batteries or [""] * len(limits[generators:]),
        ),
        "load": (
            loads,
            feeder.loads.get("size_from", ["p_mw"] * len(loads)),
            drivers.follows["load"],
        ),
    }
    rows = []
    for table, columns in parts.items():
        used_elements = zip(*columns, strict=True)
        for index, element in feeder.tables[table].iterrows():
            name = "" if pd.isna(element["name"]) else str(element["name"])
            kind = drivers.kinds[index] if table == "sgen" else table
            details = [""] * 5 + [f"ignored: {element['left_out']}"]
            if element["used"]:
                powers, size_column, follows = next(used_elements)
                numbers = ["" if np.isnan(p) else f"{p + 0.0:.6g}" for p in powers]
                details = [*numbers, size_column, follows]
            rows.append([label(table, index), name, str(element["bus"]), kind, *details])
    return {
        "columns": np.array(COLUMNS),
        "rows": np.array(rows, str),
        "notes": np.array(list(dict.fromkeys(feeder.notes)), str),
    }
