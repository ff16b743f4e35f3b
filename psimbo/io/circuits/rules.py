"""What is run, skipped and refused. A command or option that is not listed never runs."""

import math
import re

from psimbo.errors import InputError
from psimbo.io.circuits import limits, vocabulary
from psimbo.io.circuits.syntax import bare, shown

# The notes, each followed by the names that it concerns.
OUTPUT = "Skipped, since they only write, show or plot"
STUDY = "Skipped, since the scenario sets the study"
UNNEEDED = "Left out, since the scenario drives loads and sun and takes its own measurements"


def _table(words: str) -> dict[str, str]:
    return {word.lower(): word for word in words.split()}


# Commands by their names in lower case. `script` interprets those that define a circuit.
PLAIN_COMMANDS = _table("CalcVoltageBases MakeBusList ReprocessBuses SetLoadAndGenKV")
SKIPPED_COMMANDS = {
    word: note
    for note, words in {
        OUTPUT: """Save Show Plot Dump Help ? Panel About Get Export Fileedit Formedit Voltages
            Currents Powers Seqvoltages Seqcurrents Seqpowers Losses Phaselosses Cktlosses Totals
            Classes Userclasses Zsc Zsc10 Zsc012 Ysc puvoltages VarValues Varnames Variable
            AlignFile TOP Vdiff Summary Distribute DI_plot Comparecases YearlyCurves Visualize
            CloseDI _ShowControlQueue AddBusMarker ClearBusMarkers CvrtLoadshapes NodeDiff NodeList
            ExportOverloads ExportVViolations AllPCEatBus AllPDEatBus TotalPowers COMHelp""",
        STUDY: """Reset Next Sample Init BuildY Capacity ZscRefresh _InitSnap _SolveNoControl
            _SampleControls _DoControlActions _SolveDirect _SolvePFlow UpdateStorage Pstcalc RelCalc
            Cleanup FinishTimeStep CalcIncMatrix CalcIncMatrix_O Refine_BusLevels CalcLaplacian
            Quit Wait Abort""",
        UNNEEDED: "Buscoords LatLongCoords GISCoords SetBusXY Interpolate Rotate Uuids",
    }.items()
    for word in _table(words)
}
_PROGRAMS = _table("DOScmd Connect Disconnect NewActor Clone")

OPTIONS = _table(
    """DefaultBaseFrequency BaseFrequency Frequency VoltageBases EarthModel CktModel LoadModel
    LongLineCorrection NeglectLoadY LoadMult GenMult AllocationFactors CFactors Year %Growth
    PriceSignal ControlMode Algorithm Tolerance MaxIterations MinIterations MaxControlIter
    NormVMinpu NormVMaxpu EmergVMinpu EmergVMaxpu %Normal Hour Sec Time"""
)
CLOCK = ("Hour", "Sec", "Time")  # they matter to a CapControl of Type=Time
# These reach the engine, but the scenario overrules them. Each has its default here.
VOLTAGE_LIMITS = {"NormVMinpu": 0.95, "NormVMaxpu": 1.05}
_OUTPUT_OPTION = re.compile("mark|report|log$|trace|^di|demand|recorder|editor|show|case|width")

UNNEEDED_CLASSES = frozenset(
    _table("LoadShape TShape PriceShape Spectrum DynamicExp Monitor EnergyMeter Sensor").values()
)
UNSUPPORTED_CLASSES = (
    *("IndMach012", "UPFC", "UPFCControl", "VSConverter", "VCCS"),
    *("Fault", "GICLine", "GICsource", "GICTransformer"),
)
# By class, why its elements are turned off.
TURNED_OFF_CLASSES = {
    **dict.fromkeys(
        ("InvControl", "ExpControl", "StorageController", "GenDispatcher", "ESPVLControl"),
        "the controller under test sets the units",
    ),
    **dict.fromkeys(("Fuse", "Relay", "Recloser"), "protection is not simulated"),
}
SHAPES = ("Yearly", "Daily", "Duty")
SKIPPED_PROPERTIES = {
    **dict.fromkeys((*SHAPES, "TYearly", "TDaily", "TDuty"), UNNEEDED),
    **dict.fromkeys(("CVRCurve", "ControlSignal", "Spectrum"), UNNEEDED),
    **dict.fromkeys(("DynamicEq", "DynOut", "UserData", "ShaftData", "DynaData"), STUDY),
    **dict.fromkeys(("DebugTrace", "WdgCurrents"), OUTPUT),
}
LIBRARIES = ("UserModel", "ShaftModel", "DynaDLL")

# The least and most of each count. Below the least, the engine can crash.
_COUNTS = {
    **dict.fromkeys(("Phases", "NPhases", "NConds", "Cond", "NDC"), (1, limits.MAX_CONDUCTORS)),
    "Windings": (2, limits.MAX_WINDINGS),
    **dict.fromkeys(("Wdg", "Winding", "TapWinding"), (1, limits.MAX_WINDINGS)),
    **dict.fromkeys(("Terminal", "MonitoredTerm", "SwitchedTerm"), (1, limits.MAX_WINDINGS)),
    **dict.fromkeys(("NPts", "Seasons", "NumSteps", "Shots"), (0, limits.MAX_POINTS)),
}
_THREE_PHASE = ("Load", "Transformer", "XfmrCode", "AutoTrans")


def refusal(command: str) -> InputError:
    if command.lower() in _PROGRAMS:
        return InputError(
            f"{command} starts programs, connections or other engines, and a circuit file is "
            "only data. Remove the line."
        )
    return InputError(
        f"{command} is not supported. Remove the line, or run the file in OpenDSS and give "
        "what `Save Circuit` writes."
    )


def option_note(option: str) -> str:
    """The note for an option of Set that is skipped."""
    return OUTPUT if _OUTPUT_OPTION.search(option.lower()) else STUDY


def number(name: str, value: str) -> float:
    try:
        result = float(bare(value))
    except ValueError:
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} is {shown(value)}. Write a plain number.")
    return result


def is_yes(value: str) -> bool:
    return bare(value)[:1].lower() in ("y", "t")


def check_value(name: str, value: str) -> None:
    """Refuse a value in which the engine could find a file, a variable or another line."""
    if "=" in value or not value.replace("\t", " ").isprintable():
        raise InputError(f"{name} is {shown(value)}. Check its quotes and characters.")


def check_property(kind: str, name: str, value: str) -> None:
    """Refuse a property that would make the engine use a file, or too much memory."""
    form = vocabulary.load().types[kind, name]
    if name in LIBRARIES:
        raise InputError(
            f"{name} loads a library, and a circuit file is only data. Use a built-in model."
        )
    if form == "File" or name in SKIPPED_PROPERTIES:
        raise InputError(f"{name} of {kind} is not supported. Remove it.")
    if (kind, name) == ("CapControl", "Type") and bare(value)[:1].lower() == "f":
        raise InputError("a CapControl that follows a shape is not supported. Give another Type.")
    check_value(name, value)
    if name in _COUNTS:
        least, most = _COUNTS[name]
        if name == "Phases" and kind in _THREE_PHASE:
            most = limits.MAX_PHASES
        if not least <= number(name, value) <= most:
            raise InputError(f"{name} is {shown(value)}. Give {least} to {most:,}.")
    elif form.startswith("Bus") and value.count(".") > limits.MAX_NODES:
        raise InputError(f"{name} names too many nodes. Give at most {limits.MAX_NODES}.")
