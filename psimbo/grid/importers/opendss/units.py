"""An OpenDSS circuit's loads and units, as rows of pandapower's tables.

Beside pandapower's columns, a row has its element's `nodes`. A unit's has the properties that give
another element its `wiring`, and the one that it has its `size_from`.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from psimbo.errors import InputError, suggest
from psimbo.grid.importers import kinds
from psimbo.grid.importers.additions import Added
from psimbo.grid.importers.opendss import parts
from psimbo.grid.importers.opendss.voltages import VoltageOutputs
from psimbo.io.circuits import rules
from psimbo.io.circuits.elements import Stated
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import quote

Row = dict[str, Any]
CLASSES = {"load": ("Load",), "sgen": ("PVSystem", "Generator"), "storage": ("Storage",)}
DERS = ("sgen", "storage")
EMPTY: Row = {"name": None, "type": None, "bus": "", "in_service": True, "nodes": ()}
EMPTY |= {"p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "wiring": "", "size_from": "kW"}
INVERTER_MODEL = "7"  # of a Generator
# The code that all networks share speaks of pandapower's tables and columns.
TERMS = {
    "static generators and storage units": "PVSystem, Generator and Storage elements",
    "min_p_mw or max_p_mw": "kWRated",
    "min_p_mw": "the least kW",
    "max_p_mw": "the greatest kW",
    "min_q_mvar": "the limit on absorbed kvar",
    "max_q_mvar": "the limit on supplied kvar",
    "max_e_mwh": "kWhRated",
    "min_e_mwh": "%Reserve",
    "soc_percent": "%Stored",
    "efficiency_percent": "%EffCharge or %EffDischarge",
    "self-discharge": "%IdlingkW",
}
_TERM = re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, TERMS))})\b")


def in_opendss_terms(text: str) -> str:
    """Return a message with OpenDSS's names in place of pandapower's."""
    return _TERM.sub(lambda match: TERMS[match[0]], text)


def read(
    context: Any, stated: Stated, given_kinds: Mapping[str, str], notes: Notes
) -> dict[str, dict[str, Row]]:
    """Return the circuit's loads and units, by table and then by the element's full name.

    `given_kinds` is the scenario's `grid.kinds`.
    """
    rows: dict[str, dict[str, Row]] = {table: {} for table in CLASSES}
    for table, classes in CLASSES.items():
        for kind in classes:
            for element in parts.each(context, kind):
                name = element.Name.partition(".")[2]
                in_service = element.Enabled and not parts.is_open(element)
                properties = list(stated.get(kind, {}).get(name.lower(), ()))
                given = _Element(context, element, properties, notes if in_service else Notes())
                place, conn = element.BusNames[0], given.text("Conn")
                row = {"name": name, "type": kind, "bus": place, "in_service": in_service}
                row["nodes"] = tuple(parts.phase_nodes(element))
                row["wiring"] = f"Phases={element.NumPhases} Bus1={quote(place)} Conn={conn}"
                row |= _SIZES[kind](given)
                if in_service:
                    _check_limits(element.Name, row)
                if kind == "Generator" and not {name, element.Name} & given_kinds.keys():
                    row["type"] = _generator_type(given, name)
                rows[table][element.Name] = row
    return rows


def is_delta(wiring: str) -> bool:
    """Return whether a row's wiring connects it between phases by its Conn."""
    return wiring.endswith("Conn=delta")


def table(rows: dict[str, Row]) -> pd.DataFrame:
    filled = pd.DataFrame([EMPTY | row for row in (*rows.values(), {})])  # so never without columns
    return filled[:-1].set_axis(pd.Index(list(rows), dtype=object))


def added(unit: Added, voltages: VoltageOutputs, network: str) -> Row:
    """Return the row of a unit that the scenario adds.

    With one phase it is connected to the neutral, and with two between them.
    """
    if not (present := voltages.phases.get(unit.bus)):
        buses = [bus for bus, phases in voltages.phases.items() if phases]
        raise InputError(
            f"{unit.key}: {network} has no supplied bus {unit.bus!r}. "
            + suggest(unit.bus, buses[:2000]).partition("Choose from")[0]
            + " Quote a name such as '010', and give `[]` to drop inherited units."
        )
    phases = unit.phases or present
    if missing := set(phases) - set(present):
        raise InputError(
            f"{unit.key}: bus {unit.bus} of {network} has no phase {min(missing)}. Give one of "
            f"{', '.join(f'{unit.bus}.{phase}' for phase in present)}."
        )
    between = len(unit.phases) == 2 or (unit.bus in voltages.delta and len(phases) > 1)
    if unit.bus in voltages.ungrounded and not between:
        raise InputError(
            f"{unit.key}: bus {unit.bus} of {network} has no neutral. Name two phases for the "
            f"unit to be connected between, as in {unit.bus}.{present[0]}.{present[1]}."
        )
    neutral = voltages.neutrals.get(unit.bus)
    ends = [*phases, neutral] if neutral and not between else phases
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


class _Element:
    """The properties of the engine's active element."""

    def __init__(self, context: Any, element: Any, stated: Sequence[str], notes: Notes) -> None:
        self.solution, self.stated = context.ActiveCircuit.Solution, stated
        self._context, self._element, self._notes = context, element, notes

    def text(self, name: str) -> str:
        return str(self._element.Properties(name).Val)

    def __getitem__(self, name: str) -> float:
        """Return a property in thousands: MW for kW."""
        return float(self.text(name)) / 1e3

    def share(self, name: str) -> float:
        """Return a property that is in percent, as a fraction."""
        return float(self.text(name)) / 100.0

    def curve(self, name: str, x: float) -> float:
        """Return the value of the XYCurve that a property names, or 1 if it names none."""
        if not (curve := self.text(name)):
            return 1.0
        circuit, element = self._context.ActiveCircuit, self._element.Name
        curves = circuit.XYCurves
        curves.Name = curve
        # A unit reads the curve's points as they are, without its shifts and scales.
        curves.x = x * curves.Xscale + curves.Xshift
        value = (curves.y - curves.Yshift) / (curves.Yscale or 1.0)
        circuit.SetActiveElement(element)
        return float(value)

    def note(self, sentence: str, detail: str = "") -> None:
        self._notes.add(sentence, self._element.Name + (f" ({detail})" if detail else ""))


def _check_limits(element: str, row: Row) -> None:
    """Refuse a unit whose limits leave it no power that it could give."""
    if row.get("min_p_mw", 0.0) > row.get("max_p_mw", 0.0) or row.get("array_p_mw", 0.0) < 0.0:
        raise InputError(f"{element} has a negative rating. Correct its {row['size_from']}.")
    if row.get("sn_mva", 1.0) <= 0.0 and (row["max_p_mw"] or row.get("min_p_mw")):
        raise InputError(f"{element} has no apparent power. Give it a kVA above 0.")
    if row.get("min_q_mvar", np.nan) > row.get("max_q_mvar", np.nan):
        cure = "Minkvar and Maxkvar" if row["type"] == "Generator" else "kvarMax and kvarMaxAbs"
        raise InputError(f"{element} has no range of reactive power. Correct its {cure}.")


def _load(given: _Element) -> Row:
    scaling = given.solution.LoadMult if given.text("Status") == "Variable" else 1.0
    return {"p_mw": given["kW"], "q_mvar": given["kvar"], "scaling": scaling}


def _generator(given: _Element) -> Row:
    power, apparent, size_from = given["kW"], abs(given["kVA"]), "kW"
    has_rating = "kVA" in given.stated or "MVA" in given.stated
    if power == 0.0 and has_rating:
        given.note("These have kW=0, so each is taken for a unit of its kVA")
        power, size_from = apparent, "kVA"
    if given.text("Status") == "Variable":
        power *= given.solution.GenMult
    if not has_rating:  # the engine's default of 1.2 times kW limits nothing there
        apparent = max(apparent, 1.2 * abs(power))
    elif abs(power) > apparent:
        given.note("These are limited to their kVA, although OpenDSS lets a Generator exceed it")
    row = {"sn_mva": apparent, "min_p_mw": min(power, 0.0), "max_p_mw": power}
    for name, column in (("Minkvar", "min_q_mvar"), ("Maxkvar", "max_q_mvar")):
        if name in given.stated:
            row[column] = given[name]
            if {"kW", "PF", "kvar"} & set(given.stated[given.stated.index(name) :]):
                given.note(
                    "As in OpenDSS, a later kW, PF or kvar resets Maxkvar and Minkvar to twice "
                    "the kvar, so write the limits last"
                )
    return row | {"size_from": size_from}


def _generator_type(given: _Element, name: str) -> str:
    """Return a Generator's type, which says "firm" if nothing suggests that its power varies."""
    varies = set(rules.SHAPES) & set(given.stated) or given.text("Model") == INVERTER_MODEL
    if varies or kinds.in_text(name) != kinds.UNKNOWN:
        return "Generator"
    given.note(
        "Neither a name nor a shape says that these follow the weather, so they are always "
        "available, unless `grid.kinds` makes them solar or wind"
    )
    return "firm Generator"


def _solar(given: _Element) -> Row:
    """OpenDSS gives Pmpp times the irradiance and two curves, up to %Pmpp of Pmpp and to kVA."""
    irradiance = float(given.text("Irradiance"))
    if irradiance == 0.0:
        given.note(
            "An Irradiance of 0 is taken as 1, since the scenario's `availability` is the sun"
        )
        irradiance = 1.0
    elif irradiance != 1.0:
        given.note("The scenario's `availability` multiplies the Irradiance of", f"{irradiance:g}")
    direct = given["Pmpp"] * irradiance * given.curve("P-TCurve", float(given.text("Temperature")))
    efficiency = given.curve("EffCurve", direct / given["kVA"]) if given["kVA"] else 1.0
    if given.text("EffCurve"):
        given.note("The efficiency by EffCurve stays at its value in full sun", f"{efficiency:.1%}")
    if "kVA" not in given.stated and direct > given["kVA"]:
        given.note("No kVA is given, so the inverter has OpenDSS's default of 500 kVA")
    return {
        "sn_mva": given["kVA"],
        "array_p_mw": direct * efficiency,
        "max_p_mw": given["Pmpp"] * given.share("%Pmpp"),
        "min_q_mvar": -given["kvarMaxAbs"],
        "max_q_mvar": given["kvarMax"],
        "size_from": "Pmpp",
    }


def _storage(given: _Element) -> Row:
    """pandapower's positive power is charging."""
    power = given["kWRated"] * given.share("%kWRated")
    if not {"kVA", "kvarMax"} & set(given.stated) and given["kvarMax"] < given["kVA"]:
        given.note("Neither kVA nor kvarMax is given, so OpenDSS's default limit of 25 kvar holds")
    return {
        "sn_mva": given["kVA"],
        "min_p_mw": -power,
        "max_p_mw": power,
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
