"""Rules for which OpenDSS commands, options and properties are run, skipped or refused.

The commands and options form an allow-list: a command or option that is not listed never reaches
the engine.
"""

import math
import re

from psimbo.errors import InputError
from psimbo.io.circuits import limits, vocabulary
from psimbo.io.circuits.syntax import excerpt, unquote

# Each note tells the user why something was skipped. The names of the skipped items are appended to
# the note.
OUTPUT_NOTE = "Skipped, since they only write, show or plot"
STUDY_NOTE = "Skipped, since the scenario decides what is simulated"
UNNEEDED_NOTE = "Left out, since the scenario supplies its own load profiles, sun and meters"


def _by_lower_case(words: str) -> dict[str, str]:
    """Return the words of a text, keyed by their lower-case spelling."""
    return {word.lower(): word for word in words.split()}


# The tables of commands are keyed by the lower-case name. PLAIN_COMMANDS take no argument and go
# straight to the engine. The commands that define a circuit, such as New and Edit, are handled in
# the module `script`.
PLAIN_COMMANDS = _by_lower_case("CalcVoltageBases MakeBusList ReprocessBuses SetLoadAndGenKV")
SKIPPED_COMMANDS = {
    word: note
    for note, words in {
        OUTPUT_NOTE: """Save Show Plot Dump Help ? Panel About Get Export Fileedit Formedit Voltages
            Currents Powers Seqvoltages Seqcurrents Seqpowers Losses Phaselosses Cktlosses Totals
            Classes Userclasses Zsc Zsc10 Zsc012 Ysc puvoltages VarValues Varnames Variable
            AlignFile TOP Vdiff Summary Distribute DI_plot Comparecases YearlyCurves Visualize
            CloseDI _ShowControlQueue AddBusMarker ClearBusMarkers CvrtLoadshapes NodeDiff NodeList
            ExportOverloads ExportVViolations AllPCEatBus AllPDEatBus TotalPowers COMHelp""",
        STUDY_NOTE: """Reset Next Sample Init BuildY Capacity ZscRefresh _InitSnap _SolveNoControl
            _SampleControls _DoControlActions _SolveDirect _SolvePFlow UpdateStorage Pstcalc RelCalc
            Cleanup FinishTimeStep CalcIncMatrix CalcIncMatrix_O Refine_BusLevels CalcLaplacian
            Quit Wait Abort""",
        UNNEEDED_NOTE: "Buscoords LatLongCoords GISCoords SetBusXY Interpolate Rotate Uuids",
    }.items()
    for word in _by_lower_case(words)
}
# These commands start programs, open network connections or start further engines, so they are
# refused.
_EXTERNAL_COMMANDS = _by_lower_case("DOScmd Connect Disconnect NewActor Clone")

# These options of the Set command are passed to the engine.
OPTIONS = _by_lower_case(
    """DefaultBaseFrequency BaseFrequency Frequency VoltageBases EarthModel CktModel LoadModel
    LongLineCorrection NeglectLoadY LoadMult GenMult AllocationFactors CFactors Year %Growth
    PriceSignal ControlMode Algorithm Tolerance MaxIterations MinIterations MaxControlIter
    NormVMinpu NormVMaxpu EmergVMinpu EmergVMaxpu %Normal Hour Sec Time"""
)
CLOCK_OPTIONS = ("Hour", "Sec", "Time")  # these set the time that a timed CapControl reads
# These options reach the engine, but the scenario's voltage limits overrule them. The values are
# OpenDSS's defaults, in p.u.
VOLTAGE_LIMITS = {"NormVMinpu": 0.95, "NormVMaxpu": 1.05}
# This pattern matches the names of the skipped options that affect only reports and plots.
_OUTPUT_OPTION = re.compile("mark|report|log$|trace|^di|demand|recorder|editor|show|case|width")

# Objects of these classes are left out, since the scenario supplies profiles and measurements.
UNNEEDED_CLASSES = frozenset(
    _by_lower_case(
        "LoadShape TShape PriceShape Spectrum DynamicExp Monitor EnergyMeter Sensor"
    ).values()
)
# A circuit with an enabled element of one of these classes is refused.
UNSUPPORTED_CLASSES = (
    *("IndMach012", "UPFC", "UPFCControl", "VSConverter", "VCCS"),
    *("Fault", "GICLine", "GICsource", "GICTransformer"),
)
# Elements of these classes are disabled. Each value is the reason that the user is given.
TURNED_OFF_CLASSES = {
    **dict.fromkeys(
        ("InvControl", "ExpControl", "StorageController", "GenDispatcher", "ESPVLControl"),
        "the controller under test sets the units",
    ),
    **dict.fromkeys(("Fuse", "Relay", "Recloser"), "protection is not simulated"),
}
SHAPE_PROPERTIES = ("Yearly", "Daily", "Duty")  # the properties that name a load shape
# These properties never reach the engine. Each value is the note that the user is given.
SKIPPED_PROPERTIES = {
    **dict.fromkeys((*SHAPE_PROPERTIES, "TYearly", "TDaily", "TDuty"), UNNEEDED_NOTE),
    **dict.fromkeys(("CVRCurve", "ControlSignal", "Spectrum"), UNNEEDED_NOTE),
    **dict.fromkeys(("DynamicEq", "DynOut", "UserData", "ShaftData", "DynaData"), STUDY_NOTE),
    **dict.fromkeys(("DebugTrace", "WdgCurrents"), OUTPUT_NOTE),
}
LIBRARIES = ("UserModel", "ShaftModel", "DynaDLL")  # the properties that load a shared library

# These are the allowed (minimum, maximum) of each property that is a count or an index. A value
# below the minimum can crash the engine.
_COUNT_RANGES = {
    **dict.fromkeys(("Phases", "NPhases", "NConds", "Cond", "NDC"), (1, limits.MAX_CONDUCTORS)),
    "Windings": (2, limits.MAX_WINDINGS),
    **dict.fromkeys(("Wdg", "Winding", "TapWinding"), (1, limits.MAX_WINDINGS)),
    **dict.fromkeys(("Terminal", "MonitoredTerm", "SwitchedTerm"), (1, limits.MAX_WINDINGS)),
    **dict.fromkeys(("NPts", "Seasons", "NumSteps", "Shots"), (0, limits.MAX_POINTS)),
}
_PHASE_LIMITED_CLASSES = (
    "Load",
    "Transformer",
    "XfmrCode",
    "AutoTrans",
)  # at most limits.MAX_PHASES phases


def refused_command_error(command: str) -> InputError:
    """Return the error that explains why a command is refused."""
    if command.lower() in _EXTERNAL_COMMANDS:
        return InputError(
            f"{command} starts programs, connections or other engines, which a circuit file "
            "may not do. Remove the line."
        )
    return InputError(
        f"{command} is not supported. Remove the line, or load the file in OpenDSS, "
        "run `Save Circuit`, and give psimbo the saved circuit."
    )


def option_note(option: str) -> str:
    """Return the note that explains why an option of the Set command is skipped."""
    return OUTPUT_NOTE if _OUTPUT_OPTION.search(option.lower()) else STUDY_NOTE


def parse_number(name: str, value: str) -> float:
    """Return a value as a finite number, or raise an InputError that names the setting."""
    try:
        result = float(unquote(value))
    except ValueError:
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} is {excerpt(value)}. Write a plain number.")
    return result


def is_yes(value: str) -> bool:
    """Return whether OpenDSS reads a value as true, which it does if it starts with y or t."""
    return unquote(value)[:1].lower() in ("y", "t")


def check_value(name: str, value: str) -> None:
    """Refuse a value that the engine could mistake for a file, a variable or a second line."""
    if "=" in value or not value.replace("\t", " ").isprintable():
        raise InputError(f"{name} is {excerpt(value)}. Check its quotes and characters.")


def check_property(kind: str, name: str, value: str) -> None:
    """Refuse a property that would make the engine use a file, or too much memory."""
    value_type = vocabulary.load().types[kind, name]
    if name in LIBRARIES:
        raise InputError(
            f"{name} loads a library, which a circuit file may not do. Use a built-in model."
        )
    if value_type == "File" or name in SKIPPED_PROPERTIES:
        raise InputError(f"{name} of {kind} is not supported. Remove it.")
    if (kind, name) == ("CapControl", "Type") and unquote(value)[:1].lower() == "f":
        raise InputError("a CapControl that follows a shape is not supported. Give another Type.")
    check_value(name, value)
    if name in _COUNT_RANGES:
        minimum, maximum = _COUNT_RANGES[name]
        if name == "Phases" and kind in _PHASE_LIMITED_CLASSES:
            maximum = limits.MAX_PHASES
        if not minimum <= parse_number(name, value) <= maximum:
            raise InputError(f"{name} is {excerpt(value)}. Give {minimum} to {maximum:,}.")
    elif value_type.startswith("Bus") and value.count(".") > limits.MAX_NODES:
        raise InputError(f"{name} names too many nodes. Give at most {limits.MAX_NODES}.")
