"""Classify the properties of a circuit's elements, and report those that a simulation ignores.

Each property gets one of three treatments. "Honoured" means that a simulation uses the property.
"No effect" means that the property changes no power, voltage or rating. Every other property is
"noted": a simulation ignores it, and the user gets a note if a file sets it to a value other than
its default. Since "noted" is the fallback, a property that a later version of the engine adds is
never dropped silently.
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
# The properties that a simulation uses, by class. psimbo replaces the controllable units by its own
# models, and sets the loads' powers. For those elements, psimbo must therefore apply the properties
# itself and cannot leave that to the engine.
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
# The properties in NO_EFFECT matter only in studies of short circuits, harmonics, dynamics,
# reliability or random loads. A unit's kV is among them because it is only the base of the unit's
# voltage limits. psimbo runs each unit at constant power, without such limits.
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
# Elements of the classes in SOLVED_AS_WRITTEN stay in the engine as the file defines them. All
# their properties are therefore honoured, except the ratings listed for each class. Those are
# ignored because psimbo uses only one rating for each branch. For a transformer, that rating is
# computed from kVA and NormHkVA.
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

# For each class, a clause for the user's note, which says why the "noted" properties are ignored.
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
# In psimbo, an uncontrolled unit supplies no reactive power. A unit's default properties are
# therefore taken at unity power factor, and not at a Generator's default power factor of 0.88.
_UNITY_POWER_FACTOR = "PF=1"
MAX_VALUE_CHARACTERS = 40  # a longer value is shortened in a note, for readability


def treatment(kind: str, name: str) -> Treatment:
    """Return how a simulation treats a property of a class that is not left out or disabled."""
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
    """Yield (name, value) for each "noted" property that differs from its default value.

    Nothing is yielded for a disabled element.
    """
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
    """Return the default value of each "noted" property of a class, as the engine prints it."""
    engine = context.new()
    engine.Text.Command = "New Circuit.empty"
    engine.Text.Command = f"New {kind}.blank {_UNITY_POWER_FACTOR if kind in UNITS else ''}"
    properties = engine.ActiveCircuit.ActiveDSSElement.Properties
    names = vocabulary.load().properties[kind].names
    return {name: properties(name).Val for name in names if treatment(kind, name) == "noted"}
