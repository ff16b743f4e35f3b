"""Check that a dispatch signal is a share from -1 to 1, and advise on one in another unit."""

import re

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.problems.shares import clip_with_note, raw_values
from psimbo.problems.signals import Measured, Signal

MOST_ASKED = 1.001  # a dispatch signal may pass ±1 by the rounding in a file
FREQUENCIES = {50.0: "Hz", 60.0: "Hz", 50_000.0: "mHz", 60_000.0: "mHz"}  # nominal values
FREQUENCY_BAND = 0.05  # a grid's frequency stays within this share of its nominal value
FULL_POWER_HZ = 0.2  # the deviation at which frequency containment reserve is fully active
_FREQUENCY = re.compile(r"(?<![a-z])m?hz(?![a-z])|freq", re.IGNORECASE)  # in a heading


def checked_signal(signal: Signal, values: Array, capacity: float, notes: list[str]) -> Array:
    """Return the `values` of a dispatch `signal`, clipped to ±1. `capacity` is in kW."""
    low, high, measured = values.min(), values.max(), signal.measured()
    beyond = max(-low, high) > MOST_ASKED
    for source in measured:
        _check_frequency(source, beyond, source is signal, notes)
    if beyond:
        place, cure = "", "Scale it, or put it in a signal of the kind `clip` with `low: -1`."
        if measured:
            place = f"{measured[0].name}: "
            cure = (
                f"Give it `scale: {1.0 / (capacity or 1.0):.6g}` if it is in kW, or `scale: 0.01` "
                "if it is a percentage. If its largest value asks for the whole capacity, give it "
                "`peak: 1`. If a value other than 0 asks for nothing, name that with `subtract`. A "
                "positive signal asks for less import; a negative `scale` turns that round."
            )
        raise InputError(
            f"{place}`dispatch.signal` is a share of the capacity, from -1 to 1, but it goes from "
            f"{low:g} to {high:g}. {cure}"
        )
    return clip_with_note("dispatch.signal", signal, values, -1.0, notes)


def _check_frequency(source: Measured, beyond: bool, alone: bool, notes: list[str]) -> None:
    """A frequency needs its nominal value taken off and its sign turned, and not just a scale.

    `beyond` says that the whole signal passes ±1, and `alone` that `source` is the whole signal.
    """
    raw = raw_values(source)
    for nominal, unit in FREQUENCIES.items():
        if np.abs(raw / nominal - 1.0).max() >= FREQUENCY_BAND:
            continue
        full = FULL_POWER_HZ * (1000.0 if unit == "mHz" else 1.0)
        keys = f"`subtract: {nominal:g}` and `scale: {-1.0 / full:g}`"
        if beyond or (alone and not any(source.subtract)):
            cure = f"Give it {keys}" + (", and no `peak`" if source.peak else "")
            if np.abs(raw - nominal).max() > MOST_ASKED * full:
                cure += (
                    ", and put it in `{kind: clip, low: -1, high: 1, signal: ...}` for the larger "
                    "deviations"
                )
            raise InputError(
                f"{source.name}: `dispatch.signal` is a share of the capacity, from -1 to 1, but "
                f"this looks like a frequency, from {raw.min():g} to {raw.max():g} {unit}. {cure}. "
                f"The site then lowers its import by the whole capacity at {nominal - full:g} "
                f"{unit}, and raises it as much at {nominal + full:g} {unit}."
            )
    if alone and _FREQUENCY.search(heading := source.headings()[0]) and source.scale[0] > 0.0:
        notes.append(
            f"`dispatch.signal`: {heading!r} is read as a share of the capacity, so a high value "
            "asks for less import. If it is a frequency's deviation, give it "
            f"`scale: {-1.0 / FULL_POWER_HZ:g}` in Hz, or `scale: {-0.001 / FULL_POWER_HZ:g}` in "
            f"mHz, for full power at {FULL_POWER_HZ:g} Hz"
        )
