"""Check that a dispatch signal lies within ±1, and advise on converting other units."""

import re

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.problems.shares import clip_with_note, raw_values
from psimbo.problems.signals import Measured, Signal

MAX_MAGNITUDE = 1.001  # a signal may exceed ±1 slightly, because a file's values are rounded
NOMINAL_FREQUENCIES = {50.0: "Hz", 60.0: "Hz", 50_000.0: "mHz", 60_000.0: "mHz"}
FREQUENCY_BAND = 0.05  # a grid's frequency stays within this fraction of its nominal value
FULL_POWER_HZ = 0.2  # the deviation at which frequency containment reserve is fully active
_FREQUENCY_HEADING = re.compile(r"(?<![a-z])m?hz(?![a-z])|freq", re.IGNORECASE)


def checked_signal(signal: Signal, values: Array, capacity: float, notes: list[str]) -> Array:
    """Return the `values` of a dispatch `signal`, clipped to ±1.

    Raise InputError if they exceed ±1 by more than rounding, or look like a grid frequency.
    `capacity` is in kW. Any note for the user is appended to `notes`.
    """
    low, high, measured = values.min(), values.max(), signal.measured()
    out_of_range = max(-low, high) > MAX_MAGNITUDE
    for source in measured:
        _check_frequency(source, out_of_range, source is signal, notes)
    if out_of_range:
        place, advice = "", "Scale it, or put it in a signal of the kind `clip` with `low: -1`."
        if measured:
            place = f"{measured[0].name}: "
            advice = (
                f"Give it `scale: {1.0 / (capacity or 1.0):.6g}` if it is in kW, or `scale: 0.01` "
                "if it is a percentage. If its largest value asks for the whole capacity, give it "
                "`peak: 1`. If a value other than 0 asks for nothing, name that with `subtract`. A "
                "positive signal asks for less import; a negative `scale` turns that round."
            )
        raise InputError(
            f"{place}`dispatch.signal` is a share of the capacity, from -1 to 1, but it goes from "
            f"{low:g} to {high:g}. {advice}"
        )
    return clip_with_note("dispatch.signal", signal, values, -1.0, notes)


def _check_frequency(
    source: Measured, out_of_range: bool, is_whole_signal: bool, notes: list[str]
) -> None:
    """Raise InputError if `source` is an unconverted grid frequency. If unsure, add a note.

    Scaling a frequency is not enough: its nominal value must be subtracted and its sign reversed.
    `out_of_range` says that the dispatch signal exceeds ±1, and `is_whole_signal` says that
    `source` is the dispatch signal itself and not just one of its terms.
    """
    raw = raw_values(source)
    for nominal, unit in NOMINAL_FREQUENCIES.items():
        if np.abs(raw / nominal - 1.0).max() >= FREQUENCY_BAND:
            continue
        full_scale = FULL_POWER_HZ * (1000.0 if unit == "mHz" else 1.0)
        keys = f"`subtract: {nominal:g}` and `scale: {-1.0 / full_scale:g}`"
        if out_of_range or (is_whole_signal and not any(source.subtract)):
            advice = f"Give it {keys}" + (", and no `peak`" if source.peak else "")
            if np.abs(raw - nominal).max() > MAX_MAGNITUDE * full_scale:
                advice += (
                    ", and put it in `{kind: clip, low: -1, high: 1, signal: ...}` for the larger "
                    "deviations"
                )
            raise InputError(
                f"{source.name}: `dispatch.signal` is a share of the capacity, from -1 to 1, but "
                f"this looks like a frequency, from {raw.min():g} to {raw.max():g} {unit}. "
                f"{advice}. The site then lowers its import by the whole capacity at "
                f"{nominal - full_scale:g} {unit}, and raises it as much at "
                f"{nominal + full_scale:g} {unit}."
            )
    if (
        is_whole_signal
        and _FREQUENCY_HEADING.search(heading := source.headings()[0])
        and source.scale[0] > 0.0
    ):
        notes.append(
            f"`dispatch.signal`: {heading!r} is read as a share of the capacity, so a high value "
            "asks for less import. If it is a frequency's deviation, give it "
            f"`scale: {-1.0 / FULL_POWER_HZ:g}` in Hz, or `scale: {-0.001 / FULL_POWER_HZ:g}` in "
            f"mHz, for full power at {FULL_POWER_HZ:g} Hz"
        )
