"""Which of a network's loads and units take part: those in service and supplied."""

from typing import Any

import numpy as np
import pandapower.topology
import pandas as pd

from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listed


def dead_buses(net: Any, name: str) -> set[int]:
    try:
        unsupplied = pandapower.topology.unsupplied_buses(net)
        return {*unsupplied, *net.bus.index[~net.bus["in_service"]]}
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{name} is not a complete network ({error!r}).") from None


def taking_part(
    net: Any, name: str, dead: set[Any], storage: bool, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """For the loads, static generators and storage units: each one's name, bus and profile, whether
    it is `used`, and else why it is `left_out`."""
    tables = {}
    for kind in ("load", "sgen", "storage"):
        _check(net, kind, name)
        table = net[kind] = net[kind].assign(name=net[kind].get("name"))
        causes = {
            "out of service": ~table["in_service"].to_numpy(bool),
            "not supplied by an external grid": table["bus"].isin(dead).to_numpy(),
            "`voltage.storage` is false": np.full(len(table), kind == "storage" and not storage),
        }
        left_out = np.select(list(causes.values()), list(causes), "")
        for cause in causes:
            if which := labels(kind, table["name"][left_out == cause]):
                notes.append(f"left out ({cause}): {listed(which)}")
        rows = table.reindex(columns=["name", "type", "bus", "profile"])
        tables[kind] = rows.assign(left_out=left_out, used=left_out == "")
    return tables


def _check(net: Any, kind: str, name: str) -> None:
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
