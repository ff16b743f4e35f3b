"""Convert an OpenDSS circuit's loads and units into rows of pandapower's tables.

Besides pandapower's columns, every row has `nodes`, the element's phase nodes. A unit's row also
has `wiring` and `size_from`. `wiring` holds the OpenDSS properties that describe the unit's
connection, so that the generator that replaces the unit can be connected in the same way.
`size_from` names the property from which the unit's rating was read.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from psimbo.errors import InputError, suggest_name
from psimbo.grid.importers import kinds
from psimbo.grid.importers.additions import AddedUnit
from psimbo.grid.importers.opendss import parts
from psimbo.grid.importers.opendss.voltages import VoltageOutputs
from psimbo.io.circuits import rules
from psimbo.io.circuits.elements import Stated
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import quote

Row = dict[str, Any]
# Each of pandapower's tables is filled from these OpenDSS classes.
CLASSES_BY_TABLE = {"load": ("Load",), "sgen": ("PVSystem", "Generator"), "storage": ("Storage",)}
DER_TABLES = ("sgen", "storage")  # the tables of controllable units (distributed energy resources)
DEFAULT_ROW: Row = {"name": None, "type": None, "bus": "", "in_service": True, "nodes": ()}
DEFAULT_ROW |= {"p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "wiring": "", "size_from": "kW"}
INVERTER_MODEL = "7"  # a Generator's Model that represents a current-limited inverter
# The OpenDSS equivalents of pandapower's tables and columns. They are needed to translate messages,
# because the code that is common to all networks uses pandapower's terms.
OPENDSS_TERMS = {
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
_TERM = re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, OPENDSS_TERMS))})\b")


def in_opendss_terms(text: str) -> str:
    """Return a message with OpenDSS's names in place of pandapower's."""
    return _TERM.sub(lambda match: OPENDSS_TERMS[match[0]], text)


def read(
    context: Any, stated: Stated, given_kinds: Mapping[str, str], notes: Notes
) -> dict[str, dict[str, Row]]:
    """Return the rows of the circuit's loads and units, as {table: {element's full name: row}}.

    `given_kinds` is the scenario's `grid.kinds`. Assumptions about elements that are in service are
    added to `notes`.
    """
    rows: dict[str, dict[str, Row]] = {table: {} for table in CLASSES_BY_TABLE}
    for table, classes in CLASSES_BY_TABLE.items():
        for kind in classes:
            for element in parts.all_elements(context, kind):
                name = element.Name.partition(".")[2]
                in_service = element.Enabled and not parts.is_open(element)
                properties = list(stated.get(kind, {}).get(name.lower(), ()))
                reader = _PropertyReader(
                    context, element, properties, notes if in_service else Notes()
                )
                place, conn = element.BusNames[0], reader.text("Conn")
                row = {"name": name, "type": kind, "bus": place, "in_service": in_service}
                row["nodes"] = tuple(parts.phase_nodes(element))
                row["wiring"] = f"Phases={element.NumPhases} Bus1={quote(place)} Conn={conn}"
                row |= _POWER_COLUMN_READERS[kind](reader)
                if in_service:
                    _check_limits(element.Name, row)
                if kind == "Generator" and not {name, element.Name} & given_kinds.keys():
                    row["type"] = _generator_type(reader, name)
                rows[table][element.Name] = row
    return rows


def is_delta(wiring: str) -> bool:
    """Return whether a row's `wiring` has a delta connection."""
    return wiring.endswith("Conn=delta")


def to_table(rows: dict[str, Row]) -> pd.DataFrame:
    """Return the rows as a table indexed by element name, with defaults for missing values."""
    # A dummy last row gives the table its columns even if there are no rows.
    filled = pd.DataFrame([DEFAULT_ROW | row for row in (*rows.values(), {})])
    return filled[:-1].set_axis(pd.Index(list(rows), dtype=object))


def added_unit_row(unit: AddedUnit, voltages: VoltageOutputs, network: str) -> Row:
    """Return the row of a unit that the scenario adds to the circuit.

    A unit on one phase is connected from that phase to the neutral. A unit on two named phases is
    connected between them.
    """
    if not (bus_phases := voltages.phases.get(unit.bus)):
        buses = [bus for bus, phases in voltages.phases.items() if phases]
        raise InputError(
            f"{unit.key}: {network} has no supplied bus {unit.bus!r}. "
            + suggest_name(unit.bus, buses[:2000]).partition("Choose from")[0]
            + " Quote a name such as '010', and give `[]` to drop inherited units."
        )
    phases = unit.phases or bus_phases
    if missing := set(phases) - set(bus_phases):
        raise InputError(
            f"{unit.key}: bus {unit.bus} of {network} has no phase {min(missing)}. Give one of "
            f"{', '.join(f'{unit.bus}.{phase}' for phase in bus_phases)}."
        )
    between_phases = len(unit.phases) == 2 or (unit.bus in voltages.delta and len(phases) > 1)
    if unit.bus in voltages.ungrounded and not between_phases:
        raise InputError(
            f"{unit.key}: bus {unit.bus} of {network} has no neutral. Name two phases for the "
            f"unit to be connected between, as in {unit.bus}.{bus_phases[0]}.{bus_phases[1]}."
        )
    neutral = voltages.neutrals.get(unit.bus)
    ends = [*phases, neutral] if neutral and not between_phases else phases
    phase_count = 1 if between_phases and len(phases) == 2 else len(phases)
    place = quote(".".join([unit.bus, *map(str, ends)]))
    rating_mw = unit.kilowatts / 1e3
    row = {
        "name": unit.name,
        "bus": ".".join([unit.bus, *map(str, unit.phases)]),
        "nodes": tuple(f"{unit.bus}.{phase}" for phase in phases),
        "wiring": f"Phases={phase_count} Bus1={place} Conn={'delta' if between_phases else 'wye'}",
        "max_p_mw": rating_mw,
    }
    if unit.energy is None:
        return row | {"type": "PV"}
    return row | {"min_p_mw": -rating_mw, "max_e_mwh": unit.energy / 1e3}


class _PropertyReader:
    """A reader of the properties of the element that is active in the OpenDSS engine.

    `stated` lists the properties that the files set, in the order in which they were last set.
    """

    def __init__(self, context: Any, element: Any, stated: Sequence[str], notes: Notes) -> None:
        self.solution, self.stated = context.ActiveCircuit.Solution, stated
        self._context, self._element, self._notes = context, element, notes

    def text(self, name: str) -> str:
        """Return a property's value as the engine prints it."""
        return str(self._element.Properties(name).Val)

    def __getitem__(self, name: str) -> float:
        """Return a property divided by 1,000, which converts kW to MW and kWh to MWh."""
        return float(self.text(name)) / 1e3

    def fraction(self, name: str) -> float:
        """Return a property that is in percent, as a fraction."""
        return float(self.text(name)) / 100.0

    def curve(self, name: str, x: float) -> float:
        """Return the value at `x` of the XYCurve in the property `name`, or 1 if there is none."""
        if not (curve := self.text(name)):
            return 1.0
        circuit, element = self._context.ActiveCircuit, self._element.Name
        curves = circuit.XYCurves
        curves.Name = curve
        # A unit in OpenDSS ignores a curve's shifts and scales, so they are undone here.
        curves.x = x * curves.Xscale + curves.Xshift
        value = (curves.y - curves.Yshift) / (curves.Yscale or 1.0)
        circuit.SetActiveElement(element)
        return float(value)

    def note(self, sentence: str, detail: str = "") -> None:
        """Add a note about this element, with an optional detail in parentheses."""
        self._notes.add(sentence, self._element.Name + (f" ({detail})" if detail else ""))


def _check_limits(element: str, row: Row) -> None:
    """Refuse a unit whose limits allow no feasible power."""
    if row.get("min_p_mw", 0.0) > row.get("max_p_mw", 0.0) or row.get("array_p_mw", 0.0) < 0.0:
        raise InputError(f"{element} has a negative rating. Correct its {row['size_from']}.")
    if row.get("sn_mva", 1.0) <= 0.0 and (row["max_p_mw"] or row.get("min_p_mw")):
        raise InputError(f"{element} has no apparent power. Give it a kVA above 0.")
    if row.get("min_q_mvar", np.nan) > row.get("max_q_mvar", np.nan):
        limit_names = (
            "Minkvar and Maxkvar" if row["type"] == "Generator" else "kvarMax and kvarMaxAbs"
        )
        raise InputError(f"{element} has no range of reactive power. Correct its {limit_names}.")


def _load_columns(reader: _PropertyReader) -> Row:
    """Return a Load's powers in MW and Mvar, and the multiplier that applies to them."""
    scaling = reader.solution.LoadMult if reader.text("Status") == "Variable" else 1.0
    return {"p_mw": reader["kW"], "q_mvar": reader["kvar"], "scaling": scaling}


def _generator_columns(reader: _PropertyReader) -> Row:
    """Return a Generator's rating in MVA and its limits in MW and Mvar."""
    power, apparent, size_from = reader["kW"], abs(reader["kVA"]), "kW"
    has_rating = "kVA" in reader.stated or "MVA" in reader.stated
    if power == 0.0 and has_rating:
        reader.note("These have kW=0, so each is taken for a unit of its kVA")
        power, size_from = apparent, "kVA"
    if reader.text("Status") == "Variable":
        power *= reader.solution.GenMult
    if not has_rating:  # OpenDSS does not enforce its default kVA, so keep it at least 1.2 · kW
        apparent = max(apparent, 1.2 * abs(power))
    elif abs(power) > apparent:
        reader.note("These are limited to their kVA, although OpenDSS lets a Generator exceed it")
    row = {"sn_mva": apparent, "min_p_mw": min(power, 0.0), "max_p_mw": power}
    for name, column in (("Minkvar", "min_q_mvar"), ("Maxkvar", "max_q_mvar")):
        if name in reader.stated:
            row[column] = reader[name]
            if {"kW", "PF", "kvar"} & set(reader.stated[reader.stated.index(name) :]):
                reader.note(
                    "As in OpenDSS, a later kW, PF or kvar resets Maxkvar and Minkvar to twice "
                    "the kvar, so write the limits last"
                )
    return row | {"size_from": size_from}


def _generator_type(reader: _PropertyReader, name: str) -> str:
    """Return a Generator's type, which is "firm" if nothing suggests that its power varies."""
    varies = (
        set(rules.SHAPE_PROPERTIES) & set(reader.stated) or reader.text("Model") == INVERTER_MODEL
    )
    if varies or kinds.kind_in_text(name) != kinds.UNKNOWN:
        return "Generator"
    reader.note(
        "Neither a name nor a shape says that these follow the weather, so they are always "
        "available, unless `grid.kinds` makes them solar or wind"
    )
    return "firm Generator"


def _solar_columns(reader: _PropertyReader) -> Row:
    """Return a PVSystem's rating in MVA, its array's power in MW, and its limits in MW and Mvar.

    In OpenDSS, P = Pmpp · irradiance · temperature factor · efficiency, where the last two factors
    come from curves. P is limited to Pmpp · %Pmpp / 100, and to the inverter's kVA.
    """
    irradiance = float(reader.text("Irradiance"))
    if irradiance == 0.0:
        reader.note(
            "An Irradiance of 0 is taken as 1, since the scenario's `availability` is the sun"
        )
        irradiance = 1.0
    elif irradiance != 1.0:
        reader.note("The scenario's `availability` multiplies the Irradiance of", f"{irradiance:g}")
    dc_power_mw = (
        reader["Pmpp"] * irradiance * reader.curve("P-TCurve", float(reader.text("Temperature")))
    )
    efficiency = reader.curve("EffCurve", dc_power_mw / reader["kVA"]) if reader["kVA"] else 1.0
    if reader.text("EffCurve"):
        reader.note(
            "The efficiency by EffCurve stays at its value in full sun", f"{efficiency:.1%}"
        )
    if "kVA" not in reader.stated and dc_power_mw > reader["kVA"]:
        reader.note("No kVA is given, so the inverter has OpenDSS's default of 500 kVA")
    return {
        "sn_mva": reader["kVA"],
        "array_p_mw": dc_power_mw * efficiency,
        "max_p_mw": reader["Pmpp"] * reader.fraction("%Pmpp"),
        "min_q_mvar": -reader["kvarMaxAbs"],
        "max_q_mvar": reader["kvarMax"],
        "size_from": "Pmpp",
    }


def _storage_columns(reader: _PropertyReader) -> Row:
    """Return a Storage element's limits in MW, Mvar and MWh, its charge and its efficiencies.

    The signs follow pandapower, in which positive power is charging.
    """
    power = reader["kWRated"] * reader.fraction("%kWRated")
    if not {"kVA", "kvarMax"} & set(reader.stated) and reader["kvarMax"] < reader["kVA"]:
        reader.note("Neither kVA nor kvarMax is given, so OpenDSS's default limit of 25 kvar holds")
    return {
        "sn_mva": reader["kVA"],
        "min_p_mw": -power,
        "max_p_mw": power,
        "min_q_mvar": -reader["kvarMax"],
        "max_q_mvar": reader["kvarMaxAbs"],
        "max_e_mwh": reader["kWhRated"],
        "min_e_mwh": reader["kWhRated"] * reader.fraction("%Reserve"),
        "soc_percent": 100.0 * reader.fraction("%Stored"),
        "charge_efficiency": reader.fraction("%EffCharge"),
        "discharge_efficiency": reader.fraction("%EffDischarge"),
        "self-discharge_percent_per_day": reader.fraction("%IdlingkW"),  # used only for a note
        "size_from": "kWRated",
    }


_POWER_COLUMN_READERS = {
    "Load": _load_columns,
    "Generator": _generator_columns,
    "PVSystem": _solar_columns,
    "Storage": _storage_columns,
}
