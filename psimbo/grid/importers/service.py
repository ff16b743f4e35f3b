"""Select the loads and units that take part in a simulation: those in service and supplied."""

from typing import Any

import numpy as np
import pandapower.topology
import pandas as pd

from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listing


def dead_buses(net: Any, name: str) -> set[int]:
    """Return the buses that are out of service or have no path to an external grid."""
    try:
        unsupplied = pandapower.topology.unsupplied_buses(net)
        return {*unsupplied, *net.bus.index[~net.bus["in_service"]]}
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{name} is not a complete network ({error!r}).") from None


def select_elements(
    net: Any, name: str, dead: set[Any], use_storage: bool, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """Return summaries of the tables `load`, `sgen` and `storage`, marking the simulated rows.

    Each summary keeps the columns `name`, `type`, `bus` and `profile`. It adds the flag `used`,
    and the text `left_out` with the reason why a row is not used. `dead` holds the unsupplied
    buses. For each reason, a note that lists the affected elements is appended to `notes`.
    """
    tables = {}
    for kind in ("load", "sgen", "storage"):
        _check_table(net, kind, name)
        table = net[kind] = net[kind].assign(name=net[kind].get("name"))
        disabled = kind == "storage" and not use_storage
        causes = {
            "out of service": ~table["in_service"].to_numpy(bool),
            "not supplied by an external grid": table["bus"].isin(dead).to_numpy(),
            "`voltage.storage` is false": np.full(len(table), disabled),
        }
        left_out = np.select(list(causes.values()), list(causes), "")
        for cause in causes:
            if affected := labels(kind, table["name"][left_out == cause]):
                notes.append(f"left out ({cause}): {listing(affected)}")
        rows = table.reindex(columns=["name", "type", "bus", "profile"])
        tables[kind] = rows.assign(left_out=left_out, used=left_out == "")
    return tables


def _check_table(net: Any, kind: str, name: str) -> None:
    """Raise InputError for a missing column, or an in-service row with an invalid bus or value."""
    table = net[kind]
    for column in ("bus", "in_service", "p_mw", "q_mvar", "scaling"):
        if column not in table:
            raise InputError(f"{name} is not a complete network: {kind} has no column {column}.")
    table = table[table["in_service"].to_numpy(bool)]
    for index in table.index[~table["bus"].isin(net.bus.index)]:
        raise InputError(f"{name}: {kind} {index} stands at a bus that does not exist. Correct it.")
    for column in ("p_mw", "q_mvar", "scaling") if kind == "load" else ("scaling",):
        for index in table.index[~np.isfinite(pd.to_numeric(table[column], errors="coerce"))]:
            raise InputError(f"{name}: {kind} {index} has no number as its {column}. Give it one.")
