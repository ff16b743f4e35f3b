"""Classify the properties of a circuit's elements, and report those that a run ignores.

Each property gets one of three treatments. "Honoured" means that a run uses the property. "No
effect" means that the property changes no power, voltage or rating. Every other property is
"noted": a run ignores it, and the user gets a note wherever a file gives it a value other than its
default. A property that a later version of the engine adds is therefore never dropped silently.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from psimbo.io.circuits import context, rules, vocabulary
from psimbo.io.circuits.elements import Stated
from psimbo.io.circuits.notes import Notes

Treatment = Literal["honoured", "no effect", "noted"]


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITS = ("PVSystem", "Generator", "Storage")  # the classes of controllable units
_CONNECTION = "Phases Bus1 Conn Enabled Like"
_INVERTER = f"{_CONNECTION} kVA kvarMax kvarMaxAbs"
_SOURCE = "Bus1 Bus2 Phases Angle Frequency Sequence BaseFreq Enabled Like"
# The properties that a run uses. psimbo replaces the units and sets the loads' powers, so psimbo
# and not the engine must account for the properties of those elements.
HONOURED = {
    "PVSystem": _names(f"{_INVERTER} Pmpp %Pmpp Irradiance Temperature P-TCurve EffCurve"),
    "Generator": _names(f"{_CONNECTION} kW kVA MVA Maxkvar Minkvar Status"),
    "Storage": _names(
        f"{_INVERTER} kWRated %kWRated kWhRated kWhStored %Stored %Reserve %EffCharge %EffDischarge"
    ),
    "Load": _names(
        f"""{_CONNECTION} kV kW kvar kVA PF Model ZIPV CVRWatts CVRVars VMinpu VMaxpu VLowpu RNeut
        XNeut XfkVA AllocationFactor kWh kWhDays CFactor Growth BaseFreq"""
    ),
    "Vsource": _names(
        f"""{_SOURCE} BasekV pu MVASC3 MVASC1 X1R1 X0R0 Isc3 Isc1 R1 X1 R0 X0 Z1 Z0 Z2 puZ1 puZ0
        puZ2 BaseMVA Model puZIdeal"""
    ),
    "Isource": _names(f"{_SOURCE} Amps"),
}
# The properties in NO_EFFECT serve only studies of short circuits, harmonics, dynamics, reliability
# or random loads. A unit's kV is only the base of its voltage limits, and a unit at constant power
# has no such limits.
_INVERTER_STUDIES = """kV Class BaseFreq %R %X kVDC Kp PITol SafeVoltage SafeMode AmpLimit
    AmpLimitGain"""
NO_EFFECT = {
    "PVSystem": _names(f"{_INVERTER_STUDIES} DutyStart"),
    "Generator": _names("kV Class BaseFreq Xd Xdp Xdpp XRdp H D DutyStart"),
    "Storage": _names(f"{_INVERTER_STUDIES} %Idlingkvar"),
    "Load": _names("Class NumCust RelWeight %Mean %StdDev %SeriesRL puXHarm XRHarm VMinEmerg"),
    "Vsource": _names("ScanType"),
    "Isource": _names("ScanType"),
}
# The engine solves the classes in SOLVED_AS_WRITTEN unchanged, so all their properties are honoured
# except the ones listed. psimbo takes a single rating from each branch. A transformer's rating
# follows from its kVA and NormHkVA.
_SEASONAL_RATINGS = _names("Ratings")
SOLVED_AS_WRITTEN = {
    **dict.fromkeys(("Line", "LineCode", "LineGeometry", "XfmrCode"), _SEASONAL_RATINGS),
    **dict.fromkeys(("WireData", "CNData", "TSData"), _SEASONAL_RATINGS),
    "Transformer": _SEASONAL_RATINGS | {"NormAmps"},
    "AutoTrans": _names("NormAmps"),
    **dict.fromkeys(("Reactor", "Capacitor", "LineSpacing"), _names("")),
    **dict.fromkeys(("RegControl", "CapControl", "SwtControl"), _names("")),
    **dict.fromkeys(("XYcurve", "GrowthShape", "TCC_Curve"), _names("")),
}

# For each class, this clause explains to the user why its noted properties are ignored.
_REASONS = {
    **dict.fromkeys(
        UNITS, "since a unit gives the P and Q that the controller sets, at any voltage"
    ),
    "Load": "since the scenario's `load` scales every load, and its `voltage` sets the limits",
    **dict.fromkeys(
        ("Transformer", "AutoTrans", "XfmrCode"), "since a transformer's rating is its NormHkVA"
    ),
    **dict.fromkeys(
        ("Line", "LineCode", "LineGeometry", "WireData", "CNData", "TSData"),
        "since a line's rating is its NormAmps",
    ),
}
# An uncontrolled unit supplies no reactive power. A unit's properties are therefore compared with
# those at unity power factor, and not at a Generator's default power factor of 0.88.
_UNITY_POWER_FACTOR = "PF=1"
MAX_VALUE_CHARACTERS = 40  # a longer value is shortened in a note, for readability


def treatment(kind: str, name: str) -> Treatment:
    """Return how a run treats a property, for a class whose elements stay in the circuit."""
    if kind in SOLVED_AS_WRITTEN:
        return "noted" if name in SOLVED_AS_WRITTEN[kind] else "honoured"
    if name in HONOURED.get(kind, ()):
        return "honoured"
    return "no effect" if name in NO_EFFECT.get(kind, ()) else "noted"


def describe_ignored(engine: Any, stated: Stated) -> tuple[str, ...]:
    """Return one note per class, listing the ignored properties that differ from the defaults."""
    notes = Notes(max_listed=None)
    for kind, elements in stated.items():
        if kind in rules.UNSUPPORTED_CLASSES or kind in rules.TURNED_OFF_CLASSES:
            continue  # such elements are refused, or are reported in a separate note
        changed: dict[str, list[str]] = {}
        for element, names in elements.items():
            for name, value in _non_default_properties(engine, kind, element, names):
                changed.setdefault(name, []).append(f"{value} for {kind}.{element}")
        reason = _REASONS.get(kind, "since they are not supported")
        for name, (first, *others) in changed.items():
            more = f", and set for {len(others):,} more" if others else ""
            notes.add(f"These properties of {kind} are ignored, {reason}", f"{name}={first}{more}")
    return notes.sentences()


def _non_default_properties(
    engine: Any, kind: str, element: str, stated: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    """Yield (name, value) for an enabled element's noted properties that are not at default."""
    always_checked = ["PF"] if kind == "Generator" else []
    names = [
        name
        for name in dict.fromkeys([*stated, *always_checked])
        if treatment(kind, name) == "noted"
    ]
    if not names:
        return
    engine.SetActiveClass(kind)
    engine.ActiveClass.Name = element
    properties = engine.ActiveCircuit.ActiveDSSElement.Properties
    if (kind, "Enabled") in vocabulary.load().types and not rules.is_yes(properties("Enabled").Val):
        return
    for name in names:
        if (value := properties(name).Val) != _defaults(kind)[name]:
            yield name, stated.get(name, value)[:MAX_VALUE_CHARACTERS]


@functools.cache
def _defaults(kind: str) -> dict[str, str]:
    """Return the values of the noted properties of a new element, as the engine prints them."""
    engine = context.new()
    engine.Text.Command = "New Circuit.empty"
    engine.Text.Command = f"New {kind}.blank {_UNITY_POWER_FACTOR if kind in UNITS else ''}"
    properties = engine.ActiveCircuit.ActiveDSSElement.Properties
    names = vocabulary.load().properties[kind].names
    return {name: properties(name).Val for name in names if treatment(kind, name) == "noted"}
