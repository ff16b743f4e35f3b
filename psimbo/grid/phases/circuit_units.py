"""An OpenDSS circuit's loads and units, as rows of pandapower's tables.

Beside pandapower's columns, a row has its element's `nodes`. A unit's has the properties that give
another element its `wiring`, and the one that it has its `size_from`.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from psimbo.circuits.syntax import quote
from psimbo.errors import InputError, suggest
from psimbo.grid.additions import Added
from psimbo.grid.phases import circuit_parts as parts

Row = dict[str, Any]
CLASSES = {"load": ("Load",), "sgen": ("PVSystem", "Generator"), "storage": ("Storage",)}
DERS = ("sgen", "storage")
EMPTY: Row = {"name": None, "type": None, "bus": "", "in_service": True, "nodes": ()}
EMPTY |= {"p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "wiring": "", "size_from": "kW"}


def own(context: Any) -> dict[str, dict[str, Row]]:
    """By table, and then by the element's full name."""
    return {table: dict(_rows(context, kinds)) for table, kinds in CLASSES.items()}


def table(rows: dict[str, Row]) -> pd.DataFrame:
    filled = pd.DataFrame([EMPTY | row for row in (*rows.values(), {})])  # so never without columns
    return filled[:-1].set_axis(pd.Index(list(rows), dtype=object))


def added(context: Any, unit: Added, nodes: pd.DataFrame, network: str) -> Row:
    """With one phase it is connected to the neutral, and with two between them. `nodes` are the
    circuit's supplied ones."""
    here = nodes[nodes["bus"] == unit.bus]
    if here.empty:
        raise InputError(
            f"{unit.key}: {network} has no supplied bus {unit.bus!r}. "
            + suggest(unit.bus, nodes["bus"].unique()[:2000]).partition("Choose from")[0]
            + " Quote a name such as '010', and give `[]` to drop inherited units."
        )
    phases = unit.phases or sorted(here["number"])
    if missing := set(phases) - set(here["number"]):
        raise InputError(
            f"{unit.key}: bus {unit.bus} of {network} has no phase {min(missing)}. Give one of "
            f"{', '.join(here.index)}."
        )
    floats = parts.floats(context, unit.bus)
    between = len(unit.phases) == 2 or (floats and len(phases) > 1)
    if floats and not between:
        raise InputError(
            f"{unit.key}: bus {unit.bus} of {network} has no neutral. Name two phases for the "
            f"unit to be connected between, as in {unit.bus}.1.2."
        )
    ends = [*phases, parts.NEUTRAL] if here["neutral"].any() and not between else phases
    count = 1 if between and len(phases) == 2 else len(phases)
    place = quote(".".join([unit.bus, *map(str, ends)]))
    size = unit.kilowatts / 1e3
    row = {
        "name": unit.name,
        "bus": ".".join([unit.bus, *map(str, unit.phases)]),
        "nodes": tuple(f"{unit.bus}.{phase}" for phase in phases),
        "wiring": f"Phases={count} Bus1={place} Conn={'delta' if between else 'wye'}",
        "max_p_mw": size,
    }
    if unit.energy is None:
        return row | {"type": "PV"}
    return row | {"min_p_mw": -size, "max_e_mwh": unit.energy / 1e3}


def _rows(context: Any, kinds: tuple[str, ...]) -> Iterator[tuple[str, Row]]:
    multiplier = context.ActiveCircuit.Solution.LoadMult
    for kind in kinds:
        for element in parts.each(context, kind):
            place, conn = element.BusNames[0], element.Properties("Conn").Val
            row = {"name": element.Name.partition(".")[2], "type": kind, "bus": place}
            row |= {
                "in_service": element.Enabled and not parts.is_open(element),
                "nodes": tuple(parts.phase_nodes(element)),
            }
            row["wiring"] = f"Phases={element.NumPhases} Bus1={quote(place)} Conn={conn}"
            if kind == "Load" and element.Properties("Status").Val == "Variable":
                row["scaling"] = multiplier
            yield element.Name, row | _SIZES[kind](_Numbers(element))


class _Numbers:
    """An element's properties, in thousands: MW for kW."""

    def __init__(self, element: Any) -> None:
        self._element = element

    def __getitem__(self, name: str) -> float:
        return float(self._element.Properties(name).Val) / 1e3

    def share(self, name: str) -> float:
        """Of a property that is in percent."""
        return float(self._element.Properties(name).Val) / 100.0


def _load(given: _Numbers) -> Row:
    return {"p_mw": given["kW"], "q_mvar": given["kvar"]}


def _generator(given: _Numbers) -> Row:
    return {"sn_mva": given["kVA"], "min_p_mw": min(given["kW"], 0.0), "max_p_mw": given["kW"]}


def _solar(given: _Numbers) -> Row:
    return {
        "sn_mva": given["kVA"],
        "max_p_mw": given["Pmpp"] * given.share("%Pmpp"),
        "min_q_mvar": -given["kvarMaxAbs"],
        "max_q_mvar": given["kvarMax"],
        "size_from": "Pmpp",
    }


def _storage(given: _Numbers) -> Row:
    """pandapower's positive power is charging."""
    return {
        "sn_mva": given["kVA"],
        "min_p_mw": -given["kWRated"],
        "max_p_mw": given["kWRated"],
        "min_q_mvar": -given["kvarMax"],
        "max_q_mvar": given["kvarMaxAbs"],
        "max_e_mwh": given["kWhRated"],
        "min_e_mwh": given["kWhRated"] * given.share("%Reserve"),
        "soc_percent": 100.0 * given.share("%Stored"),
        "charge_efficiency": given.share("%EffCharge"),
        "discharge_efficiency": given.share("%EffDischarge"),
        "self-discharge_percent_per_day": given.share("%IdlingkW"),  # it is only noted
        "size_from": "kWRated",
    }


_SIZES = {"Load": _load, "Generator": _generator, "PVSystem": _solar, "Storage": _storage}
